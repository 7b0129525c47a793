// The weighted sums of one element. Each term has WIDTH weights, which act on all ROWS of a field.

fn gather(element: u32) {
    var sums: array<real, WIDTH * ROWS>;
    for (var term = load_starts(element); term < load_starts(element + 1u); term++) {
        let other = load_elements(term);
        for (var row = 0u; row < ROWS; row++) {
            let value = load_source(address(other, ROWS, row));
            for (var k = 0u; k < WIDTH; k++) {
                sums[k * ROWS + row] += load_weights(term * WIDTH + k) * value;
            }
        }
    }
    for (var row = 0u; row < WIDTH * ROWS; row++) {
        store_sums(address(element, WIDTH * ROWS, row), sums[row]);
    }
}
