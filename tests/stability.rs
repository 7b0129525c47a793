//! Buckling, snap-through, and the paths beyond them.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{
    Workshop, assert_close, assert_column, assert_refused, assert_same_on_gpu, assert_warns,
    column, edited, quantity, read, scene, settle, solve,
};

/// A column 20 times as long as thick, under a multiple of Euler's load.
fn strut(load: f64, body: &str, more: &str) -> String {
    format!(
        r#""column": [Body(shape: Box(min: [0, -0.5], max: [20, 0.5])), SaintVenantKirchhoff(young: 1, poisson: 0), Density(1), {body}],
        "foot": [Boundary(on: Side(XMin)), Fixed], "head": [Boundary(on: Side(XMax)), Force([{}, 0])], "tip": [Probe(at: [20, 0])], {more}"#,
        -load * PI * PI / (48.0 * 400.0)
    )
}

/// How far the tip of a column of unit length moves along it and across it, by the elliptic integrals of the elastica.
fn elastica(load: f64) -> [f64; 2] {
    let integral = |k: f64, power: f64| {
        (0..200)
            .map(|j| (1.0 - (k * ((f64::from(j) + 0.5) * PI / 400.0).sin()).powi(2)).powf(power))
            .sum::<f64>()
            * PI
            / 400.0
    };
    let halve = |[low, high]: [f64; 2], _| {
        let k = 0.5 * (low + high);
        if integral(k, -0.5) < 0.5 * PI * load.sqrt() { [k, high] } else { [low, k] }
    };
    let [k, _] = (0..50).fold([0.0, 1.0], halve);
    [2.0 * integral(k, 0.5) / integral(k, -0.5) - 2.0, 2.0 * k / integral(k, -0.5)]
}

fn tip(simulation: &Simulation, length: f64) -> [f64; 2] {
    let moved = quantity(simulation, "tip", "displacement");
    [moved[0] / length, moved[1..].iter().map(|it| it * it).sum::<f64>().sqrt() / length]
}

#[test]
fn a_perfect_column_takes_the_elastica_and_says_where() {
    for (load, run) in [(1.5, "Static()"), (1.5, "Static(steps: 7)"), (5.0, "Static()")] {
        let simulation = solve(&scene(0.2, run, &strut(load, "", "")), Precision::F32);
        assert_close(&tip(&simulation, 20.0), &elastica(load), 3e-2);
        assert_close(&quantity(&simulation, "column", "critical_loads"), &[1.0 / load], 5e-3);
        assert_warns(&simulation, &["buckles"]);
    }
    let straight = settle(0.2, &strut(0.95, "", ""));
    assert!(tip(&straight, 20.0)[1] < 1e-6 && straight.report().warnings().is_empty());
    assert_same_on_gpu(&scene(0.2, "Static()", &strut(1.5, "", "")), &["tip.ux", "tip.uy"]);
}

#[test]
fn a_round_column_buckles_though_no_side_is_preferred() {
    let entities = format!(
        r#""column": [Body(shape: Cylinder(from: [0, 0, 0], to: [15, 0, 0], radius: 0.5)), NeoHookean(young: 1, poisson: 0.3)],
        "foot": [Boundary(on: Side(XMin)), Fixed], "head": [Boundary(on: Side(XMax)), Force([{}, 0, 0])], "tip": [Probe(at: [15, 0, 0])]"#,
        -1.5 * PI.powi(3) / (256.0 * 225.0)
    );
    let simulation = settle(0.2, &entities);
    assert_close(&tip(&simulation, 15.0), &elastica(1.5), 3e-2);
    assert_eq!(simulation.report().warnings().len(), 1);
}

