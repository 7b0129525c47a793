// Fits a strip's modulus to a force curve. At a given stretch the force is in proportion to the modulus,
// so one run through the load steps is enough.
let measured = read_table("strip_test.csv", ["pull", "force"]);
let strip = scene("strip.ron");
strip.set("young", 1);
strip.set("pull", measured[-1][0]);
strip.set_run(`Static(steps: ${measured.len()})`);
let test = strip.start();

let forces = [];
let product = 0.0;
let square = 0.0;
for row in measured {
    test.advance(row[0] / measured[-1][0]);
    if abs(test.value("right.ux") / row[0] - 1) > 1e-3 { throw "the pulls must be evenly spaced"; }
    let force = test.value("right.fx");
    product += force * row[1];
    square += force * force;
    forces.push(force);
}
let young = product / square;
plot("fit", ["pull (mm)", "measured", "fitted"], measured.map(|row, k| [row[0], row[1], young * forces[k]]));
report("young", young);
