//! What must hold exactly, or follows from a closed form.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{
    assert_close, assert_column, assert_same_on_gpu, column, displacement_error, edited, load,
    read, scene, settle, solve,
};

/// The stretch at which a plane neo-Hookean body with μ = λ = 1 has a nominal stress `s` all round.
fn equibiaxial_stretch(s: f64) -> f64 {
    let stress = |x: f64| x - 1.0 / x + (x.powi(4) - 1.0) / (2.0 * x);
    (0..60).fold(1.0, |x, _| x - (stress(x) - s) * 1e-6 / (stress(x + 1e-6) - stress(x)))
}

const POLYGON: &str =
    "Polygon([[0.11, 0.02], [0.93, 0.31], [0.71, 0.88], [0.45, 0.6], [-0.08, 0.67]])";

#[test]
fn a_turned_polygon_passes_the_patch_test() {
    let stretch = equibiaxial_stretch(0.4);
    // The same uniform state, reached by each kind of load.
    for load in ["NominalPressure(-0.4)".to_string(), format!("Pressure({})", -0.4 / stretch)] {
        let scene = format!(
            r#"(lattice: (spacing: 0.03), run: Static(tolerance: 1e-9), entities: {{
                "body": [Body(shape: Named("all", {POLYGON})), NeoHookean(mu: 1, lambda: 1)],
                "skin": [Boundary(on: Surface("all")), {load}],
                "root": [Boundary(on: Where("Y < 0.02 + (X - 0.11) * 0.29 / 0.82 + 1e-9")),
                    Displacement(["{0} * X", "{0} * Y"])],
            }})"#,
            stretch - 1.0
        );
        let error = displacement_error(&mut solve(&scene, Precision::F64), |x| {
            x.map(|x| (stretch - 1.0) * x)
        });
        assert!(error < 1e-6, "{load}: {error:e}");
    }
}

#[test]
fn a_free_body_keeps_its_momentum() {
    // With equal masses, the sum of the velocities is the momentum.
    let scene = r#"(lattice: (cells: 40), run: Dynamic(until: 3), entities: {
        "body": [Body(shape: Difference([Ball(center: [0, 0], radius: 1), Ball(center: [0.2, 0.1], radius: 0.4)])),
            NeoHookean(mu: 1, lambda: 2), Density(1), Scheme(thin_mass: false),
            InitialVelocity(["0.3 + 0.2 * Y^2", "0.1 * sin(3 * X) - 0.2"])],
    })"#;
    let mut simulation = load(scene, Precision::F64);
    let momentum = |simulation: &mut Simulation| {
        let velocity = simulation.field("velocity").unwrap().values;
        [0, 1].map(|axis| velocity.iter().skip(axis).step_by(2).sum::<f64>())
    };
    let before = momentum(&mut simulation);
    simulation.run().unwrap();
    assert_eq!(simulation.clock().time(), 3.0);
    assert_close(&momentum(&mut simulation), &before, 1e-11);
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let result = |threads: usize| {
        let mut simulation = load(&read("tests/scenes/spherical_shell.ron"), Precision::F32);
        simulation.set_parameter("n", 28).unwrap();
        simulation.options().threads = Some(threads);
        simulation.run().unwrap();
        (
            simulation.field("displacement").unwrap().values,
            simulation.quantity("load", "moment").unwrap(),
        )
    };
    assert!(result(1) == result(2));
}

const BAR: &str = r#"(lattice: (spacing: "1 mm"), run: Static(), entities: {
    "bar": [Body(shape: Box(min: [0, 0, 0], max: ["20 mm", "6 mm", "6 mm"])),
        SaintVenantKirchhoff(young: "200 GPa", poisson: 0), Density(7850)],
    "clamp": [Boundary(on: Side(XMin)), Fixed],
    "end": [Boundary(on: Side(XMax)), Traction([2000, 0, 0])],
    "tip": [Probe(at: ["20 mm", "6 mm", 0])],
})"#;

