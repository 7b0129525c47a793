//! The built-in bodies of `piola bench`.

use std::f64::consts::TAU;

use super::arguments::BenchBody;
use crate::{Error, Result, Simulation};

const CUBE: &str = "Box(min: [0, 0, 0], max: [1, 1, 1])";
/// The waves that make up the scan, and about their length in voxels.
const WAVES: usize = 16;
const WAVELENGTH: f64 = 24.0;
/// An image has at most 2³⁰ bytes.
const MOST_VOXELS: u16 = 1000;

/// A NumPy file of the grey values of a porous cube, which is the same in every run.
fn porous_scan(side: usize) -> Vec<u8> {
    let header =
        format!("{{'descr': '|u1', 'fortran_order': False, 'shape': ({side}, {side}, {side})}}\n");
    let mut file =
        [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()]
            .concat();
    let mut random = fastrand::Rng::with_seed(1);
    let mut along_axis = || {
        let waves = [(); WAVES].map(|()| [(0.1 + random.f64()) / WAVELENGTH, random.f64()]);
        let at = |k: usize| waves.map(|[rate, phase]| (TAU * (rate * k as f64 + phase)).cos());
        (0..side).map(at).collect::<Vec<_>>()
    };
    let [xs, ys, zs] = [along_axis(), along_axis(), along_axis()];
    for (x, y) in xs.iter().flat_map(|x| ys.iter().map(move |y| (x, y))) {
        let sum = |z: &[f64; WAVES]| (0..WAVES).map(|k| x[k] * y[k] * z[k]).sum::<f64>();
        file.extend(zs.iter().map(|z| (128.0 + 24.0 * sum(z)) as u8));
    }
    file
}

impl BenchBody {
    /// Loads it. A solid has every kind of link: fixed, loaded and free.
    pub(super) fn load(self, cells: Option<u16>, simulation: &mut Simulation) -> Result {
        let (shape, usual) = match self {
            BenchBody::Cube => (CUBE, 128),
            BenchBody::Gyroid => {
                ("Gyroid(cell: 0.25, fraction: 0.3, min: [0, 0, 0], max: [1, 1, 1])", 256)
            }
            BenchBody::Scan => (
                r#"Voxels(path: "pores.npy", threshold: 128, voxel: ["1 / cells", "1 / cells", "1 / cells"])"#,
                216,
            ),
            BenchBody::Fluid => (CUBE, 160),
        };
        let cells = cells.unwrap_or(usual);
        if let BenchBody::Scan = self {
            if cells > MOST_VOXELS {
                let help = format!("give --cells {MOST_VOXELS} or less");
                return Err(Error::input(format!("a scan of {cells}³ voxels is too large"), help));
            }
            simulation.attach("pores.npy", porous_scan(cells.into()));
        }
        let entities = match self {
            BenchBody::Fluid => format!(
                r#""cavity": [Fluid(shape: {shape}, viscosity: 0.001), Density(1)],
                "lid": [Boundary(on: Side(ZMax)), Velocity([1, 0, 0])]"#
            ),
            _ => format!(
                r#""cube": [Body(shape: {shape}), NeoHookean(mu: 1, lambda: 1), Density(1)],
                "base": [Boundary(on: Side(ZMin)), Fixed],
                "top": [Boundary(on: Side(ZMax)), Pressure("0.01 * sin(t)")]"#
            ),
        };
        simulation.load_text(&format!(
            r#"(parameters: {{ "cells": {cells} }}, lattice: (cells: "cells"), run: Dynamic(until: 1000), entities: {{ {entities} }})"#
        ))
    }
}
