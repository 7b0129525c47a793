// Reads and writes ROWS numbers of an element in place, with the access pattern of a field.

fn sweep(element: u32) {
    for (var row = 0u; row < ROWS; row++) {
        let at = address(element, ROWS, row);
        store_swept(at, 0.5 * load_swept(at) + 1.0);
    }
}
