//! Mass and damping in long motion, and thin parts in bending.

use piola::prelude::*;

use crate::support::{assert_close, assert_column, column, load, scene, settle, solve};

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

/// The share of its amplitude that a body loses in a period, measured and as the run states it.
fn losses(spacing: f64, period: f64, entities: &str) -> [f64; 2] {
    let mut simulation = load(
        &scene(spacing, &format!("Dynamic(until: {})", 3.0 * period), entities),
        Precision::F32,
    );
    let mut energy_after = |steps: u64| {
        simulation.step(steps).unwrap();
        column(&simulation, "body.kinetic_energy") + column(&simulation, "body.strain_energy")
    };
    let kept = energy_after(8).recip() * energy_after(u64::MAX);
    let stated = simulation.report().notes().find(|note| note.0 == "numerical_loss").unwrap().1;
    [1.0 - kept.powf(1.0 / 6.0), stated]
}

#[test]
fn small_motion_loses_little_amplitude_and_the_run_says_how_much() {
    let beam = r#""body": [Body(shape: Box(min: [0, 0], max: [1, 0.2])), NeoHookean(mu: 1, lambda: "2 / 3"), Density(1), Energies,
            InitialVelocity([0, "1e-3 * X^2 * (6 - 4 * X + X^2)"])],
        "root": [Boundary(on: Side(XMin)), Fixed]"#;
    let rubber = r#""body": [Body(shape: Box(min: [-20, 0], max: [20, 10])), IsochoricNeoHookean(mu: 1, bulk: 2000), Density(1), Energies,
            InitialVelocity(["3e-4 * sin(pi * Y / 10)", 0])],
        "plates": [Boundary(on: Where("abs(Y - 5) > 4.999")), Fixed]"#;
    for ([lost, stated], limit) in
        [(losses(0.01, 20.2, beam), 0.01), (losses(1.0, 20.3, rubber), 0.02)]
    {
        assert!(lost > 0.0 && lost < limit, "{lost}");
        assert!((0.2..5.0).contains(&(stated / lost)), "{stated} against {lost}");
    }
}
