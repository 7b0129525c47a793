//! The softening of rubber against Ogden and Roxburgh's formula.

use piola::prelude::*;

use crate::support::{
    Workshop, assert_close, assert_column, assert_refused, assert_same_on_gpu, scene, solve, table,
};

const RUBBER: &str = "IsochoricNeoHookean(mu: 1, bulk: 10), Mullins(r: 2, m: 0.25, beta: 0.25)";
/// The error function of 1, from tables.
const ERF_1: f64 = 0.842_700_79;

/// A cell that is sheared by 1, where its energy is 0.5, and back to 0.5, where that is 0.125.
fn cycled(run: &str, shape: &str, more: &str) -> String {
    let entities = format!(
        r#""cell": [Body(shape: {shape}), {RUBBER}, {more}, Follows("cycle"), Energies],
        "cycle": [Ramp(Formula("sin(pi * min(t, 0.5))^2 - 0.5 * sin(pi * max(t - 0.5, 0))^2"))]"#
    );
    scene(0.25, run, &entities)
}

const SQUARE: &str = "Box(min: [0, 0], max: [1, 1])";
const SHEARED: &str = "Periodic([X, Y]), MeanDeformation([[1, 1], [0, 1]]), Density(1e-4)";

#[test]
fn rubber_is_softer_below_its_largest_energy_at_rest_and_in_motion() {
    let cube = "Periodic([X, Y, Z]), MeanDeformation([[1, 1, 0], [0, 1, 0], [0, 0, 1]])";
    for scene in [
        cycled("Static(steps: 16)", SQUARE, SHEARED),
        cycled("Dynamic(until: 1)", SQUARE, SHEARED),
        cycled("Static(steps: 16)", "Box(min: [0, 0, 0], max: [1, 1, 1])", cube),
    ] {
        let simulation = solve(&scene, Precision::F32);
        assert_column(&simulation, "cell.P12", 0.5 * (1.0 - 0.5 * ERF_1), 2e-3);
        assert!(simulation.value("cell.energy_balance").unwrap().abs() < 0.02, "{scene}");
    }
}

#[test]
fn softening_agrees_on_both_back_ends() {
    let scene = cycled("Dynamic(until: 0.8)", SQUARE, &SHEARED.replace("1e-4", "1e-2"));
    assert_same_on_gpu(&scene, &["cell.P12", "cell.dissipated_energy"]);
}

#[test]
fn constants_that_leave_no_stiffness_or_no_range_are_refused() {
    let scene = cycled("Static()", SQUARE, SHEARED);
    assert_refused(&scene.replace("r: 2", "r: 1"), "no stiffness");
    assert_refused(&scene.replace("m: 0.25, beta: 0.25", "m: 0"), "no range");
}

#[test]
fn a_fit_to_cycles_recovers_the_softening() {
    // Simpson's rule.
    let erf = |x: f64| {
        let weight = |k: u32| if k.is_multiple_of(64) { 1.0 } else { f64::from(2 + 2 * (k % 2)) };
        let sum: f64 =
            (0..=64).map(|k| weight(k) * (-(x * f64::from(k) / 64.0).powi(2)).exp()).sum();
        sum * x / 192.0 * std::f64::consts::FRAC_2_SQRT_PI
    };
    let (mut largest, mut text) = (0.0_f64, String::from("stretch,stress\n"));
    for tenths in (11..=16).chain((11..16).rev()).chain(12..=22).chain((11..22).rev()) {
        let s = 0.1 * f64::from(tenths);
        let energy = 0.5 * (s * s + 2.0 / s - 3.0);
        largest = largest.max(energy);
        text +=
            &format!("{s},{}\n", (s - s.powi(-2)) * (1.0 - erf((largest - energy) / 0.4) / 2.5));
    }
    let entities = format!(
        r#""rubber": [Body(shape: {SQUARE}), IsochoricNeoHookean(mu: "a", bulk: 1e5), Mullins(r: "b", m: "c")]"#
    );
    let parameters = r#"(parameters: { "a": 0.7, "b": 2, "c": 0.2 }, "#;
    let shop = Workshop::new();
    shop.write("s.ron", scene(0.1, "Static()", &entities).replacen('(', parameters, 1));
    let text = shop.write("u.csv", text).piola("material s.ron --uniaxial u.csv --fit a,b,c", 0);
    let fitted: Vec<f64> =
        text.split_whitespace().filter_map(|word| word.split_once('=')?.1.parse().ok()).collect();
    assert_close(&fitted, &[1.0, 2.5, 0.4], 1e-3);

    let (_, rows) = table(&shop.path("out/s/material_shear_cycles.csv"));
    assert!(rows.windows(2).any(|pair| pair[1][0] < pair[0][0]));
}
