// Copies numbers between scattered addresses of an array and a packed one. The launch gives their count.

fn pack(element: u32) {
    store_packed(element, load_scattered(load_addresses(element)));
}

fn unpack(element: u32) {
    store_scattered(load_addresses(element), load_packed(element));
}
