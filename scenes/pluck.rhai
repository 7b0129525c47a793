// Stretches a strip, pulls its middle aside, lets go, and compares the pitch with that of a string.
let strip = scene("strip.ron");
strip.set("pull", setting("pull", 18));
strip.add("finger", `Boundary(on: And([Side(YMin), Where("abs(X - 30) < 15")]))`);
strip.add("finger", "Force([0, 0.02])");
let held = strip.run();

strip.remove("finger");
strip.set_run(`Dynamic(until: "30 ms")`);
strip.start_from(held);
strip.write_to("ringing");
let ringing = strip.start();

let rows = [[0.0, held.value("middle.uy")]];
let crossings = [];
while !ringing.done {
    let before = rows[-1];
    ringing.advance(before[0] + 0.0002);
    let now = [ringing.time, ringing.value("middle.uy")];
    if before[1] * now[1] < 0 {
        crossings.push(before[0] + (now[0] - before[0]) * before[1] / (before[1] - now[1]));
    }
    rows.push(now);
}
write_table("ringing", ["t (s)", "uy (mm)"], rows);
plot("ringing", ["t (s)", "uy (mm)"], rows);

let length = 60 + held.value("right.ux");
let mass = 1.1e-9 * held.quantity("strip", "volume");
report("frequency", 0.5 * (crossings.len() - 1) / (crossings[-1] - crossings[0]));
report("string frequency", 0.5 * sqrt(held.value("right.fx") / (mass * length)));
