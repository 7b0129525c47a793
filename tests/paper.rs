//! The paper's six cases on small lattices, with its algorithm and with the default one.

use std::ops::RangeInclusive;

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

/// Runs both algorithms on lattices in a row, since the surface cuts each in another way. `limit`
/// is for the cells of a unit of length, and for whether the algorithm is the paper's.
fn equilibrium(name: &str, sizes: RangeInclusive<u32>, limit: fn(f64, bool) -> f64) {
    // The long tube would be overdamped at the rate that suits the others.
    let paper = format!(
        "Scheme(preset: Paper, lattice_speed: 10), Damping({})",
        if name == "tube" { 2 } else { 10 }
    );
    let mut misses = Vec::new();
    for (cells, scheme) in
        sizes.map(f64::from).flat_map(|cells| [(cells, "Scheme()"), (cells, &paper)])
    {
        let scene = edited(
            &read(&format!("tests/scenes/{name}.ron")),
            "Density(1),",
            &format!("Density(1), {scheme},"),
        );
        let mut simulation = load(&scene, Precision::F32);
        let (parameter, value) =
            if name == "tube" { ("spacing", 1.0 / cells) } else { ("n", cells) };
        simulation.set_parameter(parameter, value).and_then(|()| simulation.run()).unwrap();
        let (error, limit) =
            (reference_error(name, &mut simulation), limit(cells, scheme == paper));
        misses.extend(
            (error >= limit)
                .then(|| format!("{cells} cells with {scheme}: {error:.2e} > {limit:.2e}")),
        );
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

// Each limit is the paper's error on its own lattice, scaled to these at second order.

#[test]
fn radial_annulus() {
    equilibrium("radial_annulus", 47..=52, |cells, _| 3.86e-4 * (196.0 / cells).powi(2));
}

#[test]
fn superellipse_shell() {
    // On this shape the paper's algorithm has twice that error on lattices this coarse.
    equilibrium("superellipse_shell", 70..=74, |cells, paper| {
        if paper { 2e-2 } else { 2.88e-4 * (384.0 / cells).powi(2) }
    });
}

#[test]
fn spherical_shell() {
    equilibrium("spherical_shell", 31..=33, |cells, _| 1.18e-3 * (200.0 / cells).powi(2));
}

#[test]
fn stretched_and_twisted_tube() {
    // The paper gives no comparable figure, so this asks for engineering accuracy.
    equilibrium("tube", 19..=21, |_, _| 1e-2);
}