#[test]
fn single_precision_keeps_a_strain_of_1e_8() {
    let simulation = solve(BAR, Precision::F32);
    assert_close(&simulation.quantity("tip", "displacement").unwrap(), &[2e-10, 0.0, 0.0], 1e-4);
    assert_close(&simulation.quantity("tip", "von_mises").unwrap(), &[2000.0], 1e-3);
    assert_close(&simulation.quantity("clamp", "force").unwrap(), &[-0.072, 0.0, 0.0], 1e-6);
    assert_close(&simulation.quantity("clamp", "moment").unwrap(), &[0.0, -2.16e-4, 2.16e-4], 1e-5);
}

#[test]
fn saint_venant_kirchhoff_follows_its_closed_form() {
    // With no lateral contraction, P = E λ (λ² - 1) / 2.
    let simulation = solve(
        &edited(BAR, "Traction([2000, 0, 0])", r#"Displacement(["4 mm", 0, 0])"#),
        Precision::F32,
    );
    let force = 200e9 * 1.2 * (1.44 - 1.0) / 2.0 * 36e-6;
    assert_close(&simulation.quantity("end", "force").unwrap(), &[force, 0.0, 0.0], 1e-4);
}

#[test]
fn a_spatial_traction_acts_on_the_deformed_area() {
    let scene = r#"(lattice: (cells: 48), run: Static(), entities: {
        "disc": [Body(shape: Named("all", Ball(center: [0, 0], radius: 1))), NeoHookean(mu: 1, lambda: 1)],
        "skin": [Boundary(on: Surface("all")), SpatialTraction(["s * X / hypot(X, Y)", "s * Y / hypot(X, Y)"])],
        "rim": [Probe(at: [0, 1])],
    })"#;
    let stretch = equibiaxial_stretch(0.5);
    let simulation =
        solve(&scene.replace("s * ", &format!("{} * ", 0.5 / stretch)), Precision::F32);
    assert_close(&simulation.quantity("rim", "displacement").unwrap(), &[0.0, stretch - 1.0], 1e-3);
    assert_close(&simulation.quantity("disc", "volume").unwrap(), &[PI], 1e-3);
}

#[test]
fn a_support_carries_the_inertia_of_what_it_moves() {
    // A stiff block, shaken slowly, moves as a whole.
    let scene = r#"(lattice: (cells: 16), run: Dynamic(until: 1.5), entities: {
        "block": [Body(shape: Box(min: [0, 0], max: [1, 1])), NeoHookean(mu: 4000, lambda: 0), Density(2)],
        "base": [Boundary(on: Side(XMin)), Displacement(["0.01 * t^4", 0])],
    })"#;
    let force = solve(scene, Precision::F64).quantity("base", "force").unwrap();
    assert_close(&force, &[2.0 * 0.12 * 1.5 * 1.5, 0.0], 1e-2);
}

#[test]
fn the_lattice_speeds_up_as_the_body_stiffens() {
    let scene = r#"(lattice: (cells: 20), run: Dynamic(until: 40), entities: {
        "block": [Body(shape: Named("all", Box(min: [0, 0], max: [1, 1]))), NeoHookean(mu: 1, lambda: 1), Density(1), Damping(8)],
        "ramp": [Ramp(Smooth(duration: 25))],
        "skin": [Boundary(on: Surface("all")), Displacement(["-0.7 * X", 0]), Follows("ramp")],
    })"#;
    let mut simulation = load(scene, Precision::F32);
    simulation.setup().unwrap();
    let first = simulation.clock().dt();
    simulation.run().unwrap();
    assert!(simulation.clock().dt() < 0.5 * first && simulation.clock().time() == 40.0);
    let error = displacement_error(&mut simulation, |x| [-0.7 * x[0], 0.0, 0.0]);
    assert!(error < 1e-4, "{error:e}");
}

#[test]
fn a_run_that_blows_up_is_tried_again() {
    // With no numerical damping at the surface, the first attempt is unstable.
    let scene = edited(
        &read("tests/scenes/rubber_plate.ron"),
        "Density(",
        "Scheme(omega: 2, correction: false), Density(",
    );
    let mut simulation = load(&scene, Precision::F32);
    simulation.set_parameter("cells", 24).unwrap();
    simulation.run().unwrap();
    assert!(simulation.report().notes().any(|(name, count)| name == "retries" && count > 0.0));
    // Finite elements give 0.690087 times the shear modulus and the width.
    assert_close(&simulation.quantity("grip", "force").unwrap(), &[69.0087, 0.0], 3e-2);
}