#[test]
fn a_column_may_stay_straight_and_then_has_eulers_factors() {
    let simulation = settle(0.2, &strut(12.0, "AllowUnstable", r#""euler": [Buckling(count: 2)]"#));
    assert!(tip(&simulation, 20.0)[1] < 1e-6);
    assert_eq!(column(&simulation, "column.unstable_modes"), 2.0);
    // Shear lowers the second by 1 %.
    for found in [
        quantity(&simulation, "euler", "factors"),
        quantity(&simulation, "column", "critical_loads"),
    ] {
        assert_close(&[found[0], found[1] / 9.0], &[1.0 / 12.0; 2], 2e-2);
    }
}

#[test]
fn an_imperfection_grows_as_southwell_says_on_the_side_of_its_sign() {
    for amplitude in [0.01, -0.02] {
        let simulation =
            settle(0.2, &strut(0.5, &format!("Imperfection(amplitude: {amplitude})"), ""));
        assert_column(&simulation, "tip.uy", amplitude / (1.0 - 0.5), 1e-2);
        assert_eq!(simulation.report().warnings(), [""; 0]);
    }
}

#[test]
fn a_factor_scales_only_the_loads_that_it_names() {
    let preload = format!(
        r#""weight": [Boundary(on: Side(XMax)), Force([{}, 0])], "euler": [Buckling(count: 1, of: ["head"])]"#,
        -0.4 * PI * PI / 19200.0
    );
    assert_close(
        &quantity(&settle(0.2, &strut(0.1, "", &preload)), "euler", "factors"),
        &[6.0],
        1e-2,
    );
}

#[test]
fn a_ring_buckles_sooner_under_a_pressure_that_follows_it() {
    let ring = |load: &str| {
        format!(
            r#""ring": [Body(shape: Difference([Named("skin", Ball(center: [0, 0], radius: 20.5)), Ball(center: [0, 0], radius: 19.5)])),
            NeoHookean(young: 1, poisson: 0)], "sea": [Boundary(on: Surface("skin")), {load}], "oval": [Buckling(count: 2)]"#
        )
    };
    // In units of `E I / R³`.
    for (kind, factor) in [("Pressure", 3.0), ("NominalPressure", 4.0 * 20.0 / 20.5)] {
        let simulation = settle(0.25, &ring(&format!("{kind}({})", 1.0 / 96000.0)));
        assert_close(&quantity(&simulation, "oval", "factors"), &[factor; 2], 3e-2);
    }
    let oval = settle(0.25, &ring(&format!("Pressure({})", 3.3 / 96000.0)));
    assert_close(&quantity(&oval, "ring", "critical_loads"), &[3.0 / 3.3], 1e-2);
}

#[test]
fn heat_buckles_a_clamped_bar_and_linear_elasticity_says_that_it_would() {
    let bar = |material: &str, heat: f64| {
        format!(
            r#""bar": [Body(shape: Box(min: [0, 0], max: [30, 1])), {material}(young: 1, poisson: 0), Conductivity(1), InitialTemperature(0),
            ThermalExpansion(coefficient: {}, reference: 0)], "left": [Boundary(on: Side(XMin)), Fixed, Temperature({heat})],
            "right": [Boundary(on: Side(XMax)), Fixed], "heat": [Buckling(count: 1)]"#,
            4.0 * PI * PI / (12.0 * 900.0)
        )
    };
    assert_close(
        &quantity(&settle(0.25, &bar("NeoHookean", 2.0)), "bar", "critical_loads"),
        &[0.5],
        2e-2,
    );
    let [cool, hot] = [0.5, 2.0].map(|heat| settle(0.25, &bar("LinearElastic", heat)));
    assert_close(&quantity(&cool, "heat", "factors"), &[2.0], 2e-2);
    assert_eq!(cool.report().warnings(), [""; 0]);
    assert_warns(&hot, &["would buckle", "linear elasticity"]);
}

/// The pressures at the peak and the trough of the bundled dome over its full one, from `tests/peers/revolved.py`.
const LIMITS: [f64; 2] = [0.34878 / 0.6, 0.23861 / 0.6];

fn dome() -> String {
    edited(&read("scenes/dome.ron"), "steps: 40", "steps: 10")
}

#[test]
fn a_dome_has_the_limit_loads_of_finite_elements_by_arc_length_and_by_snapping_both_ways() {
    let path = solve(&dome(), Precision::F32);
    assert_close(&quantity(&path, "dome", "limit_loads"), &LIMITS, 1e-2);
    assert_eq!(
        (column(&path, "dome.load_factor"), column(&path, "dome.unstable_modes")),
        (1.0, 0.0)
    );

    let cycled = edited(&dome(), "ArcLength(),", "").replace("dome.load_factor", "pole.uy");
    let cycled = edited(
        &cycled,
        r#"Pressure("pressure")],"#,
        r#"Pressure("pressure"), Follows("cycle")], "cycle": [Ramp(Formula("1 - abs(2 * t - 1)"))],"#,
    );
    let mut simulation = crate::support::load(&cycled, Precision::F32);
    simulation.advance_to(0.5).unwrap();
    assert_column(&simulation, "pole.uy", column(&path, "pole.uy"), 2e-3);
    simulation.run().unwrap();
    let times = quantity(&simulation, "dome", "critical_loads");
    assert_close(&[2.0 * times[0], 2.0 - 2.0 * times[1]], &LIMITS, 1e-2);
    assert!(column(&simulation, "pole.uy").abs() < 1e-6);
}

#[test]
fn a_path_and_a_buckled_body_go_on_from_a_checkpoint() {
    let buckled = scene(0.2, "Static(steps: 4)", &strut(1.5, "", r#""modes": [Modes(count: 1)]"#));
    let flawed = scene(0.2, "Static(steps: 3)", &strut(1.2, "Imperfection(amplitude: 0.1)", ""));
    for text in [dome(), buckled, flawed] {
        let (shop, whole) = (Workshop::new(), solve(&text, Precision::F32));
        let [mut first, mut rest] = [(); 2].map(|()| crate::support::load(&text, Precision::F32));
        first.advance_to(0.6).and_then(|_| first.save(shop.path("state"))).unwrap();
        rest.resume(shop.path("state")).and_then(|()| rest.run()).unwrap();
        let [found, expected] =
            [&rest, &whole].map(|it| piola::output::summary(it.world())["entities"].clone());
        assert_eq!(found, expected);
    }
}

#[test]
fn what_needs_the_tangent_is_refused_by_name_where_there_is_none() {
    let (moving, still) = ("Dynamic(until: 1)", "Static()");
    for (run, body, more, words) in [
        (moving, "", r#""m": [Modes(count: 1)]"#, "Modes needs the spline model"),
        (still, "Damping(1)", r#""m": [Buckling(count: 1)]"#, "Buckling needs the spline model"),
        (moving, "Imperfection(amplitude: 0.1)", "", "Imperfection needs the spline model"),
        (still, "ArcLength()", "", "needs load steps"),
        (still, "", r#""m": [Modes(count: 101)]"#, "count"),
        (still, "", r#""m": [Buckling(count: 1, of: ["haed"])]"#, "`head`"),
        (
            "Static(until: 1)",
            "Prony(weights: [1], times: [1])",
            r#""m": [Modes(count: 1)]"#,
            "until",
        ),
    ] {
        assert_refused(&scene(0.25, run, &strut(0.5, body, more)), words);
    }
}
