//! Ramps, load steps and stop rules.

use piola::prelude::*;

use crate::support::{Workshop, assert_close, assert_column, scene, solve, table};

const BAR: &str = r#""bar": [Body(shape: Box(min: [0, 0], max: [1, 0.5])), SaintVenantKirchhoff(young: 2, poisson: 0), Density(1), Energies],
    "root": [Boundary(on: Side(XMin)), Fixed],"#;

/// The force of that bar at an elongation.
fn force(elongation: f64) -> f64 {
    (1.0 + elongation) * (elongation + 0.5 * elongation * elongation)
}

fn columns(workshop: &Workshop, names: [&str; 2]) -> Vec<[f64; 2]> {
    let (header, rows) = table(&workshop.path("out/s/history.csv"));
    let places = names.map(|name| header.iter().position(|title| title == name).unwrap());
    rows.iter().map(|row| places.map(|place| row[place])).collect()
}

#[test]
fn each_ramp_scales_its_load() {
    let workshop = Workshop::new();
    workshop.write("ramp.csv", "\u{feff}Test rig 4\n\nTIME;Factor\r\n0;0\r\n0,5;2\r\n\r\n1;-1\r\n");
    let curves: [(&str, fn(f64) -> f64); 7] = [
        ("Linear(duration: 0.8)", |t| (t / 0.8).min(1.0)),
        ("Smooth(duration: 2)", |t| (std::f64::consts::FRAC_PI_4 * t).sin().powi(2)),
        ("Sine(frequency: 2)", |t| (4.0 * std::f64::consts::PI * t).sin()),
        ("Pulse(duration: 1)", |t| (std::f64::consts::PI * t.min(1.0)).sin().powi(2)),
        (r#"Formula("t^2")"#, |t| t * t),
        (r#"Table(path: "ramp.csv")"#, |t| (4.0 * t).min(5.0 - 6.0 * t).max(-1.0)),
        ("After(0.5, Linear(duration: 1))", |t| (t - 0.5).max(0.0)),
    ];
    for (curve, exact) in curves {
        let entities = format!(
            r#"{BAR} "ramp": [Ramp({curve})], "history": [History(every: 0.1)],
            "end": [Boundary(on: Side(XMax)), Force([0.01, 0]), Follows("ramp")]"#
        );
        workshop.write("s.ron", scene(0.1, "Dynamic(until: 1.2)", &entities)).piola("run s.ron", 0);
        let (found, expected): (Vec<f64>, Vec<f64>) = columns(&workshop, ["t", "end.fx"])
            .into_iter()
            .map(|[t, force]| (force, 0.01 * exact(t)))
            .unzip();
        assert_close(&found, &expected, 1e-5);
    }
}

#[test]
fn load_steps_trace_the_curve_up_and_down_again() {
    let workshop = Workshop::new();
    let entities = format!(
        r#"{BAR} "cycle": [Ramp(Formula("1 - abs(2 * t - 1)"))],
        "grip": [Boundary(on: Side(XMax)), Displacement([0.4, 0]), Follows("cycle")]"#
    );
    workshop.write("s.ron", scene(0.1, "Static(steps: 8)", &entities)).piola("run s.ron", 0);
    let elongations = [0.0, 0.1, 0.2, 0.3, 0.4, 0.3, 0.2, 0.1, 0.0];
    let found = columns(&workshop, ["grip.ux", "grip.fx"]);
    assert_close(found.as_flattened(), elongations.map(|u| [u, force(u)]).as_flattened(), 2e-4);
}

#[test]
fn a_rule_stops_at_the_first_load_step_beyond_its_limit() {
    let entities = format!(
        r#"{BAR} "grip": [Boundary(on: Side(XMax)), Displacement([0.5, 0])], "fuse": [StopWhen(quantity: "grip.fx", above: 0.3)]"#
    );
    let simulation = solve(&scene(0.1, "Static(steps: 10)", &entities), Precision::F32);
    assert_column(&simulation, "grip.ux", 0.25, 1e-5);
    let energy = 0.5 * (0.25_f64 + 0.5 * 0.25 * 0.25).powi(2);
    assert_column(&simulation, "bar.strain_energy", energy, 1e-3);
    assert_column(&simulation, "bar.external_work", energy, 0.01);
}

#[test]
fn a_rule_stops_a_motion_when_a_wave_arrives() {
    let entities = format!(
        r#"{BAR} "end": [Boundary(on: Side(XMax)), Force([0.001, 0])], "alarm": [StopWhen(quantity: "root.force", above: 0.001)]"#
    );
    let simulation = solve(&scene(0.02, "Dynamic(until: 5)", &entities), Precision::F32);
    assert_close(&[simulation.clock().time()], &[0.5_f64.sqrt()], 0.06);
}

#[test]
fn a_program_sets_load_steps_and_a_stop_as_a_scene_does() {
    let mut simulation = crate::support::empty(Precision::F32);
    simulation.set_resolution(Resolution::Cells(8.into())).set_run(Run::load_steps(4));
    simulation.spawn(
        "bar",
        (Body::new(Shape::block([0.0, 0.0], [1.0, 0.5])), NeoHookean::young(1.0, 0.3)),
    );
    simulation.spawn("root", (Boundary::new(Selector::Side(Side::XMin)), Fixed));
    simulation.spawn(
        "grip",
        (Boundary::new(Selector::Side(Side::XMax)), Force(Number::list([0.04, 0.0]))),
    );
    simulation.spawn("stop", StopWhen::below("root.fx", -0.015));
    simulation.run().unwrap();
    crate::support::assert_column(&simulation, "root.fx", -0.02, 1e-3);
}