#[test]
fn loose_pieces_do_not_keep_a_run_from_settling() {
    let scene = r#"(lattice: (spacing: 0.025), run: Static(), entities: {
        "body": [Body(shape: Union([Box(min: [0, 0], max: [1, 1]), Box(min: [1.1, 0.5], max: [1.2, 0.6]), Ball(center: [1.11, 0.21], radius: 0.02)])),
            NeoHookean(mu: 1, lambda: 1), Density(1), Acceleration([0, -0.1])],
        "floor": [Boundary(on: Side(YMin)), Fixed],
    })"#;
    let simulation = solve(scene, Precision::F32);
    assert_close(&simulation.quantity("floor", "force").unwrap(), &[0.0, 0.1], 1e-4);
    let warnings = simulation.report().warnings().join("\n");
    assert!(
        ["speck", "2 separate pieces", "take no load"].iter().all(|words| warnings.contains(words)),
        "{warnings}"
    );
}

#[test]
fn pressure_in_a_closed_cavity_with_sharp_corners_has_no_net_force() {
    for spacing in [0.05, 0.04999995, 0.05000005] {
        let part = settle(
            spacing,
            r#"
            "box": [Body(shape: Difference([Box(min: [0, 0], max: [1.5, 1]), Named("hole", Box(min: [0.2, 0.2], max: [1.2, 0.7]))])),
                NeoHookean(mu: 1, lambda: 2)],
            "root": [Boundary(on: Side(XMin)), Fixed], "air": [Boundary(on: Surface("hole")), Pressure(0.08)]"#,
        );
        let net = ["air.fx", "air.fy"].map(|path| column(&part, path));
        assert!(net[0].hypot(net[1]) < 1e-6, "{net:?} at a spacing of {spacing}");
    }
}

#[test]
fn a_spinning_plate_far_from_the_origin_deforms_as_at_it() {
    let plate = |x: f64| {
        let at = |along: f64, across: f64| [x + along, across - x];
        let entities = format!(
            r#""plate": [Body(shape: Difference([Box(min: {:?}, max: {:?}), Ball(center: {:?}, radius: 0.23)])),
                NeoHookean(young: 1, poisson: 0.35), Density(1), Centrifugal(angular_velocity: 0.2, about: {:?})],
            "root": [Boundary(on: Side(XMin)), Displacement(["0.1 * (Y + {x})", 0])],
            "tip": [Probe(at: {:?})]"#,
            at(0.0, 0.0),
            at(2.0, 1.0),
            at(1.13, 0.47),
            at(-0.2, 0.1),
            at(1.8, 0.8),
        );
        scene(0.0625, "Static()", &entities)
    };
    let [near, far] = [0.0, 6e5].map(|x| solve(&plate(x), Precision::F32));
    for path in ["tip.ux", "tip.uy"] {
        assert_column(&far, path, column(&near, path), 1e-4);
    }
    assert_same_on_gpu(&plate(6e5), &["tip.ux", "tip.uy"]);
}

#[test]
fn a_shorter_time_step_leaves_a_settled_cavity_alone() {
    let entities = r#""ring": [Body(shape: Difference([Ball(center: [0, 0], radius: 2), Named("hole", Ball(center: [0, 0], radius: 1))])),
            NeoHookean(mu: 1, lambda: 4), Density(1), Damping(2), Scheme(lattice_speed: 120)],
        "rise": [Ramp(Smooth(duration: 2))],
        "air": [Boundary(on: Surface("hole")), Pressure(0.3), Follows("rise"), CavityVolume()]"#;
    let simulation = solve(&scene(0.125, "Dynamic(until: 30)", entities), Precision::F32);
    // The radial equation of equilibrium gives this volume. Its growth must hold to half a per cent.
    assert_column(&simulation, "air.cavity_volume", 5.2946, 2e-3);
}
