//! The phase field against its homogeneous solution, Griffith's energy, and Rivlin and Thomas.

use piola::prelude::*;

use crate::support::{
    Workshop, assert_close, assert_column, assert_refused, assert_same_on_gpu, assert_warns,
    column, edited, load, read, scene, solve,
};

/// A bar with `Gc / l = 0.1`, whose strain is `amount` times a ramp.
fn bar(run: &str, amount: f64, ramp: &str) -> String {
    let entities = format!(
        r#""bar": [Body(shape: Box(min: [0, 0], max: [1, 1])), LinearElastic(young: 1000, poisson: 0), Density(1), Fracture(toughness: 0.05, length: 0.5)],
        "left": [Boundary(on: Side(XMin)), Symmetry], "base": [Boundary(on: Side(YMin)), Symmetry], "pull": [Ramp({ramp})],
        "grip": [Boundary(on: Side(YMax)), Roller(by: {amount}), Follows("pull")], "middle": [Probe(at: [0.5, 0.5])]"#
    );
    scene(0.125, run, &entities)
}

/// The damage of that bar at a strain.
fn damage(strain: f64) -> f64 {
    1000.0 * strain * strain / (0.1 + 1000.0 * strain * strain)
}

#[test]
fn damage_follows_the_largest_tension_and_never_heals() {
    let cycle = r#"Formula("sin(pi * min(t, 0.5))^2 - 0.5 * sin(pi * max(t - 0.5, 0))^2")"#;
    let slowly = bar("Dynamic(until: 1)", 0.005, cycle).replace("Density(1)", "Density(0.01)");
    for (scene, tolerance) in [(bar("Static(steps: 4)", 0.005, cycle), 5e-3), (slowly, 0.01)] {
        let simulation = solve(&scene, Precision::F32);
        assert_column(&simulation, "middle.d", damage(0.005), tolerance);
        assert_column(&simulation, "grip.fy", 2.5 * (1.0 - damage(0.005)).powi(2), tolerance);
    }
}

#[test]
fn compression_does_no_damage() {
    let simulation = solve(&bar("Static()", -0.02, "Linear(duration: 1)"), Precision::F32);
    assert!(column(&simulation, "middle.d") < 1e-4);
    assert_column(&simulation, "grip.fy", -20.0, 1e-3);
}

/// A plate with two notches. The larger lies outside the region that can crack.
pub fn notched(run: &str) -> String {
    let entities = r#""plate": [LinearElastic(young: 1000, poisson: 0.3), Density(1), Body(shape: Difference([
            Box(min: [0, 0], max: [1, 1.5]), Ball(center: [0, 0.9], radius: 0.12), Ball(center: [0, 0.25], radius: 0.15)]))],
        "brittle": [Region(shape: Box(min: [-1, 0.5], max: [2, 1.3])), Fracture(toughness: 0.01, length: 0.08)],
        "base": [Boundary(on: Side(YMin)), Fixed], "pull": [Ramp(Linear(duration: 1))],
        "grip": [Boundary(on: Side(YMax)), Displacement([0, 0.009]), Follows("pull")], "tough": [Probe(at: [0.5, 0.25])]"#;
    scene(1.0 / 32.0, run, entities)
}

#[test]
fn a_crack_crosses_its_region_at_rest_and_in_motion() {
    for run in ["Static(steps: 6)", "Dynamic(until: 1)"] {
        let simulation = solve(&notched(run), Precision::F32);
        // A crack is a cell too wide, and the damage beside it counts too.
        let area = column(&simulation, "plate.crack_area");
        assert!((0.88..1.5 * 0.88).contains(&area), "{area}");
        assert_eq!(column(&simulation, "tough.d"), 0.0);
        // Whole, it would bear 6. In motion its halves ring.
        assert!(column(&simulation, "grip.fy").abs() < 1.0, "{run}");
    }
}

#[test]
fn a_picture_shows_the_crack_open() {
    let shop = Workshop::new();
    let scene = edited(
        &notched("Static(steps: 6)"),
        r#""tough""#,
        r#""open": [Picture(magnify: 30)], "tough""#,
    );
    shop.write("s.ron", scene).piola("run s.ron --threads 1 --backend cpu", 0);
    let file = std::io::BufReader::new(std::fs::File::open(shop.path("out/s/open.png")).unwrap());
    let mut reader = png::Decoder::new(file).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let frame = reader.next_frame(&mut pixels).unwrap();
    let size = frame.line_size / frame.width as usize;
    let is_coloured = |row: &[u8]| {
        row[frame.width as usize * 2 / 5 * size..][..3]
            .windows(2)
            .any(|it| it[0].abs_diff(it[1]) > 20)
    };
    let mut runs: Vec<bool> = pixels.chunks(frame.line_size).map(is_coloured).collect();
    runs.dedup();
    assert_eq!(runs, [false, true, false, true, false]);
}

#[test]
fn a_rubber_strip_tears_near_the_stretch_of_rivlin_and_thomas() {
    let scene =
        edited(&read("tests/scenes/pure_shear.ron"), r#""spacing": 0.25"#, r#""spacing": 0.375"#);
    let simulation = solve(&scene, Precision::F32);
    // The band of damage makes it tougher, by a share that goes with the length over the height.
    let strain = column(&simulation, "grip.uy") / 7.5;
    assert!((0.365..0.365 * 1.25).contains(&strain), "{strain}");
}

#[test]
fn damage_agrees_on_both_back_ends() {
    assert_same_on_gpu(
        &bar("Dynamic(until: 0.2)", 0.005, "Smooth(duration: 0.2)"),
        &["grip.fy", "middle.d"],
    );
}

#[test]
fn a_length_under_two_cells_warns_and_other_models_are_refused() {
    let scene = bar("Static()", 0.001, "Linear(duration: 1)");
    let mut simulation = load(&edited(&scene, "length: 0.5", "length: 0.2"), Precision::F32);
    simulation.setup().unwrap();
    assert_warns(&simulation, &["1.6 cells"]);
    assert_refused(
        &edited(&scene, "Density(1)", "Plasticity(yield_stress: 1)"),
        "beside Plasticity",
    );
    assert_refused(&edited(&scene, "toughness: 0.05", "toughness: 0"), "toughness");
}

#[test]
fn a_cylinder_and_a_cube_have_the_same_damage() {
    let plane = bar("Static(steps: 2)", 0.005, "Linear(duration: 1)");
    let round = edited(
        &edited(&plane, "Density(1)", "Axisymmetric"),
        r#""left": [Boundary(on: Side(XMin)), Symmetry],"#,
        "",
    );
    let cube = plane
        .replace("[0, 0], max: [1, 1]", "[0, 0, 0], max: [1, 1, 1]")
        .replace("[0.5, 0.5]", "[0.5, 0.5, 0.5]");
    let found = [round, cube].map(|it| column(&solve(&it, Precision::F32), "middle.d"));
    assert_close(&found, &[damage(0.005); 2], 5e-3);
}
