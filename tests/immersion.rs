//! Solids in a fluid.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{
    assert_close, assert_column, assert_refused, assert_same_on_gpu, assert_warns, column, edited,
    load, quantity, read, scene, solve,
};

fn run(spacing: f64, until: f64, entities: &str) -> Simulation {
    solve(&scene(spacing, &format!("Dynamic(until: {until})"), entities), Precision::F32)
}

/// A flap on the floor of a channel.
pub fn flap(density: f64) -> String {
    format!(
        r#""water": [Fluid(shape: Box(min: [0, 0], max: [2, 1]), viscosity: 0.05), Density(1)],
        "inlet": [Of("water"), Boundary(on: Side(XMin)), Velocity(["4 * Y * (1 - Y) * sin(pi / 2 * min(t, 1))^2", 0])],
        "outlet": [Of("water"), Boundary(on: Side(XMax)), Pressure(0)],
        "flap": [Body(shape: Box(min: [0.7, 0], max: [0.95, 0.5])), NeoHookean(mu: 100, lambda: 200), Density({density})],
        "root": [Of("flap"), Boundary(on: Side(YMin)), Fixed], "tip": [Of("flap"), Probe(at: [0.8, 0.5])], "history": [History(every: 0.05)]"#
    )
}

#[test]
fn a_steady_bend_does_not_depend_on_the_density_and_its_root_bears_the_drag() {
    let [equal, light] = [1.0, 0.02].map(|density| run(0.05, 5.0, &flap(density)));
    for path in ["tip.ux", "flap.fluid_fx"] {
        assert_column(&light, path, column(&equal, path), 0.02);
    }
    assert_column(&equal, "root.fx", -column(&equal, "flap.fluid_fx"), 0.02);
    assert_column(&equal, "outlet.flow_rate", 2.0 / 3.0, 0.01);
}

/// Turek and Hron's FSI1, with four cells across the flag.
#[test]
fn a_flag_in_a_slow_wake_has_the_published_drag_and_lift() {
    let flag = edited(&read("scenes/flag.ron"), "viscosity: 1", "viscosity: 1, mach: 0.15");
    let mut flag = load(&edited(&flag, "max: [2.5, 0.41]", "max: [1.2, 0.41]"), Precision::F32);
    for (name, value) in [("speed", 0.2), ("density", 1000.0), ("spacing", 0.005), ("end", 8.0)] {
        flag.set_parameter(name, value).unwrap();
    }
    flag.run().unwrap();
    let whole = |axis: &str| {
        column(&flag, &format!("flag.fluid_f{axis}")) - column(&flag, &format!("post.f{axis}"))
    };
    assert_close(&[whole("x")], &[14.295], 0.02);
    assert_close(&[whole("y")], &[0.7638], 0.04);
    assert_column(&flag, "tip.uy", 8.209e-4, 0.08);
}

#[test]
fn a_disc_shares_its_momentum_with_a_periodic_fluid() {
    let entities = r#""water": [Fluid(shape: Box(min: [0, 0], max: [1, 1]), viscosity: 0.1), Density(1), Periodic([X, Y])],
        "disc": [Body(shape: Ball(center: [0.4, 0.45], radius: 0.2)), NeoHookean(mu: 20, lambda: 20), Density(1), InitialVelocity([0.4, 0.2])],
        "center": [Of("disc"), Probe(at: [0.4, 0.45])], "far": [Of("water"), Probe(at: [0.9, 0.9])]"#;
    let (after, share) = (run(1.0 / 40.0, 2.5, entities), PI * 0.04);
    for probe in ["center", "far"] {
        assert_close(&quantity(&after, probe, "velocity"), &[0.4 * share, 0.2 * share], 0.02);
    }
}

/// Between concentric cylinders with radii of 1 and 3, the added mass is 1.25 times that of the displaced fluid.
#[test]
fn a_light_disc_starts_to_rise_against_its_added_mass() {
    let entities = r#""water": [Fluid(shape: Ball(center: [0, 0], radius: 3), viscosity: 2e-4, mach: 0.04), Density(1), Acceleration([0, "-0.1 * sin(pi * t)^2"])],
        "disc": [Body(shape: Ball(center: [0, 0], radius: 1)), NeoHookean(mu: 300, lambda: 300), Density(0.5), Acceleration([0, "-0.1 * sin(pi * t)^2"])],
        "center": [Of("disc"), Probe(at: [0, 0])]"#;
    let [coarse, fine] =
        [0.1, 0.05].map(|spacing| quantity(&run(spacing, 1.0, entities), "center", "velocity")[1]);
    // A boundary layer that is thinner than a cell gives an error of first order.
    assert_close(&[2.0 * fine - coarse], &[0.05 * (1.0 - 0.5) / (0.5 + 1.25)], 0.04);
}

