//! Energies, volumes, statistics and derived fields.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{Workshop, assert_close, assert_column, column, scene, settle, solve, table};

#[test]
fn the_work_on_a_swinging_beam_is_accounted_for() {
    let entities = r#""beam": [Body(shape: Box(min: [0, 0], max: [1, 0.31])), NeoHookean(mu: 1, lambda: 1), Density(1),
            Acceleration([0, -0.02]), Damping(0.1), Energies],
        "root": [Boundary(on: Side(XMin)), Fixed], "top": [Boundary(on: Side(YMax)), Pressure("0.002 * t")]"#;
    let simulation = solve(&scene(1.0 / 64.0, "Dynamic(until: 5)", entities), Precision::F32);
    let [work, parts @ ..] =
        ["external_work", "strain_energy", "kinetic_energy", "dissipated_energy"]
            .map(|name| column(&simulation, &format!("beam.{name}")));
    assert!(parts.iter().all(|&part| part > 0.05 * work), "{parts:?} of {work}");
    assert_close(&[parts.iter().sum()], &[work], 0.02);
    assert!(column(&simulation, "beam.energy_balance").abs() < 0.02);
}

#[test]
fn cavities_grow_with_an_affine_stretch() {
    for (hole, volume) in [
        ("Ball(center: [0.5, 0.5, 0.5], radius: 0.3)", 4.0 / 3.0 * PI * 0.027),
        ("Cylinder(from: [0.5, 0.5, -1], to: [0.5, 0.5, 2], radius: 0.3)", PI * 0.09),
    ] {
        let simulation = settle(
            1.0 / 24.0,
            &format!(
                r#""block": [Body(shape: Difference([Box(min: [0, 0, 0], max: [1, 1, 1]), Named("hole", {hole})])), NeoHookean(mu: 1, lambda: 1)],
            "all": [Boundary(on: Where("X > -1")), Displacement(["0.2 * X + 0.1 * Y", "0.1 * Y", 0])],
            "hole": [Boundary(on: Surface("hole")), CavityVolume()]"#
            ),
        );
        assert_column(&simulation, "hole.cavity_volume", 1.2 * 1.1 * volume, 0.015);
    }
}

#[test]
fn simple_shear_has_its_principal_values_and_strains() {
    let simulation = settle(
        0.125,
        r#""cell": [Body(shape: Box(min: [0, 0], max: [1, 1])), NeoHookean(mu: 1, lambda: 1), Periodic([X, Y]),
            MeanDeformation([[1, 1.5], [0, 1]])],
        "middle": [Probe(at: [0.5, 0.5])]"#,
    );
    let found = |name: &str| simulation.quantity("middle", name).unwrap();
    assert_close(&found("principal_stretch"), &[2.0, 1.0, 0.5], 1e-4);
    assert_close(&found("principal_stress"), &[3.0, 0.0, -0.75], 1e-4);
    assert_close(&found("green_strain"), &[0.0, 1.125, 0.0, 0.75], 1e-4);
    assert_close(
        &found("log_strain"),
        &[0.6, -0.6, 0.0, 0.8].map(|share| share * 2_f64.ln()),
        1e-4,
    );
}

#[test]
fn statistics_and_a_line_probe_find_the_stress_in_a_pipe() {
    let workshop = Workshop::new();
    let entities = r#""pipe": [Body(shape: Difference([Ball(center: [0, 0], radius: 1), Named("bore", Ball(center: [0, 0], radius: 0.5))])),
            LinearElastic(mu: 1e4, lambda: 1e4), Statistics(["s1"])],
        "bore": [Boundary(on: Surface("bore")), NominalPressure(3)],
        "outer": [Region(shape: Difference([Ball(center: [0, 0], radius: 2), Ball(center: [0, 0], radius: 0.75)])), Statistics(["s1"])],
        "wall": [LineProbe(from: [0.5, 0], to: [1, 0], points: 11)]"#;
    workshop.write("s.ron", scene(1.0 / 64.0, "Static()", entities)).piola("run s.ron", 0);
    let (hoop, summary) = (|r: f64| 1.0 + 1.0 / (r * r), workshop.summary("out/s"));
    let mean = |r: f64| 1.0 - 2.0 * r.ln() / (1.0 - r * r);
    for (entity, name, exact) in [
        ("pipe", "max_s1", hoop(0.5)),
        ("pipe", "min_s1", hoop(1.0)),
        ("pipe", "mean_s1", mean(0.5)),
        ("outer", "mean_s1", mean(0.75)),
    ] {
        assert_close(&[summary["entities"][entity][name].as_f64().unwrap()], &[exact], 0.02);
    }
    let (header, rows) = table(&workshop.path("out/s/wall.csv"));
    let [x, stress] =
        ["X", "syy"].map(|name| header.iter().position(|title| title == name).unwrap());
    let (found, exact): (Vec<f64>, Vec<f64>) =
        rows.iter().map(|row| (row[stress], hoop(row[x]))).unzip();
    assert_eq!(found.len(), 11);
    assert_close(&found, &exact, 0.01);
}

#[test]
fn statistics_of_principal_values_are_their_extremes() {
    let simulation = settle(
        0.125,
        r#""a": [Body(shape: Named("all", Box(min: [0, 0], max: [1, 1]))), LinearElastic(mu: 1, lambda: 1), Statistics(["principal_stress", "cauchy_stress"])],
        "skin": [Boundary(on: Surface("all")), Displacement(["1e-4 * Y", "1e-4 * X"])]"#,
    );
    assert_column(&simulation, "a.max_principal_stress", 2e-4, 2e-3);
    assert!((column(&simulation, "a.min_principal_stress") / 2e-4 + 1.0).abs() < 2e-3);
    assert_column(&simulation, "a.max_cauchy_stress", 2e-4 * 2f64.sqrt(), 2e-3);
}
