//! Cavities whose volume decides their pressure.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{
    assert_close, assert_column, assert_refused, column, hollow_ball, load, quantity, scene,
    settle, solve,
};

/// The pressure in an incompressible neo-Hookean shell of inner radius 1 and shear modulus 1.
fn pressure(outer: f64, stretch: f64) -> f64 {
    let term = |stretch: f64| 2.0 / stretch + 0.5 / stretch.powi(4);
    term((1.0 + (stretch.powi(3) - 1.0) / outer.powi(3)).cbrt()) - term(stretch)
}

fn balloon(more: &str, contents: &str) -> String {
    format!(
        r#""shell": [{}, IsochoricNeoHookean(mu: 1, poisson: 0.5), Density(1), {more}], "air": [Boundary(on: Surface("cavity")), {contents}]"#,
        hollow_ball(1.3)
    )
}

#[test]
fn a_balloon_is_filled_far_past_its_greatest_pressure() {
    for stretch in [1.2f64, 2.0, 4.5] {
        let simulation =
            settle(0.04, &balloon("", &format!("Filled(volume_ratio: {})", stretch.powi(3))));
        assert_column(&simulation, "air.pressure", pressure(1.3, stretch), 3e-3);
        assert_column(&simulation, "air.cavity_volume", 4.0 / 3.0 * PI * stretch.powi(3), 3e-3);
        assert_eq!(simulation.report().warnings(), [""; 0]);
    }
}

#[test]
fn planes_of_symmetry_close_the_cavity_of_an_eighth() {
    let planes = ["X", "Y", "Z"]
        .map(|axis| format!(r#""{axis}": [Boundary(on: Side({axis}Min)), Symmetry],"#))
        .concat();
    let entities = format!(
        r#""shell": [Body(shape: Intersection([Difference([Ball(center: [0, 0, 0], radius: 1.3), Named("cavity", Ball(center: [0, 0, 0], radius: 1))]),
        Box(min: [0, 0, 0], max: [2, 2, 2])])), IsochoricNeoHookean(mu: 1, poisson: 0.5)], {planes}
        "air": [Boundary(on: Surface("cavity")), Filled(added_volume: {})]"#,
        PI / 6.0 * (1.7f64.powi(3) - 1.0)
    );
    assert_column(&settle(0.1, &entities), "air.pressure", pressure(1.3, 1.7), 5e-3);
}

#[test]
fn arc_length_finds_that_greatest_pressure() {
    let simulation = solve(
        &scene(0.04, "Static(steps: 8)", &balloon("ArcLength(displacement: 1)", "Pressure(0.5)")),
        Precision::F32,
    );
    let peak = (0..1000).map(|k| pressure(1.3, 1.0 + f64::from(k) / 1000.0)).fold(0.0, f64::max);
    assert_close(&quantity(&simulation, "shell", "limit_loads"), &[peak / 0.5], 2e-3);
    assert_eq!(column(&simulation, "shell.unstable_modes"), 1.0);
}

#[test]
fn a_sealed_gas_keeps_boyles_law_with_the_spline_model_and_without() {
    let stretch = (0..60).fold(1.5, |it: f64, _| (4.0 / (1.0 + pressure(1.3, it))).cbrt());
    let gas = "SealedGas(ambient: 1, pressure: 3)";
    assert_column(&settle(0.04, &balloon("", gas)), "air.pressure", pressure(1.3, stretch), 3e-3);
    let [corrected, alone] = ["", "Scheme(correction: false)"]
        .map(|it| settle(0.04, &balloon(it, gas).replace("poisson: 0.5", "poisson: 0.45")));
    assert_close(
        &[(1.0 + column(&alone, "air.pressure")) * column(&alone, "air.cavity_volume")],
        &[16.0 / 3.0 * PI],
        3e-3,
    );
    assert_column(&alone, "air.pressure", column(&corrected, "air.pressure"), 5e-3);
}

#[test]
fn a_sealed_liquid_bears_the_pressure_outside() {
    let sea = r#", "sea": [Boundary(on: Not(Surface("cavity"))), Pressure(0.01)]"#;
    assert_column(
        &settle(0.04, &(balloon("", "SealedLiquid()") + sea)),
        "air.pressure",
        0.01,
        1e-3,
    );
    // The shell's own bulk modulus is `4/3 (1 - 1/1.3³)`.
    let share = 1.0 / (1.0 + 4.0 / 3.0 * (1.0 - 1.3f64.powi(-3)));
    assert_column(
        &settle(0.04, &(balloon("", "SealedLiquid(bulk: 1)") + sea)),
        "air.pressure",
        0.01 * share,
        1e-2,
    );
}

