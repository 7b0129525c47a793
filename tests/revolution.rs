//! Bodies of revolution on the plane lattice.

use std::f64::consts::PI;

use fastrand::Rng;
use piola::prelude::*;

use crate::support::{
    assert_close, assert_column, assert_refused, assert_same_on_gpu, column, hollow_ball, load,
    scene, settle,
};

const BALL: &str = "Body(shape: Intersection([Ball(center: [0, 0], radius: 1), Box(min: [0, -2], max: [2, 2])])), Axisymmetric";
const CYLINDER: &str = "Body(shape: Box(min: [0, 0], max: [1, 2])), Axisymmetric";
const SCHEMES: [&str; 2] = ["Scheme()", "Scheme(correction: false)"];

#[test]
fn a_hollow_ball_has_lames_solution_and_the_measures_of_the_whole() {
    for scheme in SCHEMES {
        let entities = format!(
            r#""shell": [{}, LinearElastic(mu: 1, lambda: 1), {scheme}, Energies], "air": [Boundary(on: Surface("cavity")), Pressure(1e-4), CavityVolume()],
            "equator": [Probe(at: [1, 0])], "pole": [Probe(at: [0, 2])]"#,
            hollow_ball(2.0)
        );
        let (simulation, radial) =
            (settle(0.04, &entities), |r: f64| 1e-4 / 7.0 * (r / 5.0 + 2.0 / (r * r)));
        for (path, expected) in [
            ("equator.ux", radial(1.0)),
            ("pole.uy", radial(2.0)),
            ("shell.volume", 28.0 / 3.0 * PI),
            ("air.area", 4.0 * PI),
            ("air.cavity_volume", 4.0 / 3.0 * PI),
            ("shell.strain_energy", 2e-4 * PI * radial(1.0)),
        ] {
            assert_column(&simulation, path, expected, 5e-3);
        }
        assert_column(&simulation, "equator.szz", 5e-4 / 7.0, 3e-2);
        assert_eq!(simulation.report().warnings(), [""; 0]);
    }
}

#[test]
fn a_cylinder_is_stretched_spun_and_pulled_by_a_sleeve() {
    for scheme in SCHEMES {
        let cylinder = |body: &str, top: &str| {
            settle(
                0.08,
                &format!(
                    r#""rod": [{CYLINDER}, LinearElastic(young: 1, poisson: 0.3), Density(1), {scheme}, {body}], "rim": [Probe(at: [1, 1])],
                "foot": [Boundary(on: Side(YMin)), Symmetry], "top": [Boundary(on: Side(YMax)), {top}]"#
                ),
            )
        };
        let stretched = cylinder("", "Force([0, 0.01])");
        assert_close(
            &["rim.ux", "top.uy", "foot.fy"].map(|it| column(&stretched, it)),
            &[-0.003 / PI, 0.02 / PI, -0.01],
            3e-3,
        );
        assert_column(
            &cylinder("Centrifugal(angular_velocity: 0.03)", "Symmetry"),
            "rim.ux",
            9e-4 * 1.3 * 0.4 / 4.0,
            3e-3,
        );
        let pulled = cylinder("Acceleration([0, -1e-3])", "RigidSleeve(force: [0, 0.01])");
        assert_close(
            &["top.fy", "foot.fy"].map(|it| column(&pulled, it)),
            &[0.01, 2e-3 * PI - 0.01],
            3e-3,
        );
    }
}

#[test]
fn a_ball_that_makes_heat_has_its_temperature_and_its_stress() {
    let entities = format!(
        r#""ball": [{BALL}, Conductivity(1), HeatSource(6), InitialTemperature(0), LinearElastic(young: 1, poisson: 0.3),
        ThermalExpansion(coefficient: 1e-4, reference: 0)], "skin": [Boundary(on: Where("1 > 0")), CONDITION],
        "middle": [Probe(at: [0, 0])], "rim": [Probe(at: [1, 0])]"#
    );
    for (condition, surface) in
        [("Temperature(0)", 0.0), ("Convection(coefficient: 4, ambient: 0)", 0.5)]
    {
        let simulation = settle(0.04, &entities.replace("CONDITION", condition));
        for (path, expected) in [
            ("middle.temperature", 1.0 + surface),
            ("skin.heat_flow", -8.0 * PI),
            ("rim.ux", (0.4 + surface) * 1e-4),
        ] {
            assert_column(&simulation, path, expected, 3e-3);
        }
        assert_close(
            &["middle.syy", "rim.szz"].map(|it| column(&simulation, it)),
            &[-4e-5 / 0.7, 4e-5 / 0.7],
            1e-2,
        );
    }
}

