//! Heat, alone and coupled to the solid.

use std::f64::consts::{PI, TAU};

use piola::prelude::*;

use crate::support::{
    OBLIQUE_BAR, assert_close, assert_column, assert_same_on_gpu, column, difference, load, scene,
    settle, solve,
};

const PIPE: &str = r#"Body(shape: Difference([Named("outer", Ball(center: [0.013, 0], radius: 1)), Named("bore", Ball(center: [0.013, 0], radius: 0.4))]))"#;
const SLAB: &str = "Body(shape: Box(min: [0, 0], max: [1, 0.2]))";

#[test]
fn the_plate_of_nafems_t4_has_its_temperature_and_loses_what_it_gains() {
    let simulation = settle(
        0.01,
        r#""plate": [Body(shape: Box(min: [0, 0], max: [0.6, 1])), Conductivity("52 W/m/K")],
        "base": [Boundary(on: Side(YMin)), Temperature(100)],
        "air": [Boundary(on: Or([Side(XMax), Side(YMax)])), Convection(coefficient: 750, ambient: 0)],
        "target": [Probe(at: [0.6, 0.2])]"#,
    );
    assert_column(&simulation, "target.T", 18.3, 3e-3);
    assert_column(&simulation, "base.heat_flow", -column(&simulation, "air.heat_flow"), 1e-3);
}

