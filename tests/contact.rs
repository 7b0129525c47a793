//! Contact against Hertz's and Coulomb's laws.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{
    Workshop, assert_close, assert_column, assert_refused, assert_same_on_gpu, column, edited,
    load, read, scene, settle, solve,
};

/// The plane-strain modulus for a unit Young's modulus.
const MODULUS: f64 = 1.0 / 0.91;

#[test]
fn a_cylinder_between_plates_has_hertzs_force() {
    let half_width: f64 = 0.16;
    let force = PI * MODULUS * half_width * half_width / 4.0;
    let approach = force / (PI * MODULUS) * (2.0 * (4.0 / half_width).ln() - 1.0);
    let simulation = settle(
        1.0 / 80.0,
        &format!(
            r#""disc": [Body(shape: Intersection([Ball(center: [0, 0], radius: 1), Box(min: [0, 0], max: [2, 2])])), LinearElastic(young: 1, poisson: 0.3)],
        "left": [Boundary(on: Side(XMin)), Symmetry], "below": [Boundary(on: Side(YMin)), Symmetry],
        "plate": [Obstacle(shape: Box(min: [-1, 1], max: [2, 2]), motion: (translation: [0, -{approach}]))]"#
        ),
    );
    assert_column(&simulation, "plate.fy", -0.5 * force, 0.03);
    assert_column(&simulation, "below.fy", 0.5 * force, 0.03);
    assert_column(&simulation, "plate.contact_area", half_width, 0.1);
    assert_column(&simulation, "plate.max_contact_pressure", 0.5 * MODULUS * half_width, 0.06);
}

#[test]
fn a_sphere_on_a_half_space_has_hertzs_force() {
    // The contact has a radius of 1. Boussinesq's displacement stands for the rest of the half-space.
    let (radius, r) = (100.0, "hypot(hypot(X, Y), Z)");
    let force = 4.0 * MODULUS / (3.0 * radius);
    let size = force * 1.3 / (2.0 * PI);
    let outwards = format!("{size} * (-Z / {r}^3 - 0.4 / ({r} * ({r} - Z)))");
    let simulation = settle(
        0.1,
        &format!(
            r#""ground": [Body(shape: Box(min: [0, 0, -2.8], max: [2.8, 2.8, 0])), LinearElastic(young: 1, poisson: 0.3)],
        "x": [Boundary(on: Side(XMin)), Symmetry], "y": [Boundary(on: Side(YMin)), Symmetry],
        "far": [Boundary(on: Or([Side(XMax), Side(YMax), Side(ZMin)])),
            Displacement(["X * {outwards}", "Y * {outwards}", "-{size} * (Z^2 / {r}^3 + 1.4 / {r})"])],
        "ball": [Boundary(on: Side(ZMax)), Obstacle(shape: Ball(center: [0, 0, {radius}], radius: {radius}), motion: (translation: [0, 0, "-1 / {radius}"]))]"#
        ),
    );
    assert_column(&simulation, "ball.fz", -0.25 * force, 0.03);
    assert_column(&simulation, "ball.contact_area", 0.25 * PI, 0.15);
}

fn rubbed(shift: f64) -> String {
    format!(
        r#""pad": [Body(shape: Box(min: [0, 0], max: [1, 0.5])), NeoHookean(young: 1, poisson: 0), Density(1), Periodic([X])],
        "base": [Boundary(on: Side(YMin)), Fixed],
        "plate": [Obstacle(shape: Box(min: [-5, 0.5], max: [5, 1]), friction: 0.3, motion: (translation: [{shift}, -0.02]))]"#
    )
}

#[test]
fn a_plate_sticks_and_then_slides_by_coulombs_law() {
    let stuck = settle(1.0 / 32.0, &rubbed(0.005));
    assert_column(&stuck, "plate.fx", 0.5 * 0.005 / 0.5, 0.1);
    let sliding = settle(1.0 / 32.0, &rubbed(0.3));
    assert_close(&[column(&sliding, "plate.fx")], &[-0.3 * column(&sliding, "plate.fy")], 0.02);
}

#[test]
fn a_ball_rests_on_the_floor_with_its_weight_and_bounces_off_it() {
    let ball = |more: &str| {
        format!(
            r#""ball": [Body(shape: Ball(center: [0, 0.52], radius: 0.5)), NeoHookean(young: 1, poisson: 0.3), Density(1), {more}],
        "floor": [Obstacle(shape: Box(min: [-2, -1], max: [2, 0]))], "middle": [Probe(at: [0, 0.52])]"#
        )
    };
    assert_column(
        &settle(1.0 / 24.0, &ball("Acceleration([0, -0.05])")),
        "floor.fy",
        0.05 * PI / 4.0,
        2e-3,
    );
    let bounced = solve(
        &scene(1.0 / 24.0, "Dynamic(until: 7)", &ball("InitialVelocity([0, -0.05])")),
        Precision::F32,
    );
    assert_column(&bounced, "middle.vy", 0.05, 0.15);
}

#[test]
fn an_o_ring_squeezed_by_a_quarter_has_the_force_of_finite_elements() {
    let simulation = solve(&read("scenes/o_ring.ron"), Precision::F32);
    // From tests/peers/examples.py, with no friction.
    assert_column(&simulation, "lid.fy", -5.057, 0.02);
    assert_column(&simulation, "seat.fy", 5.057, 0.02);
    assert_eq!(simulation.report().warnings(), &[] as &[String]);
}