#[test]
fn a_plate_has_next_to_no_lift_wherever_it_lies_in_a_cell() {
    for shift in [0.2, 0.4] {
        let entities = format!(
            r#""water": [Fluid(shape: Box(min: [0, 0], max: [60, 30]), viscosity: 1, mach: 0.1), Density(1), Periodic([Y]), InitialVelocity([1, 0])],
            "inlet": [Of("water"), Boundary(on: Side(XMin)), Velocity([1, 0])], "outlet": [Of("water"), Boundary(on: Side(XMax)), Pressure(0)],
            "plate": [Body(shape: Box(min: [15, "12 + {shift}"], max: [35, "18 + {shift}"])), NeoHookean(mu: 1e6, lambda: 1e6), Density(1e5)],
            "hold": [Of("plate"), Boundary(on: Where("X > 0")), Fixed]"#
        );
        let force = quantity(&run(1.0, 200.0, &entities), "plate", "fluid_force");
        assert!(force[1].abs() < 1e-3 * force[0], "{force:?}");
    }
}

#[test]
fn a_disc_sinks_onto_a_seat_which_then_bears_its_weight_less_its_buoyancy() {
    let entities = r#""water": [Fluid(shape: Box(min: [-1, 0], max: [1, 1.6]), viscosity: 0.2), Density(1), Acceleration([0, -2])],
        "top": [Of("water"), Boundary(on: Side(YMax)), Pressure(0)],
        "disc": [Body(shape: Ball(center: [0, 0.8], radius: 0.4)), NeoHookean(mu: 100, lambda: 100), Density(4), Acceleration([0, -2])],
        "seat": [Body(shape: Box(min: [-0.6, 0], max: [0.6, 0.3])), NeoHookean(mu: 100, lambda: 100), Density(4)],
        "floor": [Of("seat"), Boundary(on: Side(YMin)), Fixed], "touch": [Contact(between: ["disc", "seat"])], "center": [Of("disc"), Probe(at: [0, 0.8])]"#;
    let rest = run(0.05, 4.0, entities);
    assert_close(&[column(&rest, "touch.fy").abs()], &[3.0 * 2.0 * PI * 0.16], 0.1);
    assert_column(&rest, "center.uy", -0.12, 0.15);
}

pub const POST: &str = r#""water": [Fluid(shape: Box(min: [0, 0, 0], max: [1.5, 1, 1]), viscosity: 0.05), Density(1)],
    "inlet": [Of("water"), Boundary(on: Side(XMin)), Velocity(["t * 16 * Y * (1 - Y) * Z * (1 - Z)", 0, 0])],
    "outlet": [Of("water"), Boundary(on: Side(XMax)), Pressure(0)],
    "flap": [Body(shape: Cylinder(from: [0.6, 0.45, 0], to: [0.6, 0.45, 0.6], radius: 0.2)), NeoHookean(mu: 5, lambda: 5), Density(1)],
    "root": [Of("flap"), Boundary(on: Side(ZMin)), Fixed], "tip": [Of("flap"), Probe(at: [0.6, 0.45, 0.6])], "history": [History(every: 0.05)]"#;

#[test]
fn every_back_end_and_precision_bends_a_solid_alike() {
    let paths = ["tip.ux", "flap.fluid_fx", "outlet.flow_rate"];
    for scene in
        [scene(0.05, "Dynamic(until: 0.4)", &flap(1.0)), scene(0.1, "Dynamic(until: 0.5)", POST)]
    {
        assert_same_on_gpu(&scene, &paths);
        let (alone, mut shared) =
            (solve(&scene, Precision::F64), crate::ranks::on::<3>(load(&scene, Precision::F32)));
        shared.run().unwrap();
        paths.iter().for_each(|path| assert_column(&shared, path, column(&alone, path), 5e-4));
    }
}

#[test]
fn a_solid_that_the_fluid_cannot_see_is_warned_of() {
    let hair =
        edited(&flap(1.0), "max: [0.95, 0.5]))", "max: [0.72, 0.5])), Lattice(spacing: 0.005)");
    let hair = edited(&hair, "[0.8, 0.5]", "[0.7, 0.5]");
    assert_warns(&run(0.05, 0.01, &hair), &["covers no node"]);
}

#[test]
fn so_are_an_obstacle_in_the_flow_and_a_solid_that_leaves_through_a_wall() {
    let entities = r#""water": [Fluid(shape: Box(min: [0, 0], max: [1, 1]), viscosity: 0.01), Density(1)], "top": [Of("water"), Boundary(on: Side(YMax)), Pressure(0)],
        "disc": [Body(shape: Ball(center: [0.5, 0.3], radius: 0.2)), NeoHookean(mu: 1e4, lambda: 1e4), Density(100), InitialVelocity([0, -1])],
        "peg": [Of("disc"), Obstacle(shape: Ball(center: [0.2, 0.8], radius: 0.1))]"#;
    let fallen = run(0.05, 0.3, entities);
    assert_warns(&fallen, &["passed through the boundary"]);
    assert_warns(&fallen, &["flows through the Obstacle"]);
}

#[test]
fn a_static_run_contact_with_a_fluid_and_a_velocity_on_a_solid_are_refused() {
    assert_refused(&scene(0.05, "Static()", &flap(1.0)), "Static() does not work");
    let touching = format!(r#"{}, "touch": [Contact(between: ["flap", "water"])]"#, flap(1.0));
    assert_refused(&scene(0.05, "Dynamic(until: 1)", &touching), "Contact does not work");
    let moved = edited(&flap(1.0), "Fixed", "Velocity([1, 0])");
    assert_refused(&scene(0.05, "Dynamic(until: 1)", &moved), "only on a Fluid");
}
