// Finds how thick a strip must be to pull with a given force, by Newton's method with the gradient by its shape.
let target = setting("force", 1.0);
let strip = scene("strip.ron");
strip.add("slope", `Gradient(of: "right.fx", by: ["thickness"])`);
let thickness = 3.0;
for attempt in 0..8 {
    strip.set("thickness", thickness);
    let test = strip.run();
    let miss = test.value("right.fx") - target;
    if abs(miss) < 0.002 * target {
        report("thickness", thickness);
        return;
    }
    thickness -= miss / test.value("slope.by_thickness");
}
throw "the search does not converge";