#[test]
fn each_condition_is_of_second_order_on_a_curved_wall() {
    // The temperature is ln r + x r^-2, which is harmonic.
    let (x, square) = ("(X - 0.013)", "((X - 0.013)^2 + Y^2)");
    let exact = format!("ln({square}) / 2 + {x} / {square}");
    let flux = format!("(1 - {x})");
    for outer in [
        format!(r#"Temperature("{exact}")"#),
        format!(r#"HeatFlux("{flux}")"#),
        format!(r#"Convection(coefficient: 30, ambient: "{exact} + {flux} / 30")"#),
    ] {
        let error = |cells: f64| {
            let entities = format!(
                r#""pipe": [{PIPE}, Conductivity(1)], "bore": [Boundary(on: Surface("bore")), Temperature("{exact}")],
                "outer": [Boundary(on: Surface("outer")), {outer}]"#
            );
            let field = solve(&scene(1.0 / cells, "Static()", &entities), Precision::F64)
                .field("temperature")
                .unwrap();
            let at = |[x, y, _]: &[f64; 3]| {
                (x - 0.013).hypot(*y).ln() + (x - 0.013) / (x - 0.013).hypot(*y).powi(2)
            };
            difference(&field.values, &field.positions.iter().map(at).collect::<Vec<_>>())
        };
        let [coarse, fine] = [16.0, 64.0].map(error);
        assert!(fine < 5e-4 && coarse / fine > 10.0, "{outer}: {coarse} and {fine}");
    }
}

/// The far side of a slab of unit diffusivity, after its near side has been warmed by one.
fn series(time: f64) -> f64 {
    let term = |n: i32| {
        (-1_f64).powi(n) / f64::from(2 * n + 1)
            * (-(f64::from(2 * n + 1) * PI / 2.0).powi(2) * time).exp()
    };
    1.0 - 4.0 / PI * (0..50).map(term).sum::<f64>()
}

#[test]
fn a_slab_warms_as_its_series_says_in_every_kind_of_run() {
    for (run, material) in [
        ("Dynamic(until: 0.3)", ""),
        ("Static(until: 0.3, steps: 2)", ""),
        ("Static(until: 0.3, steps: 2)", "NeoHookean(mu: 1, lambda: 1)"),
        ("Dynamic(until: 0.3)", "NeoHookean(mu: 20, lambda: 20)"),
    ] {
        let entities = format!(
            r#""slab": [{SLAB}, Conductivity(6), Density(2), SpecificHeat(3), InitialTemperature(300), {material}],
            "hot": [Boundary(on: Side(XMin)), Temperature(301)], "far": [Probe(at: [1, 0.1])]"#
        );
        let simulation = solve(&scene(1.0 / 60.3, run, &entities), Precision::F32);
        assert_close(&[column(&simulation, "far.T") - 300.0], &[series(0.3)], 2e-3);
    }
}

#[test]
fn an_hour_of_heating_takes_few_steps() {
    let entities = r#""block": [Body(shape: Box(min: [0, 0], max: [0.02, 0.02])), NeoHookean(young: "3 MPa", poisson: 0.4), Density(1000), PlaneStress,
            Conductivity(0.2), SpecificHeat(2000), HeatSource("10 kW/m^3"), ThermalExpansion(coefficient: 2e-4, reference: 0)],
        "corner": [Probe(at: [0.02, 0.02])], "origin": [Probe(at: [0, 0])]"#;
    let simulation =
        solve(&scene(0.0013, r#"Static(until: "1 h", steps: 4)"#, entities), Precision::F32);
    assert_column(&simulation, "corner.T", 18.0, 1e-4);
    assert_close(
        &[column(&simulation, "corner.ux") - column(&simulation, "origin.ux")],
        &[0.02 * 2e-4 * 18.0],
        1e-3,
    );
    assert!(simulation.clock().step() < 20_000);
}

#[test]
fn a_heated_thick_cylinder_grows_as_its_closed_form_says() {
    let simulation = settle(
        1.0 / 48.0,
        &format!(
            r#""pipe": [{PIPE}, LinearElastic(young: 1, poisson: 0.3), Conductivity(2), ThermalExpansion(coefficient: 1e-6, reference: 0)],
        "bore": [Boundary(on: Surface("bore")), Temperature(100)], "outer": [Boundary(on: Surface("outer")), Temperature(0)],
        "rim": [Probe(at: [0.013, 1])]"#
        ),
    );
    let (inner, spread) = (0.16, 2.5_f64.ln());
    let mean = 100.0 * (0.5 / spread - inner / (1.0 - inner));
    assert_column(&simulation, "rim.uy", 1.3e-6 * mean, 3e-3);
    assert_column(&simulation, "rim.sxx", 1e-6 * mean / 0.7, 0.02);
    assert_column(&simulation, "bore.heat_flow", TAU * 2.0 * 100.0 / spread, 3e-3);
}

#[test]
fn a_bimetal_strip_has_timoshenkos_curvature() {
    let simulation = settle(
        0.01,
        &format!(
            r#""strip": [{SLAB}, LinearElastic(young: 1, poisson: 0.3), PlaneStress, Conductivity(1), InitialTemperature(120),
            ThermalExpansion(coefficient: 2e-5, reference: 20)],
        "steel": [Region(shape: Box(min: [-1, 0.1], max: [2, 1])), LinearElastic(young: 2, poisson: 0.3), ThermalExpansion(coefficient: 1e-5, reference: 20)],
        "left": [Probe(at: [0.3, 0.1])], "middle": [Probe(at: [0.5, 0.1])], "right": [Probe(at: [0.7, 0.1])]"#
        ),
    );
    let [left, middle, right] =
        ["left.uy", "middle.uy", "right.uy"].map(|path| column(&simulation, path));
    assert_close(
        &[(left - 2.0 * middle + right) / 0.04],
        &[24.0 * 1e-3 / (0.2 * (14.0 + 2.0 + 0.5))],
        0.015,
    );
}

#[test]
fn a_stretched_bar_conducts_through_its_deformed_shape() {
    let simulation = settle(
        0.05,
        &format!(
            r#""bar": [{SLAB}, SaintVenantKirchhoff(young: 1, poisson: 0), Conductivity(3)],
        "cold": [Boundary(on: Side(XMin)), Fixed, Temperature(0)], "hot": [Boundary(on: Side(XMax)), Displacement([0.5, 0]), Temperature(10)]"#
        ),
    );
    assert_column(&simulation, "hot.heat_flow", 3.0 * 0.2 * 10.0 / 1.5, 1e-3);
}

#[test]
fn constants_can_depend_on_the_temperature() {
    let simulation = settle(
        0.025,
        &format!(
            r#""bar": [{SLAB}, LinearElastic(young: "1000 / (1 + T)", poisson: 0), Conductivity("1 + T")],
        "cold": [Boundary(on: Side(XMin)), Fixed, Temperature(0)], "hot": [Boundary(on: Side(XMax)), Traction([0.1, 0]), Temperature(1)]"#
        ),
    );
    // Kirchhoff's transform gives 1 + T = √(1 + 3X).
    assert_column(&simulation, "hot.heat_flow", 0.2 * 1.5, 2e-3);
    assert_column(&simulation, "hot.ux", 1e-4 * 14.0 / 9.0, 2e-3);
}

#[test]
fn layers_at_an_angle_conduct_in_series() {
    let [bar, half, near, far] = OBLIQUE_BAR;
    let simulation = settle(
        1.0 / 64.0,
        &format!(
            r#""bar": [Body(shape: {bar}), Conductivity(1)], "metal": [Region(shape: {half}), Conductivity(100)],
        "cold": [Boundary(on: {near}), Temperature(0)],
        "hot": [Boundary(on: {far}), Temperature(1)]"#
        ),
    );
    assert_column(&simulation, "cold.heat_flow", -0.3 / 0.505, 0.02);
}

#[test]
fn a_bar_in_tension_cools_as_kelvin_says() {
    let entities = format!(
        r#""bar": [{SLAB}, LinearElastic(young: "200 GPa", poisson: 0.3), PlaneStress, Density(7850), Conductivity(50), SpecificHeat(460),
            InitialTemperature(20), ThermalExpansion(coefficient: 1.2e-5, reference: 20), Thermoelastic(absolute_zero: -273.15)],
        "pull": [Ramp(Linear(duration: 1))], "middle": [Probe(at: [0.5, 0.1])],
        "ends": [Boundary(on: Or([Side(XMin), Side(XMax)])), NominalPressure("-100 MPa"), Follows("pull")]"#
    );
    let simulation = solve(&scene(0.05, "Static(until: 1, steps: 2)", &entities), Precision::F32);
    assert_close(
        &[column(&simulation, "middle.T") - 20.0],
        &[-293.15 * 1.2e-5 * 1e8 / (7850.0 * 460.0)],
        0.01,
    );
}

#[test]
fn scenes_that_cannot_conduct_or_settle_are_refused() {
    for (entities, words) in [
        (
            format!(
                r#""bar": [{SLAB}, NeoHookean(mu: 1, lambda: 1)], "hot": [Boundary(on: Side(XMin)), Temperature(1)]"#
            ),
            "does not conduct",
        ),
        (format!(r#""bar": [{SLAB}, Conductivity(1), HeatSource(1)]"#), "no steady state"),
        (
            format!(
                r#""bar": [{SLAB}, Conductivity(1)], "a": [Boundary(on: Side(XMin)), Temperature(1)], "b": [Boundary(on: Where("X < 0.5")), Temperature(2)]"#
            ),
            "two ways",
        ),
        (
            format!(
                r#""bar": [{SLAB}, Conductivity("1 - 3 * X")], "a": [Boundary(on: Side(XMin)), Temperature(1)]"#
            ),
            "positive",
        ),
    ] {
        let error = load(&scene(0.05, "Static()", &entities), Precision::F32).run().unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn heat_agrees_on_both_back_ends() {
    let entities = format!(
        r#""pipe": [{PIPE}, NeoHookean(young: 1, poisson: 0.3), Conductivity(1), ThermalExpansion(coefficient: 1e-3, reference: 0)],
        "bore": [Boundary(on: Surface("bore")), Temperature(100)], "outer": [Boundary(on: Surface("outer")), Convection(coefficient: 2, ambient: 0)],
        "rim": [Probe(at: [0.013, 1])]"#
    );
    assert_same_on_gpu(
        &scene(0.125, "Static()", &entities),
        &["rim.T", "rim.uy", "bore.heat_flow"],
    );
}

#[test]
fn strong_convection_on_an_awkward_body_carries_off_its_heat() {
    let simulation = settle(
        1.0 / 20.0,
        r#""foam": [Body(shape: Gyroid(cell: 0.8, fraction: 0.4, min: [0, 0, 0], max: [1, 0.97, 0.93])), Conductivity(1), HeatSource(2)],
        "water": [Boundary(on: Where("X > -1")), Convection(coefficient: 1e5, ambient: 0)]"#,
    );
    assert_column(&simulation, "water.heat_flow", -2.0 * column(&simulation, "foam.volume"), 0.03);
}