#[test]
fn an_obstacle_that_starts_inside_the_body_is_a_fit_at_rest_and_is_refused_in_motion() {
    let starting_at = |height: f64| rubbed(0.0).replace("[-5, 0.5]", &format!("[-5, {height}]"));
    // A neo-Hookean bar with no Poisson's ratio, at a stretch of 0.8.
    assert_column(&settle(0.05, &starting_at(0.42)), "plate.fy", 0.5 * (0.8 - 1.0 / 0.8), 5e-3);
    assert_refused(&scene(0.05, "Dynamic(until: 1)", &starting_at(0.42)), "overlaps the body");
    assert_refused(&scene(0.05, "Static()", &starting_at(0.3)), "too deeply");
}

#[test]
fn an_o_ring_of_true_rubber_has_a_smooth_pressure_near_hertzs() {
    let ring = r#""ring": [Body(shape: Ball(center: [0, 1], radius: 1)), IsochoricNeoHookean(mu: 1, poisson: 0.5)],
        "seat": [Obstacle(shape: Box(min: [-5, -1], max: [5, 0]))],
        "lid": [Obstacle(shape: Box(min: [-5, 2], max: [5, 3]), motion: (translation: [0, -0.2]))]"#;
    let simulation = settle(1.0 / 16.0, ring);
    let [force, area] = ["seat.fy", "seat.contact_area"].map(|path| column(&simulation, path));
    assert_column(&simulation, "seat.max_contact_pressure", (4.0 * force / PI).sqrt(), 0.05);
    assert_column(&simulation, "seat.mean_contact_pressure", force / area, 1e-6);
    assert_column(&simulation, "seat.max_contact_pressure", 4.0 / PI * force / area, 0.05);
}

#[test]
fn a_smooth_plate_on_a_sharp_rim_leaves_a_cylinder_uniform() {
    let plug = r#""plug": [Body(shape: Box(min: [0, 0], max: [1, 1])), Axisymmetric, IsochoricNeoHookean(mu: 1, poisson: 0.5)],
        "base": [Boundary(on: Side(YMin)), Symmetry],
        "plate": [Obstacle(shape: Box(min: [-1, 1], max: [3, 2]), motion: (translation: [0, -0.35]))]"#;
    let (simulation, stretch) = (settle(0.05, plug), 0.65);
    assert_column(&simulation, "plate.contact_area", PI / stretch, 5e-3);
    assert_column(
        &simulation,
        "plate.max_contact_pressure",
        1.0 / stretch - stretch * stretch,
        0.01,
    );
}

#[test]
fn a_plate_under_a_force_sinks_until_the_body_bears_that() {
    let driven = edited(&rubbed(0.0), "motion: (translation: [0, -0.02])", "force: [0, -0.225]");
    let simulation = settle(0.05, &edited(&driven, "[-5, 0.5]", "[-5, 0.6]"));
    assert_column(&simulation, "plate.fy", -0.225, 1e-3);
    assert_column(&simulation, "plate.ty", -0.1 - 0.2 * 0.5, 3e-3);
    assert_refused(&scene(0.05, "Dynamic(until: 1)", &driven), "mass");
}

#[test]
fn a_heavy_plate_that_drops_on_a_pad_swings_as_on_a_spring() {
    let dropped = edited(
        &rubbed(0.0),
        "motion: (translation: [0, -0.02])",
        "mass: 50, velocity: [0, -0.002]",
    );
    // The pad has a stiffness of 2, and a third of its mass of 0.5 moves along.
    let frequency = (2.0f64 / (50.0 + 0.5 / 3.0)).sqrt();
    let after = |phase: f64| {
        solve(
            &scene(0.05, &format!("Dynamic(until: {})", phase / frequency), &dropped),
            Precision::F32,
        )
    };
    assert_column(&after(0.5 * PI), "plate.ty", -0.002 / frequency, 0.02);
    assert_column(&after(1.5 * PI), "plate.vy", 0.002, 0.02);
}

#[test]
fn oil_presses_on_a_seal_as_far_as_its_two_lines_of_contact() {
    let shop = Workshop::new();
    shop.piola("new seal", 0);
    shop.piola("run seal.ron --out o --set cells=24 --set friction=0 --threads 1", 0);
    let summary = shop.summary("o");
    let value = |entity: &str, name: &str| &summary["entities"][entity][name];
    // Whatever the ring's shape, the oil pushes on the annulus between the groove and the bore.
    let thrust = 3.0 * PI * (12.83 * 12.83 - 100.0);
    assert_close(
        &[
            value("oil", "force")[1].as_f64().unwrap(),
            value("groove", "force")[1].as_f64().unwrap(),
        ],
        &[thrust, -thrust],
        5e-3,
    );
    assert!(value("bore", "max_contact_pressure").as_f64().unwrap() > 4.0);
    assert_eq!(summary["warnings"].as_array().unwrap().len(), 0);
    for file in ["bore_contact.png", "fields_obstacles.pvd", "fields_obstacles_groove_0000.vtu"] {
        assert!(shop.path("o").join(file).exists(), "{file}");
    }
    assert_refused(
        &edited(
            &read("scenes/seal.ron"),
            "Axisymmetric",
            "Axisymmetric, Density(1e-9), Modes(count: 1)",
        ),
        "contact",
    );
}

#[test]
fn friction_agrees_on_both_back_ends() {
    let entities = rubbed(0.1).replace("-0.02]))", r#"-0.02])), Follows("push")"#)
        + r#", "push": [Ramp(Smooth(duration: 2))]"#;
    assert_same_on_gpu(&scene(0.1, "Dynamic(until: 1.5)", &entities), &["plate.fx", "plate.fy"]);
}

#[test]
fn a_fixed_lattice_speed_that_contact_outruns_brings_a_warning() {
    let entities = rubbed(0.0).replace("Density(1)", "Density(1), Scheme(lattice_speed: 4)");
    let mut simulation = load(&scene(0.1, "Static()", &entities), Precision::F32);
    simulation.setup().unwrap();
    assert!(simulation.report().warnings()[0].contains("too low for its contact"));
}
