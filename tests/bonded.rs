//! Bodies of several materials, and constants that vary.

use glam::{DMat2, DVec2};
use piola::prelude::*;

use crate::support::{
    OBLIQUE_BAR, assert_close, assert_column, assert_same_on_gpu, column, note, scene, settle,
    solve,
};

const MODULI: [f64; 2] = [1.0, 100.0];

fn mean(of: impl Fn(f64) -> f64) -> f64 {
    0.5 * (of(MODULI[0]) + of(MODULI[1]))
}

#[test]
fn an_oblique_laminate_has_the_stiffness_of_its_closed_form() {
    let normal = DVec2::new(1.0, 2.0).normalize();
    let outer = |a: DVec2, b: DVec2| DMat2::from_cols(a * b.x, a * b.y);
    // Each layer has λ = 1.5 μ, so its longitudinal modulus is 3.5 μ.
    let (across, ratio) = (1.0 / mean(|mu| 1.0 / (3.5 * mu)), 1.5 / 3.5);
    let along = mean(|mu| (3.5 - 1.5 * ratio) * mu) + ratio * ratio * across;
    for (pattern, exact) in [
        (outer(normal.perp(), normal.perp()), along),
        (outer(normal, normal), across),
        (outer(normal.perp(), normal), 1.0 / mean(|mu| 1.0 / mu)),
    ] {
        let rows = (DMat2::IDENTITY + pattern * 1e-3).transpose().to_cols_array_2d();
        let simulation = settle(
            1.0 / 64.0,
            &format!(
                r#""cell": [Body(shape: Box(min: [0, 0], max: [1, 1])), LinearElastic(mu: 1, lambda: 1.5),
                Periodic([X, Y]), MeanDeformation({rows:?})],
            "layers": [Region(shape: LevelSet(phi: "sin(2 * pi * (X + 2 * Y) + 0.3)", min: [-1, -1], max: [2, 2])),
                LinearElastic(mu: 100, lambda: 150)]"#
            ),
        );
        let stress = simulation.quantity("cell", "mean_stress").unwrap();
        let work: f64 =
            stress.iter().zip(pattern.transpose().to_cols_array()).map(|(p, h)| p * h).sum();
        assert_close(&[work / 1e-3], &[exact], 0.02);
        assert_column(&simulation, "layers.volume", 0.5, 2e-3);
    }
}

#[test]
fn an_oblique_bar_of_two_materials_stretches_as_springs_in_series() {
    let [bar, half, near, far] = OBLIQUE_BAR;
    let simulation = settle(
        1.0 / 64.0,
        &format!(
            r#""bar": [Body(shape: {bar}), LinearElastic(young: 1, poisson: 0)],
        "stiff": [Region(shape: {half}), LinearElastic(young: 100, poisson: 0)],
        "root": [Boundary(on: {near}), Fixed],
        "end": [Boundary(on: {far}), NominalPressure(-0.01)]"#
        ),
    );
    let stretch =
        column(&simulation, "end.ux") * 0.75_f64.sqrt() + column(&simulation, "end.uy") * 0.5;
    assert_close(&[stretch], &[0.01 * mean(|young| 1.0 / young)], 0.02);
}

#[test]
fn a_modulus_and_a_density_that_vary_give_the_hanging_bar() {
    let simulation = settle(
        1.0 / 48.0,
        r#""bar": [Body(shape: Box(min: [0, 0], max: [1, 0.25])), LinearElastic(young: "100 * (1 + X)", poisson: 0),
            Density(1), Acceleration([1, 0])],
        "heavy": [Region(shape: Box(min: [0.5, -1], max: [2, 1])), Density(3)],
        "root": [Boundary(on: Side(XMin)), Fixed],
        "end": [Boundary(on: Side(XMax))]"#,
    );
    // The stress is 2 - X up to the middle and 3 - 3X beyond it.
    let exact = 3.0 * 1.5_f64.ln() - 0.5 + 6.0 * (2.0_f64 / 1.5).ln() - 1.5;
    assert_column(&simulation, "end.ux", exact / 100.0, 2e-3);
    assert_column(&simulation, "root.fx", -0.5, 1e-4);
}

const JOINT: &str = r#""bar": [Body(shape: Box(min: [0, 0], max: [4, 0.0625])), LinearElastic(young: 1, poisson: 0), Density(1), Periodic([Y])],
    "far": [Region(shape: Box(min: [1.5, -1], max: [5, 1])), LinearElastic(young: 4, poisson: 0), Density(2.25)],
    "tap": [Ramp(Pulse(duration: 1))],
    "end": [Boundary(on: Side(XMin)), Traction([0.01, 0]), Follows("tap")],
    "behind": [Probe(at: [2.5, 0.03])]"#;

#[test]
fn a_pulse_passes_a_joint_as_the_impedances_say() {
    let simulation = solve(&scene(1.0 / 64.0, "Dynamic(until: 2.75)", JOINT), Precision::F32);
    assert_column(&simulation, "behind.vx", 0.01 * 2.0 / (1.0 + 3.0), 0.02);
}

#[test]
fn bonded_parts_agree_on_both_back_ends() {
    assert_same_on_gpu(
        &scene(1.0 / 64.0, "Dynamic(until: 0.3)", &JOINT.replace("[1.5, -1]", "[0.1, -1]")),
        &["end.ux"],
    );
}

