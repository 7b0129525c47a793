//! Natural frequencies, and stiffness against frequency.

use std::f64::consts::{PI, TAU};

use piola::prelude::*;

use crate::support::{
    Workshop, assert_close, assert_refused, quantity, read, scene, settle, solve, table,
};

fn frequencies(spacing: f64, entities: &str, count: usize) -> Vec<f64> {
    let simulation = settle(spacing, &format!(r#"{entities}, "modes": [Modes(count: {count})]"#));
    assert_eq!(simulation.report().warnings(), [""; 0]);
    quantity(&simulation, "modes", "frequencies")
}

#[test]
fn the_tapered_membrane_has_the_frequencies_of_nafems_fv32() {
    let sheet = r#""sheet": [Body(shape: Polygon([[0, 0], [10, 2], [10, 3], [0, 5]])), LinearElastic(young: "200 GPa", poisson: 0.3),
        Density(8000), PlaneStress], "root": [Boundary(on: Side(XMin)), Fixed]"#;
    let published = [44.623, 130.03, 162.70, 246.05, 379.90, 391.44];
    frequencies(0.2, sheet, 6)
        .iter()
        .zip(published)
        .for_each(|(&found, it)| assert_close(&[found], &[it], 2e-3));
}

#[test]
fn a_free_ball_has_lambs_frequencies_and_no_rigid_motion() {
    let matter = "NeoHookean(mu: 1, lambda: 1), Density(1)";
    let twisting = frequencies(
        0.125,
        &format!(r#""ball": [Body(shape: Ball(center: [0, 0, 0], radius: 1)), {matter}]"#),
        6,
    );
    assert_close(&twisting, &[2.501, 2.501, 2.501, 2.501, 2.501, 2.640].map(|it| it / TAU), 3e-3);
    let half = "Intersection([Ball(center: [0, 0], radius: 1), Box(min: [0, -2], max: [2, 2])])";
    let spheroidal =
        frequencies(0.07, &format!(r#""ball": [Body(shape: {half}), Axisymmetric, {matter}]"#), 4);
    assert_close(&spheroidal, &[2.640, 3.424, 3.916, 4.440].map(|it| it / TAU), 1e-3);
}

#[test]
fn a_preload_tunes_a_beam_whatever_its_material() {
    // Between guides its mode is a cosine, so the square of its frequency is linear in the load.
    let (bending, critical) = (PI / (2.0 * 1600.0 * 12f64.sqrt()), PI * PI / (12.0 * 1600.0));
    for (material, load) in [("NeoHookean", 3.0), ("LinearElastic", 3.0), ("NeoHookean", -0.75)] {
        let beam = format!(
            r#""beam": [Body(shape: Box(min: [0, 0], max: [40, 1])), {material}(young: 1, poisson: 0), Density(1)],
            "left": [Boundary(on: Side(XMin)), Symmetry], "right": [Boundary(on: Side(XMax)), Hold(x: {})]"#,
            40.0 * load * critical
        );
        assert_close(&frequencies(0.25, &beam, 1), &[bending * f64::sqrt(1.0 + load)], 1e-2);
    }
}

#[test]
fn steel_on_incompressible_rubber_has_the_frequency_and_the_mass_of_the_rod_equation() {
    let entities = r#""rubber": [Body(shape: Box(min: [0, 0], max: [0.5, 2])), Periodic([X]), IsochoricNeoHookean(mu: 1, poisson: 0.5), Density(1)],
        "steel": [Region(shape: Box(min: [-1, 1.03], max: [2, 3])), NeoHookean(young: 2e5, poisson: 0.3), Density(8)],
        "frame": [Boundary(on: Side(YMin)), Fixed], "modes": [Modes(count: 1)]"#;
    let (simulation, mass) = (settle(0.1, entities), 8.0 * 0.97);
    let wave = (0..50).fold(0.3, |k: f64, _| 0.5 * (k + (1.0 / (mass * k)).atan() / 1.03));
    assert_close(&quantity(&simulation, "modes", "frequencies"), &[wave / TAU], 1e-3);
    let top = (1.03 * wave).sin();
    let (first, second) = (
        (1.0 - (1.03 * wave).cos()) / wave + mass * top,
        0.515 - (2.06 * wave).sin() / (4.0 * wave) + mass * top * top,
    );
    assert_close(
        &quantity(&simulation, "modes", "effective_mass_x"),
        &[0.5 * first * first / second],
        1e-3,
    );
    assert!(quantity(&simulation, "modes", "effective_mass_y")[0] < 1e-9);
}

fn stiffnesses(simulation: &Simulation, entity: &str) -> Vec<f64> {
    let [storage, loss] =
        ["storage_stiffness", "loss_stiffness"].map(|name| quantity(simulation, entity, name));
    storage.into_iter().zip(loss).flat_map(<[f64; 2]>::from).collect()
}

/// A bar of radius 1 and length 2 with smooth ends, and next to no mass.
fn bar(top: &str, along: &str) -> String {
    format!(
        r#""bar": [Body(shape: Box(min: [0, 0], max: [1, 2])), Axisymmetric, IsochoricNeoHookean(mu: 1, poisson: 0.5), Density(1e-9),
        Prony(weights: [2], times: [1])], "foot": [Boundary(on: Side(YMin)), Symmetry],
        "top": [Boundary(on: Side(YMax)), {top}, DynamicStiffness(along: {along}, frequencies: [0, 0.05, 5])]"#
    )
}

#[test]
fn a_preloaded_bar_has_the_complex_modulus_of_its_series_whether_it_is_moved_or_pushed() {
    for stretch in [0.8f64, 1.0, 1.5] {
        let relaxed = 0.5 * PI * (1.0 + 2.0 / stretch.powi(3));
        let exact = |x: f64| {
            [relaxed * (1.0 + 2.0 * x * x / (1.0 + x * x)), relaxed * 2.0 * x / (1.0 + x * x)]
        };
        for top in [
            format!("Hold(y: {})", 2.0 * (stretch - 1.0)),
            format!("Traction([0, {}])", stretch - stretch.powi(-2)),
        ] {
            let found = stiffnesses(&settle(0.125, &bar(&top, "[0, 1]")), "top");
            assert_close(&found, [0.0, 0.05 * TAU, 5.0 * TAU].map(exact).as_flattened(), 1e-4);
        }
    }
    assert_refused(
        &scene(0.125, "Static()", &bar("Hold(y: 0)", "[1, 1]")),
        "neither be moved nor pushed",
    );
}

#[test]
fn an_elastic_layer_has_the_stiffness_of_its_standing_wave_through_a_sleeve_too() {
    for top in ["Fixed", "RigidSleeve(turns: false)"] {
        let entities = format!(
            r#""layer": [Body(shape: Box(min: [0, 0], max: [0.5, 1])), Periodic([X]), NeoHookean(mu: 1, lambda: 3), Density(1)],
            "frame": [Boundary(on: Side(YMin)), Fixed],
            "top": [Boundary(on: Side(YMax)), {top}, DynamicStiffness(along: [1, 0], frequencies: [0.1, 0.4, 1.1])]"#
        );
        let exact = [0.1, 0.4, 1.1]
            .map(|frequency: f64| [0.5 * TAU * frequency / (TAU * frequency).tan(), 0.0]);
        assert_close(&stiffnesses(&settle(0.0625, &entities), "top"), exact.as_flattened(), 1e-2);
    }
}

#[test]
fn the_bundled_mount_agrees_with_finite_elements() {
    // From `tests/peers/revolved.py`.
    let simulation = solve(&read("scenes/isolator.ron"), Precision::F32);
    let found = stiffnesses(&simulation, "engine");
    for (k, expected) in
        [(0, [95.01, 3.707]), (3, [109.32, 10.254]), (6, [121.31, 18.138]), (9, [75.99, 11.414])]
    {
        assert_close(&found[2 * k..][..2], &expected, 1e-2);
    }
    assert_close(&quantity(&simulation, "modes", "frequencies"), &[1062.2, 1359.5], 1e-2);
}

#[test]
fn shapes_and_spectra_are_written_and_one_mode_is_a_list() {
    let shop = Workshop::new();
    shop.write("mount.ron", read("scenes/isolator.ron").replace("count: 2", "count: 1"))
        .piola("run mount.ron --set accuracy=0.05", 0);
    let (header, rows) = table(&shop.path("out/mount/engine.csv"));
    assert_eq!((&header[1][..], rows.len()), ("storage_stiffness", 10));
    let (summary, grid) =
        (shop.summary("out/mount"), std::fs::read(shop.path("out/mount/modes.vtu")).unwrap());
    assert_eq!(
        summary["entities"]["modes"]["frequencies"][0],
        summary["columns"]["modes.frequencies_1"]
    );
    assert!(
        summary["errors"]["modes"]["frequencies"].is_f64()
            && String::from_utf8_lossy(&grid).contains(r#"Name="mode_1""#)
    );
    assert!(
        ["modes_1.png", "engine.png", "deformed.png"]
            .iter()
            .all(|file| shop.path("out/mount").join(file).exists())
    );
}
