// Links along the diagonals. The table has the next chunk along each of twelve.

// The place one step along a diagonal, whose step along the lanes is `shift`, or NOWHERE. Unless that leaves the
// chunk's lanes, the place lies beside `level`.
fn diagonal(node: u32, number: u32, shift: i32, level: u32) -> u32 {
    let lane = node % LANES + bitcast<u32>(shift);
    if shift != 0 && lane < LANES {
        return select(level / LANES * LANES + lane, NOWHERE, level == NOWHERE);
    }
    let chunk = load_diagonals(node / LANES * 12u + number);
    return select(chunk * LANES + lane % LANES, NOWHERE, chunk == NOWHERE);
}