#[test]
fn a_gas_quickens_the_breathing_of_a_ring_and_does_not_feed_it() {
    let ring = r#""ring": [Body(shape: Difference([Ball(center: [0, 0], radius: 1.1), Named("cavity", Ball(center: [0, 0], radius: 1))])),
        NeoHookean(young: 1, poisson: 0), Density(1), InitialVelocity(["1e-3 * X", "1e-3 * Y"])],
        "air": [Boundary(on: Surface("cavity")), SealedGas(ambient: 0.1, exponent: 1.4)]"#;
    let period = 2.0 * PI / (1.0 / 1.05f64.powi(2) + 2.0 * 0.14 / 0.105).sqrt();
    let mut simulation =
        load(&scene(0.02, &format!("Dynamic(until: {})", 6.0 * period), ring), Precision::F32);
    let [peak, node, later] = [0.25, 2.0, 5.25].map(|periods| {
        simulation.advance_to(periods * period).unwrap();
        column(&simulation, "air.pressure")
    });
    assert_close(&[peak], &[-2.0 * 0.14 * 1.05e-3 * period / (2.0 * PI)], 3e-2);
    assert!(
        node.abs() < 0.15 * peak.abs() && (0.8..1.01).contains(&(later / peak)),
        "{peak} {node} {later}"
    );
}

#[test]
fn what_cannot_be_filled_is_refused() {
    for (run, contents, words) in [
        ("Dynamic(until: 1)", "Filled(volume_ratio: 2)", "Filled needs the spline model"),
        ("Static()", "Filled()", "either"),
        ("Static()", "Filled(volume_ratio: 0)", "volume_ratio"),
        ("Static()", "SealedLiquid(), SealedGas(ambient: 1)", "two ways"),
        ("Static()", "SealedGas(ambient: 1, pressure: -1)", "not positive"),
    ] {
        assert_refused(&scene(0.1, run, &balloon("", contents)), words);
    }
    let outside = balloon("", "SealedGas(ambient: 1)")
        .replace(r#"on: Surface("cavity")"#, r#"on: Not(Surface("cavity"))"#);
    assert_refused(&scene(0.1, "Static()", &outside), "encloses no cavity");
}

#[test]
fn a_cavity_is_selected_where_planes_of_symmetry_cut_it() {
    let plane = |side: &str| format!(r#""{side}": [Boundary(on: Side({side})), Symmetry],"#);
    let eighth =
        "Difference([Box(min: [0, 0, 0], max: [2, 2, 2]), Ball(center: [0, 0, 0], radius: 1)])";
    let slice = "Difference([Box(min: [-2, -2, 0], max: [2, 2, 1]), Cylinder(from: [0, 0, -1], to: [0, 0, 2], radius: 1)])";
    let ring = "Difference([Box(min: [0, 0], max: [2, 2]), Ball(center: [0, 0], radius: 1)])";
    let body = |shape: &str, more: &str, sides: &[&str]| {
        let planes: String = sides.iter().map(|side| plane(side)).collect();
        let entities = format!(
            r#""a": [Body(shape: {shape}), NeoHookean(mu: 1, lambda: 1), {more}], {planes} "air": [Boundary(on: Cavity())]"#
        );
        scene(0.125, "Static()", &entities)
    };
    for (scene, area) in [
        (body(eighth, "", &["XMin", "YMin", "ZMin"]), 0.5 * PI),
        (body(slice, "", &["ZMin", "ZMax"]), 2.0 * PI),
        (body(ring, "Axisymmetric", &["YMin"]), 2.0 * PI),
    ] {
        let mut simulation = load(&scene, Precision::F32);
        simulation.check().unwrap();
        assert_column(&simulation, "air.area", area, 2e-2);
    }
    // Lamé's sphere, where the pressure must reach the spline model too.
    let octant = "Intersection([Box(min: [0, 0, 0], max: [2, 2, 2]), Difference([Ball(center: [0, 0, 0], radius: 2), Ball(center: [0, 0, 0], radius: 1)])])";
    let pressed = body(octant, "", &["XMin", "YMin", "ZMin"])
        .replace("Cavity())", "Cavity()), Pressure(1e-3), CavityVolume()");
    let simulation = crate::support::solve(&pressed.replace("0.125", "0.25"), Precision::F32);
    assert_column(&simulation, "air.ux", 0.5 * 1e-3 / 7.0 * (1.0 / 5.0 + 2.0), 2e-2);
    assert_refused(&body(slice, "", &["ZMin"]), "selects no part");
}