#[test]
fn a_ball_on_a_floor_has_the_area_and_the_pressure_of_hertz() {
    let entities = r#""ball": [Body(shape: Intersection([Ball(center: [0, 0], radius: 1), Box(min: [0, -2], max: [2, 0])])), Axisymmetric,
        NeoHookean(young: 1, poisson: 0.3)], "top": [Boundary(on: Side(YMax)), Hold(y: -0.04)], "floor": [Obstacle(shape: Box(min: [-2, -2], max: [2, -1]))]"#;
    let simulation = settle(1.0 / 60.0, entities);
    let force = column(&simulation, "floor.fy");
    let area = PI * (0.75 * 0.91 * force).powf(2.0 / 3.0);
    assert_column(&simulation, "top.fy", -force, 1e-3);
    // The area is counted in whole rings of cells.
    assert_column(&simulation, "floor.contact_area", area, 0.12);
    assert_column(&simulation, "floor.max_contact_pressure", 1.5 * force / area, 5e-2);
}

#[test]
fn a_ball_breathes_at_lambs_frequency_on_both_back_ends() {
    let (wave, radius) = (4.440 / 3f64.sqrt(), "sqrt(X^2 + Y^2)");
    let shape = format!(
        "1e-4 * (sin({wave} * {radius}) / ({wave} * {radius}) - cos({wave} * {radius})) / (X^2 + Y^2)"
    );
    let entities = format!(
        r#""ball": [{BALL}, NeoHookean(mu: 1, lambda: 1), Density(1), InitialVelocity(["X * {shape}", "Y * {shape}"])],
        "rim": [Probe(at: [1, 0])], "pole": [Probe(at: [0, 1])]"#
    );
    let text = scene(0.03, &format!("Dynamic(until: {})", 3.25 * 2.0 * PI / 4.440), &entities);
    let (simulation, peak) = (
        crate::support::solve(&text, Precision::F32),
        1e-4 * (wave.sin() / wave - wave.cos()) / 4.440,
    );
    assert_close(&["rim.ux", "pole.uy"].map(|it| column(&simulation, it)), &[peak; 2], 3e-2);
    assert_same_on_gpu(&text, &["rim.ux", "pole.uy"]);
}

#[test]
fn no_motion_grows_at_the_axis_or_where_a_surface_meets_it() {
    for seed in 0..10 {
        let mut random = Rng::with_seed(seed);
        let [low, down, up, high] = [(-0.8, 0.4), (-3.0, 3.0), (0.0, 2.0), (0.5, 0.4)]
            .map(|(least, range)| least + range * random.f64());
        let shape = match seed {
            0 | 1 => "Box(min: [0, 0], max: [1, 2])".to_string(),
            _ => format!(
                "Intersection([Ball(center: [0, 0], radius: 1), Polygon([[0, {low}], [2, {down}], [2, {up}], [0, {high}]])])"
            ),
        };
        let entities = format!(
            r#""part": [Body(shape: {shape}), Axisymmetric, NeoHookean(mu: 1, lambda: {}), Density(1), InitialVelocity(["1e-4 * X * Y", "1e-4 * cos(4 * X)"])],
            "all": [Statistics(["von_mises"])]"#,
            if seed == 0 { 1 } else { 50 }
        );
        let mut simulation =
            load(&scene(1.0 / 12.0, "Dynamic(until: 16)", &entities), Precision::F32);
        for time in 1..=16 {
            simulation.advance_to(time.into()).unwrap();
            assert!(column(&simulation, "all.max_von_mises") < 2e-3, "seed {seed} at {time}");
        }
    }
}

#[test]
fn what_cannot_be_revolved_is_refused() {
    let rubber = "NeoHookean(mu: 1, lambda: 1), Density(1)";
    for (body, more, words) in [
        (
            "Body(shape: Ball(center: [0, 0], radius: 1)), Axisymmetric".to_string(),
            "",
            "negative radius",
        ),
        ("Body(shape: Ball(center: [2, 0, 0], radius: 1)), Axisymmetric".to_string(), "", "3D"),
        (format!("{CYLINDER}, PlaneStress"), "", "PlaneStress"),
        (format!("{CYLINDER}, Periodic([Y])"), "", "Periodic"),
        (
            format!("{CYLINDER}, Centrifugal(angular_velocity: 1, axis: [0, 0, 1])"),
            "",
            "its own axis",
        ),
        (
            CYLINDER.to_string(),
            r#""axis": [Boundary(on: Side(XMin)), Symmetry]"#,
            "needs no boundary",
        ),
        (
            CYLINDER.to_string(),
            r#""top": [Boundary(on: Side(YMax)), RigidSleeve(force: [1, 0])]"#,
            "rigid ring",
        ),
        (
            CYLINDER.replace("Axisymmetric", "PlaneStress"),
            r#""view": [Picture(revolve: true)]"#,
            "can be revolved",
        ),
    ] {
        assert_refused(
            &scene(0.2, "Static()", &format!(r#""part": [{body}, {rubber}], {more}"#)),
            words,
        );
    }
}