#[test]
fn a_stiff_plaque_in_the_wall_of_an_artery_narrows_it_a_little() {
    let cavities = [10, 30, 100, 100_000].map(|ratio| {
        let entities = format!(
            r#""wall": [Body(shape: Difference([Ball(center: [0, 0], radius: 3), Named("lumen", Ball(center: [0, 0], radius: 2))])),
                IsochoricNeoHookean(mu: 100, poisson: 0.45)],
            "plaque": [Region(shape: Ball(center: [2.1, 0], radius: 0.6)), IsochoricNeoHookean(mu: "100 * {ratio}", poisson: 0.45)],
            "blood": [Boundary(on: Surface("lumen")), Pressure(16), CavityVolume()]"#
        );
        let simulation = settle(0.125, &entities);
        assert_eq!(simulation.report().warnings(), [""; 0]);
        column(&simulation, "blood.cavity_volume")
    });
    // The last two differ by less than the lattice's error, so each is compared with the first two.
    for stiffest in &cavities[2..] {
        let three = [cavities[0], cavities[1], *stiffest];
        assert!(three.is_sorted_by(|a, b| a > b) && three[2] > 0.98 * three[0], "{cavities:?}");
    }
}

/// A bar whose first four cells are soft, and whose rest up to `length` is stiffer by `ratio`.
fn soft_foot(length: u32, ratio: f64, end: &str, corrects: bool) -> Simulation {
    let entities = format!(
        r#""bar": [Body(shape: Box(min: [0, 0], max: [{length}, 6])), LinearElastic(young: 1, poisson: 0), Scheme(correction: {corrects})],
        "steel": [Region(shape: Box(min: [4, -1], max: [999, 7])), LinearElastic(young: {ratio}, poisson: 0)],
        "root": [Boundary(on: Side(XMin)), Fixed], "end": [Boundary(on: Side(XMax)), {end}], "inside": [Probe(at: [8, 3])]"#
    );
    settle(1.0, &entities)
}

#[test]
fn a_part_that_is_as_good_as_rigid_is_softened_and_keeps_its_stress_and_strain() {
    for end in ["Traction([0.01, 0])", "Displacement([0.04, 0])"] {
        let simulation = soft_foot(12, 1e5, end, false);
        assert_close(&[note(&simulation, "stiffness_share")], &[3e-3], 1e-9);
        // The stiff part has twice the length, and works with 300 times the modulus.
        assert_close(&[note(&simulation, "softening_error")], &[2.0 / 302.0], 0.1);
        assert_column(&simulation, "end.ux", 0.04, 0.015);
        assert_column(&simulation, "root.fx", -0.06, 0.015);
        assert_column(&simulation, "inside.sxx", 0.01, 0.015);
        assert_column(&simulation, "inside.Exx", 1e-7, 0.015);
    }
}

#[test]
fn a_stiff_part_whose_strain_shows_gets_its_stiffness_back() {
    let simulation = soft_foot(124, 1000.0, "Traction([0.01, 0])", false);
    assert_eq!(note(&simulation, "stiffness_share"), 1.0);
    // Softened, it would be 0.044.
    assert_column(&simulation, "end.ux", 0.0412, 1e-2);
}

#[test]
fn the_stress_beside_an_interface_is_right_at_the_first_try() {
    for (ratio, corrects, tolerance) in
        [(300.0, false, 0.02), (300.0, true, 1e-4), (1e5, true, 1e-4)]
    {
        let simulation = soft_foot(12, ratio, "Traction([0.01, 0])", corrects);
        assert_column(&simulation, "inside.sxx", 0.01, tolerance);
        assert!(simulation.report().notes().all(|note| note.0 != "retries"));
    }
}

#[test]
fn rubber_between_steel_plates_is_as_stiff_as_between_supports() {
    let simulation = settle(
        1.0,
        r#""plates": [Body(shape: Box(min: [-20, -4], max: [20, 14])), NeoHookean(young: 2e5, poisson: 0.3)],
        "rubber": [Region(shape: Box(min: [-30, 0], max: [30, 10])), IsochoricNeoHookean(mu: 1, bulk: 2000)],
        "base": [Boundary(on: Side(YMin)), Fixed], "top": [Boundary(on: Side(YMax)), Displacement([0, -0.01])]"#,
    );
    // Finite elements give this force.
    assert_column(&simulation, "top.fy", -0.770, 0.04);
}

#[test]
fn a_stiff_part_that_its_supports_strain_is_never_softened() {
    let simulation = settle(
        1.0,
        r#""pad": [Body(shape: Box(min: [0, 0], max: [8, 12])), LinearElastic(young: 1, poisson: 0)],
        "steel": [Region(shape: Box(min: [-1, 7], max: [9, 13])), LinearElastic(young: 1000, poisson: 0)],
        "left": [Boundary(on: Side(XMin)), Hold(x: 0)], "right": [Boundary(on: Side(XMax)), Hold(x: 8e-5)],
        "base": [Boundary(on: Side(YMin)), Hold(y: 0)], "top": [Boundary(on: Side(YMax)), Traction([0, -0.05])]"#,
    );
    assert_column(&simulation, "right.fx", 1e-5 * (7.0 + 5000.0), 0.01);
}
