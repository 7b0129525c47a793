// Streaming is in place: a node writes each outgoing population over the incoming one of that bond.
// Nothing here loops. Callers give constants, so that the arrays stay in registers and all loads overlap.

// The node's populations, by the direction in which they move and then by row.
var<private> populations_$LAW: array<array<real, $ROWS>, 2u * DIM>;
var<private> bonds_$LAW: array<u32, 2u * DIM>;

fn find_bond_$LAW(node: u32, direction: u32) {
    bonds_$LAW[direction] = bond(node, direction, parity($LAWu));
}

fn fetch_$LAW(direction: u32) {
    populations_$LAW[direction] = load_bond$LAW(address(bonds_$LAW[direction ^ 1u], $ROWSu, 0u));
}

// What the two populations of one axis add to a row's moment.
fn pair_$LAW(row: u32, axis: u32) -> real {
    return populations_$LAW[2u * axis][row] + populations_$LAW[2u * axis + 1u][row];
}

fn populate_$LAW(direction: u32, row: u32, value: real) {
    store_law$LAW(address(bonds_$LAW[direction ^ 1u], $ROWSu, row), value);
}

// Relaxes one row along one axis.
fn collide_$LAW(row: u32, axis: u32, keep: real, even: real, odd: real) {
    let up = 2u * axis;
    populations_$LAW[up][row] = keep * populations_$LAW[up][row] + even + odd;
    populations_$LAW[up + 1u][row] = keep * populations_$LAW[up + 1u][row] + even - odd;
}

fn stream_$LAW(direction: u32) {
    store_bond$LAW(address(bonds_$LAW[direction], $ROWSu, 0u), populations_$LAW[direction]);
}
