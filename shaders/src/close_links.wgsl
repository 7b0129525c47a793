// A cut link has two words: where its outgoing population lies, and where its partner in the
// interpolation does. Each is twice a bond plus the slot that a collision of parity 0 writes.

fn link_address_$LAW(link: u32, which: u32, row: u32, written: bool) -> u32 {
    let word = load_links(2u * link + which);
    let slot = (word ^ parity($LAWu) ^ u32(written)) & 1u;
    return address(slot * BONDS + word / 2u, $ROWSu, row);
}

fn outgoing_$LAW(link: u32, row: u32) -> real {
    return load_law$LAW(link_address_$LAW(link, 0u, row, true));
}

fn partner_$LAW(link: u32, row: u32) -> real {
    return load_law$LAW(link_address_$LAW(link, 1u, row, true));
}

// The incoming population takes the bond's other slot, so no link disturbs what another reads.
fn close_$LAW(link: u32, row: u32, value: real) {
    store_law$LAW(link_address_$LAW(link, 0u, row, false), value);
}
