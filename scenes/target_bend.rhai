// Finds the pressure that bends a finger's tip down by a given distance, by the secant method.
let target = setting("drop", 1.5);
let finger = scene("finger.ron");
let tries = [[0.0, 0.0]];
let pressure = 0.01;
loop {
    finger.set("pressure", pressure);
    let drop = -finger.run().value("tip.uy");
    let last = tries[-1];
    tries.push([pressure, drop]);
    if abs(drop / target - 1) < 0.002 { break; }
    if tries.len() > 12 { throw "the search does not converge"; }
    pressure += (target - drop) * (pressure - last[0]) / (drop - last[1]);
}
write_table("tries", ["pressure (MPa)", "drop (mm)"], tries);
report("pressure", pressure);
report("drop", tries[-1][1]);
