//! The Prony series against the closed forms of a standard linear solid.

use std::f64::consts::{PI, TAU};

use piola::prelude::*;

use crate::support::{
    Workshop, assert_close, assert_column, assert_same_on_gpu, column, scene, solve, table,
};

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

/// A layer under a steady shear stress, which creeps by `1 - 0.75 exp(-t / 4)`.
fn layer(name: &str, more: &str) -> String {
    format!(
        r#""{name}": [{RUBBER}, Periodic([X]), {more}], "{name} base": [Of("{name}"), Boundary(on: Side(YMin)), Fixed],
        "{name} top": [Of("{name}"), Boundary(on: Side(YMax)), Traction([0.01, 0])],"#
    )
}

const SERIES: &str = "Prony(weights: [3], times: [1])";

fn crept(time: f64) -> f64 {
    0.01 * (1.0 - 0.75 * (-time / 4.0).exp())
}

#[test]
fn a_layer_creeps_alike_in_any_number_of_load_steps_and_each_has_one_row() {
    for (until, steps) in [(4, 20), (4, 1), (40, 4)] {
        let (shop, run) = (Workshop::new(), format!("Static(until: {until}, steps: {steps})"));
        shop.write("s.ron", scene(0.125, &run, &layer("pad", SERIES)))
            .piola("run s.ron --out out", 0);
        let (header, rows) = table(&shop.path("out/history.csv"));
        let moved = header.iter().position(|name| name == "pad top.ux").unwrap();
        assert_eq!(rows.len(), steps + 1);
        for (k, row) in rows.iter().enumerate() {
            assert_close(&[row[moved]], &[crept(f64::from(until) * k as f64 / steps as f64)], 3e-3);
        }
    }
}

#[test]
fn each_body_takes_its_own_substeps_and_its_heat_follows_them() {
    // The temperature is t, so the relaxation time is 1 / t, and the retarded time is t² / 2.
    let warming = r#"Prony(weights: [3], times: ["1 / (T + 1e-9)"]), Density(1), SpecificHeat(1), Conductivity(1), HeatSource(1)"#;
    let raised = |layer: String, y: i32| {
        layer.replace("[0, 0], max: [1, 1]", &format!("[0, {y}], max: [1, {}]", y + 1))
    };
    let entities =
        [raised(layer("pad", SERIES), 2), layer("warm", warming), raised(layer("elastic", ""), 4)]
            .concat()
            + r#""middle": [Of("warm"), Probe(at: [0.5, 0.5])]"#;
    let simulation = solve(&scene(0.125, "Static(until: 3, steps: 2)", &entities), Precision::F32);
    assert_column(&simulation, "pad top.ux", crept(3.0), 3e-3);
    assert_column(&simulation, "elastic top.ux", 0.01, 1e-3);
    assert_column(&simulation, "middle.T", 3.0, 1e-3);
    assert_column(&simulation, "warm top.ux", crept(4.5), 0.01);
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
