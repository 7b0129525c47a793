// Reads and writes the 8 numbers of an element in place, with the access pattern of a field.

fn sweep(element: u32) {
    let at = address(element, 8u, 0u);
    let old = load_swept(at);
    store_swept(at, array(
        0.5 * old[0] + 1.0, 0.5 * old[1] + 1.0, 0.5 * old[2] + 1.0, 0.5 * old[3] + 1.0,
        0.5 * old[4] + 1.0, 0.5 * old[5] + 1.0, 0.5 * old[6] + 1.0, 0.5 * old[7] + 1.0,
    ));
}
