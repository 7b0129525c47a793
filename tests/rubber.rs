//! Incompressible materials.

use std::f64::consts::PI;

use piola::prelude::*;

use crate::support::{assert_column, assert_same_on_gpu, assert_warns, scene, settle, solve};

/// A thick ring with a pressure in its bore.
fn ring(material: &str, pressure: f64) -> String {
    format!(
        r#""ring": [Body(shape: Difference([Ball(center: [0, 0], radius: 2), Named("bore", Ball(center: [0, 0], radius: 1))])), {material}],
        "air": [Boundary(on: Surface("bore")), Pressure({pressure})], "wall": [Probe(at: [1, 0])]"#
    )
}

#[test]
fn every_material_takes_a_poissons_ratio_of_a_half_at_no_more_cost() {
    let compressible =
        settle(0.1, &ring("NeoHookean(young: 3, poisson: 0.3)", 1e-4)).clock().step();
    for material in [
        "NeoHookean(young: 3",
        "LinearElastic(young: 3",
        "SaintVenantKirchhoff(young: 3",
        "IsochoricNeoHookean(mu: 1",
        "MooneyRivlin(c10: 0.4, c01: 0.1",
        "Yeoh(c10: 0.5, c20: 0.1",
        "Gent(mu: 1, jm: 30",
        "ArrudaBoyce(mu: 1, lambda_m: 1000",
        "Ogden(mu: [1], alpha: [3]",
        "HolzapfelGasserOgden(c10: 0.5, k1: 1, k2: 1, fibres: [[0, 0, 1]]",
        "Guccione(c: 1, bf: 2, bt: 2, bfs: 2, fibre: [1, 0, 0]",
    ] {
        let simulation = settle(0.1, &ring(&format!("{material}, poisson: 0.5)"), 1e-4));
        // Lamé, for a shear modulus of 1.
        assert_column(&simulation, "wall.ux", 1e-4 * 2.0 / 3.0, 3e-3);
        assert!(simulation.clock().step() <= 3 * compressible, "{material}");
        assert_eq!(simulation.report().warnings(), [""; 0]);
    }
}

#[test]
fn the_pressure_in_an_incompressible_ring_is_smooth() {
    let mut simulation = settle(0.05, &ring("IsochoricNeoHookean(mu: 1, poisson: 0.5)", 1e-4));
    // The mean stress is a third of the pressure everywhere.
    let stress = simulation.field("cauchy_stress").unwrap().values;
    let worst =
        stress.chunks(4).map(|s| ((s[0] + s[1] + s[2]) / 1e-4 - 1.0).abs()).fold(0.0, f64::max);
    assert!(worst < 0.15, "{worst}");
}

#[test]
fn a_twisted_cylinder_has_the_torque_and_the_thrust_of_rivlin() {
    let simulation = settle(
        1.0 / 6.0,
        r#""rod": [Body(shape: Cylinder(from: [0, 0, 0], to: [0, 0, 2], radius: 1)), IsochoricNeoHookean(mu: 1, poisson: 0.5)],
        "base": [Boundary(on: Side(ZMin)), Fixed], "top": [Boundary(on: Side(ZMax)), RigidMotion(axis: [0, 0, 1], angle: 1)]"#,
    );
    assert_column(&simulation, "top.mz", PI / 4.0, 5e-3);
    assert_column(&simulation, "top.fz", -PI / 16.0, 2e-2);
}

#[test]
fn the_cardiac_beam_rises_as_in_the_benchmark_of_land() {
    let simulation = settle(
        0.25,
        r#""beam": [Body(shape: Box(min: [0, 0, 0], max: [10, 1, 1])), Guccione(c: 2, bf: 8, bt: 2, bfs: 4, fibre: [1, 0, 0], poisson: 0.5)],
        "clamp": [Boundary(on: Side(XMin)), Fixed], "below": [Boundary(on: Side(ZMin)), Pressure(0.004)], "tip": [Probe(at: [10, 0.5, 1])]"#,
    );
    assert_column(&simulation, "tip.uz", 3.17, 1e-2);
}

#[test]
fn the_pressure_field_runs_on_the_gpu() {
    assert_same_on_gpu(
        &scene(0.1, "Static()", &ring("IsochoricNeoHookean(mu: 1, poisson: 0.5)", 0.2)),
        &["wall.ux"],
    );
}

#[test]
fn a_motion_says_what_it_takes_for_incompressible() {
    let entities = ring("IsochoricNeoHookean(mu: 1, poisson: 0.5), Density(1)", 1e-4);
    let simulation = solve(&scene(0.2, "Dynamic(until: 0.01)", &entities), Precision::F32);
    assert_warns(&simulation, &["taken as a bulk modulus of 2000"]);
}
