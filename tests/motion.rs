//! Mass and damping in long motion, and thin parts in bending.

use piola::prelude::*;

use crate::support::{assert_close, assert_column, column, scene, settle, solve};

#[test]
fn a_curved_body_falls_at_the_acceleration_of_gravity() {
    let entities = r#""ball": [Body(shape: Ball(center: [0.02, 0], radius: 0.5)), NeoHookean(mu: 100, lambda: 100), Density(1), Acceleration([0, -1])],
        "middle": [Probe(at: [0, 0])]"#;
    let simulation = solve(&scene(0.09, "Dynamic(until: 2)", entities), Precision::F32);
    assert_column(&simulation, "middle.uy", -2.0, 1e-3);
}

#[test]
fn a_swinging_beam_keeps_its_energy_wherever_its_walls_lie() {
    for thickness in [0.2, 0.206, 0.212] {
        let entities = format!(
            r#""beam": [Body(shape: Box(min: [0, 0], max: [1, {thickness}])), NeoHookean(mu: 1, lambda: 1), Density(1),
                InitialVelocity([0, "0.01 * X^2"]), Energies],
            "root": [Boundary(on: Side(XMin)), Fixed]"#
        );
        let simulation = solve(&scene(0.01, "Dynamic(until: 17)", &entities), Precision::F32);
        let energy =
            column(&simulation, "beam.kinetic_energy") + column(&simulation, "beam.strain_energy");
        assert_close(&[energy], &[1e-5 * thickness], 0.1);
    }
}

#[test]
fn a_strip_twelve_nodes_thick_bends_as_a_beam() {
    let simulation = settle(
        0.2 / 12.0,
        r#""strip": [Body(shape: Box(min: [0, -0.1], max: [0.6, 0.1])), LinearElastic(young: 1, poisson: 0)],
        "root": [Boundary(on: Side(XMin)), Fixed],
        "end": [Boundary(on: Side(XMax)), Displacement(["-0.006 * Y", 0.0018])],
        "middle": [Probe(at: [0.3, 0])]"#,
    );
    assert_column(&simulation, "middle.uy", 0.00045, 0.01);
    assert_column(&simulation, "root.mz", -0.01 * 0.2_f64.powi(3) / 12.0, 0.01);
}
