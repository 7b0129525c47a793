//! Results that are wrong say so, and those that are right do not.

use piola::prelude::*;

use crate::support::{assert_warns, load, scene, settle, solve};

/// A bonded strip of rubber, which only the default scheme gets right.
fn strip(scheme: &str) -> Simulation {
    settle(
        1.0,
        &format!(
            r#""strip": [Body(shape: Box(min: [-20, 0], max: [20, 10])), IsochoricNeoHookean(mu: 1, bulk: 2000), Scheme({scheme})],
        "base": [Boundary(on: Side(YMin)), Fixed], "top": [Boundary(on: Side(YMax)), Displacement([0, -0.01])]"#
        ),
    )
}

#[test]
fn a_load_that_the_stabilisation_bears_is_noticed() {
    assert_warns(&strip("preset: Paper"), &["out of balance"]);
    assert_eq!(strip("").report().warnings(), [""; 0]);
}

#[test]
fn a_displacement_that_oscillates_is_noticed() {
    assert_warns(&strip("project_every: 200"), &["oscillates from node to node"]);
}

#[test]
fn a_thin_layer_that_its_interfaces_lock_is_noticed() {
    let pad = |modulus: u32| {
        settle(
            1.0,
            &format!(
                r#""plates": [Body(shape: Box(min: [-12, -3], max: [12, 9])), NeoHookean(mu: {modulus}, lambda: {modulus}), Scheme(correction: false)],
        "rubber": [Region(shape: Box(min: [-30, 0], max: [30, 6])), IsochoricNeoHookean(mu: 1, bulk: 20)],
        "base": [Boundary(on: Side(YMin)), Fixed], "top": [Boundary(on: Side(YMax)), Displacement([0, -0.01])]"#
            ),
        )
    };
    assert_warns(&pad(200), &["may lock"]);
    assert_eq!(pad(10).report().warnings(), [""; 0]);
}

/// Half a fork, whose prong starts two cells from the plane of symmetry and is bent towards it.
fn fork(travel: f64) -> String {
    let entities = format!(
        r#""fork": [Body(shape: Union([Box(min: [0, 0], max: [8, 10]), Box(min: [0, 2], max: [40, 10])])), NeoHookean(mu: 1, lambda: 1)],
        "back": [Boundary(on: Side(XMin)), Fixed], "middle": [Boundary(on: Side(YMin)), Symmetry],
        "tip": [Boundary(on: Side(XMax)), Hold(y: -{travel})]"#
    );
    scene(1.0, "Static(steps: 2)", &entities)
}

#[test]
fn material_beyond_a_plane_of_symmetry_gets_a_warning_and_much_of_it_an_error() {
    assert_eq!(solve(&fork(1.8), Precision::F32).report().warnings(), [""; 0]);
    let words = ["crossed the plane of symmetry \"middle\"", "t = 1.0000"];
    assert_warns(&solve(&fork(3.6), Precision::F32), &words);
    let error = load(&fork(8.0), Precision::F32).run().unwrap_err().to_string();
    assert!(error.contains(words[0]), "{error}");
}

#[test]
fn a_body_without_stress_gets_no_warning() {
    const DISC: &str =
        "Body(shape: Ball(center: [0, 0], radius: 1)), NeoHookean(mu: 1, lambda: 20)";
    const CAP: &str = r#"Boundary(on: Where("X < -0.6"))"#;
    let warmed = "Conductivity(1), InitialTemperature(50), ThermalExpansion(coefficient: 1e-3, reference: 0)";
    for entities in [
        format!(
            r#""disc": [{DISC}], "cap": [{CAP}, RigidMotion(translation: [0.2, 0], angle: 0.3)]"#
        ),
        format!(r#""disc": [{DISC}, {warmed}]"#),
        format!(
            r#""disc": [{DISC}], "cap": [{CAP}, Fixed], "there and back": [Ramp(Sine(frequency: 0.5))],
            "end": [Boundary(on: Where("X > 0.6")), Traction([0.1, 0]), Follows("there and back")]"#
        ),
    ] {
        let simulation = solve(&scene(0.1, "Static(steps: 2)", &entities), Precision::F32);
        assert_eq!(simulation.report().warnings(), [""; 0], "{entities}");
    }
}
