//! The Prony series against the closed forms of a standard linear solid.

use std::f64::consts::{PI, TAU};

use piola::prelude::*;

use crate::support::{assert_close, assert_column, assert_same_on_gpu, column, scene, solve};

const RUBBER: &str =
    "Body(shape: Box(min: [0, 0], max: [1, 1])), IsochoricNeoHookean(mu: 1, bulk: 10)";

#[test]
fn a_large_shear_relaxes_by_each_term() {
    let entities = format!(
        r#""cell": [{RUBBER}, Prony(weights: [2, 1], times: [0.5, 4]), Periodic([X, Y]), MeanDeformation([[1, 0.8], [0, 1]])]"#
    );
    let sheared = |run: &str| solve(&scene(0.125, run, &entities), Precision::F32);
    assert_column(
        &sheared("Static(until: 1, steps: 3)"),
        "cell.P12",
        0.8 * (1.0 + 2.0 * (-2.0_f64).exp() + (-0.25_f64).exp()),
        1e-3,
    );
    assert_column(&sheared("Static()"), "cell.P12", 0.8, 1e-3);
}

#[test]
fn a_layer_creeps_under_a_steady_shear_stress() {
    let entities = format!(
        r#""layer": [{RUBBER}, Prony(weights: [3], times: [1]), Periodic([X])],
        "base": [Boundary(on: Side(YMin)), Fixed], "top": [Boundary(on: Side(YMax)), Traction([0.01, 0])]"#
    );
    let simulation = solve(&scene(0.125, "Static(until: 4, steps: 20)", &entities), Precision::F32);
    assert_column(&simulation, "top.ux", 0.01 * (1.0 - 0.75 * (-1.0_f64).exp()), 3e-3);
}

/// A cell that is sheared to and fro at one cycle in a unit of time, with `ωτ = 1`.
fn cycled(amplitude: f64, more: &str) -> String {
    format!(
        r#""cell": [{RUBBER}, Prony(weights: [2], times: [{}]), Periodic([X, Y]), MeanDeformation([[1, {amplitude}], [0, 1]]),
            Follows("cycle"), Energies, {more}],
        "cycle": [Ramp(Sine(frequency: 1))], "middle": [Probe(at: [0.5, 0.5])]"#,
        1.0 / TAU
    )
}

#[test]
fn a_cycle_has_the_loss_tangent_of_the_series() {
    for slow in [true, false] {
        let stress = |end: f64| {
            let run = if slow {
                format!("Static(until: {end}, steps: {})", 32.0 * end)
            } else {
                format!("Dynamic(until: {end})")
            };
            column(
                &solve(&scene(0.125, &run, &cycled(0.01, "Density(1e-5)")), Precision::F32),
                "cell.P12",
            ) / 0.01
        };
        let (loss, storage) = (stress(2.0), stress(2.25));
        assert_close(&[loss / storage], &[0.5], 0.015);
        assert_close(&[storage], &[2.0], 0.01);
    }
}

#[test]
fn a_cycled_block_warms_by_the_work_that_it_loses() {
    for run in ["Static(until: END, steps: \"32 * END\")", "Dynamic(until: END)"] {
        let after = |end: &str| {
            let entities = cycled(0.3, "Density(1e-5), SpecificHeat(1e4), Conductivity(1e-3)");
            let simulation =
                solve(&scene(0.125, &run.replace("END", end), &entities), Precision::F32);
            ["middle.T", "cell.external_work", "cell.energy_balance"]
                .map(|path| column(&simulation, path))
        };
        let ([cool, earlier, _], [warm, work, balance]) = (after("1"), after("2"));
        assert_close(&[work - earlier], &[PI * 0.09], 0.03);
        assert_close(&[0.1 * (warm - cool)], &[work - earlier], 0.01);
        assert!(balance.abs() < 0.01, "{balance}");
    }
}

#[test]
fn relaxation_agrees_on_both_back_ends() {
    assert_same_on_gpu(
        &scene(0.125, "Dynamic(until: 0.3)", &cycled(0.3, "Density(0.01)")),
        &["cell.P12", "cell.dissipated_energy"],
    );
}
