//! Fluids on their own, against closed forms and published tables.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{
    assert_close, assert_column, assert_refused, assert_same_on_gpu, assert_warns, column,
    difference, edited, load, note, scene, settle, solve,
};

/// Plane Poiseuille flow with a flow rate of 1.
const CHANNEL: &str = r#""water": [Fluid(shape: Box(min: [0, 0], max: [2, 1]), viscosity: 0.1), Density(1)],
    "inlet": [Boundary(on: Side(XMin)), Pressure(7.4)], "outlet": [Boundary(on: Side(XMax)), Pressure(5)],
    "floor": [Boundary(on: Side(YMin))], "middle": [Probe(at: [1, 0.25])]"#;

fn velocity_error(simulation: &mut Simulation, exact: impl Fn([f64; 3]) -> [f64; 3]) -> f64 {
    let field = simulation.field("velocity").unwrap();
    let expected =
        field.positions.iter().flat_map(|&x| exact(x).into_iter().take(field.components));
    difference(&field.values, &expected.collect::<Vec<_>>())
}

#[test]
fn a_drop_of_pressure_drives_poiseuille_flow() {
    let flow = settle(1.0 / 16.0, CHANNEL);
    for (path, expected) in [
        ("outlet.flow_rate", 1.0),
        ("inlet.flow_rate", -1.0),
        ("middle.vx", 1.125),
        ("middle.p", 6.2),
        ("floor.fx", -1.2),
        ("floor.fy", 12.4),
    ] {
        assert_column(&flow, path, expected, if path == "floor.fx" { 0.04 } else { 0.01 });
    }
    assert_close(&flow.quantity("middle", "vorticity").unwrap(), &[-3.0], 0.01);
}

