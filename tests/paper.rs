//! The paper's six cases on small lattices, with its algorithm and with the default one.

use piola::prelude::*;

use crate::support::{difference, displacement_error, edited, load, project, read, solve, table};

/// The error of a scene that moves as `u = t A (X - 1/2)`, which the scheme must follow to round-off.
fn affine<const D: usize>(name: &str, rate: [[f64; D]; D], scheme: &str) -> f64 {
    let scene = edited(
        &read(&format!("tests/scenes/{name}.ron")),
        "Density(1),",
        &format!("Density(1), Scheme({scheme}),"),
    );
    let mut simulation = solve(&scene, Precision::F64);
    let end = simulation.clock().time();
    let exact = |x: [f64; 3]| {
        std::array::from_fn(|i| {
            rate.get(i).map_or(0.0, |row| (0..D).map(|j| end * row[j] * (x[j] - 0.5)).sum())
        })
    };
    displacement_error(&mut simulation, exact)
}

/// The motion is exact only where the relaxation rate is the same everywhere, and no node is alone along an axis.
const AFFINE_SCHEMES: [&str; 2] =
    ["omega: 1.8", "preset: Paper, lattice_speed: 10, omega: 2, project_every: 0"];

#[test]
fn affine_annulus() {
    for scheme in AFFINE_SCHEMES {
        let error = affine("affine_annulus", [[1.75, 0.9], [-0.5, 1.2]], scheme);
        assert!(error < 1e-10, "{scheme}: {error:e}");
    }
}

#[test]
fn rotated_ellipsoid() {
    for scheme in AFFINE_SCHEMES {
        let error =
            affine("ellipsoid", [[0.0, 0.8, 0.0], [0.0, 0.0, -0.6], [0.45, 0.0, 0.08]], scheme);
        assert!(error < 1e-10, "{scheme}: {error:e}");
    }
}

/// The error of a scene of `tests/scenes` against its reference.
pub fn reference_error(name: &str, simulation: &mut Simulation) -> f64 {
    let (header, rows) = table(&project(&format!("tests/reference/{name}.csv")));
    let dim = header.len() / 2;
    let points: Vec<[f64; 3]> = rows
        .iter()
        .map(|row| std::array::from_fn(|i| if i < dim { row[i] } else { 0.0 }))
        .collect();
    let expected: Vec<f64> = rows.iter().flat_map(|row| row[dim..].to_vec()).collect();
    difference(&simulation.sample("displacement", &points).unwrap().concat(), &expected)
}

/// `limits` are for the default algorithm and the paper's.
fn equilibrium(name: &str, parameter: (&str, f64), limits: [f64; 2]) {
    // The long tube would creep under the damping that suits the others.
    let paper = format!(
        "Scheme(preset: Paper, lattice_speed: 10), Damping({})",
        if name == "tube" { 2 } else { 10 }
    );
    for (scheme, limit) in ["Scheme()", &paper].into_iter().zip(limits) {
        let scene = edited(
            &read(&format!("tests/scenes/{name}.ron")),
            "Density(1),",
            &format!("Density(1), {scheme},"),
        );
        let mut simulation = load(&scene, Precision::F32);
        simulation.set_parameter(parameter.0, parameter.1).unwrap();
        simulation.run().unwrap();
        let error = reference_error(name, &mut simulation);
        assert!(error < limit, "{name} with {scheme}: {error:e}");
    }
}

// Each limit is the paper's error on its own lattice, scaled to this one at second order.

#[test]
fn radial_annulus() {
    equilibrium("radial_annulus", ("n", 49.0), [3.86e-4 * 16.0; 2]);
}

#[test]
fn superellipse_shell() {
    // On this shape the paper's algorithm is not yet second order on a lattice this coarse.
    equilibrium("superellipse_shell", ("n", 64.0), [2.88e-4 * 36.0, 2e-2]);
}

#[test]
fn spherical_shell() {
    equilibrium("spherical_shell", ("n", 32.0), [1.18e-3 * 39.0; 2]);
}

#[test]
fn stretched_and_twisted_tube() {
    // The paper gives no comparable figure, so this asks for engineering accuracy.
    equilibrium("tube", ("spacing", 0.05), [1e-2; 2]);
}
