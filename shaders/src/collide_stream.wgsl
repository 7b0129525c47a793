// Streaming is in place: a node writes each outgoing population over the incoming one of that bond.

// The node's populations, by the direction in which they move and then by row.
var<private> populations_$LAW: array<array<real, $ROWS>, 2u * DIM>;
var<private> bonds_$LAW: array<u32, 2u * DIM>;

fn find_bonds_$LAW(node: u32) {
    for (var direction = 0u; direction < 2u * DIM; direction++) {
        bonds_$LAW[direction] = bond(node, direction, parity($LAWu));
    }
}

fn fetch_$LAW() {
    for (var direction = 0u; direction < 2u * DIM; direction++) {
        for (var row = 0u; row < $ROWSu; row++) {
            populations_$LAW[direction][row] = load_law$LAW(address(bonds_$LAW[direction ^ 1u], $ROWSu, row));
        }
    }
}

fn moment_$LAW(row: u32) -> real {
    var sum = real(0);
    for (var axis = 0u; axis < DIM; axis++) {
        sum += populations_$LAW[2u * axis][row] + populations_$LAW[2u * axis + 1u][row];
    }
    return sum;
}

fn populate_$LAW(direction: u32, row: u32, value: real) {
    store_law$LAW(address(bonds_$LAW[direction ^ 1u], $ROWSu, row), value);
}

// Relaxes one row along one axis, and sends it both ways.
fn collide_$LAW(row: u32, axis: u32, keep: real, even: real, odd: real) {
    let up = 2u * axis;
    store_law$LAW(address(bonds_$LAW[up], $ROWSu, row), keep * populations_$LAW[up][row] + even + odd);
    store_law$LAW(address(bonds_$LAW[up + 1u], $ROWSu, row), keep * populations_$LAW[up + 1u][row] + even - odd);
}