#[test]
fn half_a_channel_with_a_plane_of_symmetry_carries_half_of_that() {
    let half = edited(CHANNEL, "max: [2, 1]", "max: [2, 0.5]");
    let flow =
        settle(1.0 / 16.0, &format!(r#"{half}, "axis": [Boundary(on: Side(YMax)), Symmetry]"#));
    assert_column(&flow, "outlet.flow_rate", 0.5, 0.01);
}

#[test]
fn flow_between_turning_cylinders_converges_at_second_order() {
    let entities = r#""oil": [Fluid(shape: Difference([Ball(center: [0, 0], radius: 2), Named("shaft", Ball(center: [0, 0], radius: 1))]), viscosity: 1), Density(1)],
        "shaft": [Boundary(on: Surface("shaft")), Velocity(["-Y", "X"])]"#;
    let [coarse, fine] = [0.125, 0.0625].map(|spacing| {
        let mut flow = settle(spacing, entities);
        assert_column(&flow, "shaft.mz", 16.0 * PI / 3.0, 0.02);
        velocity_error(&mut flow, |[x, y, _]| {
            let turning = (4.0 / (x * x + y * y) - 1.0) / 3.0;
            [-y * turning, x * turning, 0.0]
        })
    });
    assert!(fine < 3e-3 && coarse > 3.3 * fine, "{coarse} and {fine}");
}

#[test]
fn so_does_flow_in_a_round_pipe() {
    let entities = r#""oil": [
        Fluid(shape: Cylinder(from: [0, 0, 0], to: [0, 0, 0.5], radius: 1), viscosity: 0.5), Density(2), Periodic([Z]), Acceleration([0, 0, 1])]"#;
    let [coarse, fine] = [1.0 / 6.0, 1.0 / 12.0].map(|spacing| {
        velocity_error(&mut settle(spacing, entities), |[x, y, _]| [0.0, 0.0, 1.0 - x * x - y * y])
    });
    assert!(fine < 5e-3 && coarse > 3.3 * fine, "{coarse} and {fine}");
}

/// The gradient of pressure is `sin t` over a height of 2, with a Womersley number of 4.
#[test]
fn a_pulsing_pressure_drives_womersley_flow() {
    let entities = r#""water": [Fluid(shape: Box(min: [0, -1], max: [1, 1]), viscosity: 0.0625), Density(1)],
        "inlet": [Boundary(on: Side(XMin)), Pressure("sin(t)")], "outlet": [Boundary(on: Side(XMax)), Pressure(0)]"#;
    let mut flow = solve(&scene(1.0 / 16.0, "Dynamic(until: 44.5)", entities), Precision::F32);
    let cosh = |x: f64| [x.cosh() * x.cos(), x.sinh() * x.sin()];
    let exact = |[_, y, _]: [f64; 3]| {
        let ([a, b], [c, d]) = (cosh(8f64.sqrt() * y), cosh(8f64.sqrt()));
        let [real, imaginary] = [a * c + b * d, b * c - a * d].map(|it| it / (c * c + d * d));
        [(real - 1.0) * 44.5f64.cos() - imaginary * 44.5f64.sin(), 0.0, 0.0]
    };
    let error = velocity_error(&mut flow, exact);
    assert!(error < 0.01 && flow.report().warnings().is_empty(), "{error}");
}

/// Schäfer and Turek's case 2D-1.
#[test]
fn a_cylinder_in_a_channel_has_the_published_drag() {
    let entities = r#""water": [Fluid(shape: Difference([Box(min: [0, 0], max: [1.2, 0.41]), Named("post", Ball(center: [0.2, 0.2], radius: 0.05))]), viscosity: 0.001), Density(1)],
        "inlet": [Boundary(on: Side(XMin)), Velocity(["1.2 * Y * (0.41 - Y) / 0.41^2", 0])],
        "outlet": [Boundary(on: Side(XMax)), Pressure(0)], "post": [Boundary(on: Surface("post"))]"#;
    assert_column(&settle(0.005, entities), "post.fx", -5.5795 * 0.002, 0.01);
}

fn cavity(reynolds: f64, run: &str) -> String {
    let entities = format!(
        r#""water": [Fluid(shape: Box(min: [0, 0], max: [1, 1]), viscosity: "1 / {reynolds}"), Density(1)],
        "lid": [Boundary(on: Side(YMax)), Velocity([1, 0])], "low": [Probe(at: [0.5, 0.1719])], "high": [Probe(at: [0.5, 0.8516])]"#
    );
    scene(1.0 / 64.0, run, &entities)
}

/// Botella and Peyret, Computers & Fluids 27 (1998).
#[test]
fn a_driven_cavity_has_the_published_velocities() {
    let flow = solve(&cavity(1000.0, "Static()"), Precision::F32);
    assert_close(&["low.vx", "high.vx"].map(|it| column(&flow, it)), &[-0.38857, 0.33722], 0.01);
}

#[test]
fn it_stays_stable_with_cells_that_are_far_too_large_and_says_so() {
    let flow = solve(&cavity(10000.0, "Dynamic(until: 20)"), Precision::F32);
    assert!(flow.report().notes().all(|it| it.0 != "retries") && note(&flow, "mach") < 0.08);
    assert_warns(&flow, &["Reynolds number of a cell"]);
}

#[test]
fn a_fluid_too_long_for_its_sound_says_how_to_mend_that() {
    let entities = r#""water": [Fluid(shape: Box(min: [0, 0], max: [30, 1]), viscosity: 0.01), Density(1)],
        "inlet": [Boundary(on: Side(XMin)), Velocity(["sin(20 * t)", 0])], "outlet": [Boundary(on: Side(XMax)), Pressure(0)]"#;
    let flow = solve(&scene(0.125, "Dynamic(until: 1)", entities), Precision::F32);
    assert_warns(&flow, &["compressibility", "mach:"]);
}

pub const ELBOW: &str = r#""oil": [Fluid(shape: Union([Cylinder(from: [0, 0, 0], to: [2, 0, 0], radius: 0.5), Cylinder(from: [1.4, 0, 0], to: [1.4, 1.5, 0], radius: 0.4)]), viscosity: 0.05), Density(1)],
    "inlet": [Boundary(on: Side(XMin)), Velocity(["sin(t) * (1 - 4 * (Y^2 + Z^2))", 0, 0])],
    "outlet": [Boundary(on: Side(YMax)), Pressure(0)], "bend": [Probe(at: [1.3, 0.2, 0.1])], "history": [History(every: 0.1)]"#;

#[test]
fn every_back_end_and_precision_gives_the_same_flow() {
    let (elbow, paths) = (
        scene(0.08, "Dynamic(until: 1)", ELBOW),
        ["outlet.flow_rate", "inlet.fx", "bend.vy", "bend.p"],
    );
    assert_same_on_gpu(&elbow, &paths);
    let (alone, mut shared) =
        (solve(&elbow, Precision::F64), crate::ranks::on::<3>(load(&elbow, Precision::F32)));
    shared.run().unwrap();
    paths.iter().for_each(|path| assert_column(&shared, path, column(&alone, path), 1e-4));
}

#[test]
fn a_steady_run_finds_rest_and_doubts_an_inlet_with_no_way_out() {
    let spun = r#""water": [Fluid(shape: Box(min: [0, 0], max: [1, 1]), viscosity: 0.1), Density(2), Acceleration(["X", 0])],
        "near": [Probe(at: [0.25, 0.5])], "far": [Probe(at: [0.75, 0.5])]"#;
    let rest = settle(0.05, spun);
    assert_close(&[column(&rest, "far.p") - column(&rest, "near.p")], &[0.5], 0.01);
    let pieces = r#""water": [Fluid(shape: Union([Box(min: [0, 0], max: [1, 1]), Box(min: [1.5, 0], max: [2.5, 1])]), viscosity: 0.1), Density(1)],
        "inlet": [Boundary(on: Side(XMin)), Velocity([1, 0])], "outlet": [Boundary(on: Side(XMax)), Pressure(0)]"#;
    assert_warns(&settle(0.1, pieces), &["out of balance"]);
}

#[test]
fn what_a_fluid_cannot_do_is_refused_at_its_place() {
    for (old, new, words) in [
        (", Density(1)", "", "no density"),
        ("viscosity: 0.1", "viscosity: 0", "viscosity"),
        ("viscosity: 0.1", "viscosity: 0.1, mach: 2", "mach"),
        ("max: [2, 1]", "max: [2, -1]", "Fluid of"),
        (
            "Density(1)",
            "Density(1), NeoHookean(mu: 1, lambda: 1)",
            "NeoHookean does not work with a Fluid",
        ),
        ("Density(1)", "Density(1), Axisymmetric", "Axisymmetric does not work with a Fluid"),
        ("Pressure(5)", "Fixed", "Fixed does not work with a Fluid"),
        ("Pressure(5)", "Pressure(5), Velocity([1, 0])", "several conditions"),
        ("Pressure(5)", r#"Velocity(["1 / (Y - Y)", 0])"#, "finite"),
    ] {
        assert_refused(&scene(0.125, "Static()", &edited(CHANNEL, old, new)), words);
    }
    let twins = ["a", "b"].map(|name| {
        format!(
            r#""{name}": [Fluid(shape: Ball(center: [0, 0], radius: 1), viscosity: 1), Density(1)]"#
        )
    });
    assert_refused(&scene(0.125, "Static()", &twins.join(", ")), "overlaps the Fluid");
    let closed = edited(&edited(CHANNEL, ", Pressure(5)", ""), "Pressure(7.4)", "Velocity([1, 0])");
    assert_refused(&scene(0.125, "Static()", &closed), "do not balance");
}
