// The weighted sums of one element, for the pass $PASS. Each term has some weights, which act on all rows of a field.

fn gather_$PASS(element: u32) {
    var sums: array<real, $SUMS>;
    let end = load_starts$PASS(element + 1u);
    for (var term = load_starts$PASS(element); term < end; term++) {
        let other = load_elements$PASS(term);
$ADD
    }
$STORE
}
