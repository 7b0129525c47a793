//! What a support that lets the surface slide says about the gradient there.
//!
//! The slopes of the prescribed components along the surface are known. Taken from the body, their
//! errors would come back as shear, magnified by the pressure over the shear modulus.

use glam::{DMat3, DVec3, IVec3};
use piola_core::prelude::*;
use piola_expr::directional_derivative;
use rayon::prelude::*;

use super::{Builder, at_half_step};
use crate::Mechanics;
use crate::spot::Spot;
use crate::terms::Prescribed;

/// Normals nearer than this cosine belong to one smooth surface, even across facets.
const SMOOTH: f64 = 0.8;
/// Keeps the fit of the curvature bounded in a direction without neighbours, in cells squared.
const RIDGE: f64 = 1e-2;
/// A smaller curvature, per cell, is round-off on a flat face.
const FLAT: f64 = 1e-7;

/// The gradient of the normal at each of some links, per cell, fitted to the links nearby.
fn curvatures(elements: &[usize], mesh: &Discretization) -> Vec<DMat3> {
    let mut by_node: Vec<_> = elements.iter().map(|&k| (mesh.link(k).node, k)).collect();
    by_node.sort_unstable();
    let dyad = |a: DVec3, b: DVec3| DMat3::from_cols(a * b.x, a * b.y, a * b.z);
    let fit = |&element: &usize| {
        let (link, lattice) = (mesh.link(element), &*mesh.lattice);
        let (mut turn, mut spread) = (DMat3::ZERO, DMat3::IDENTITY * RIDGE);
        let shifts = (0..27).map(|k| IVec3::new(k % 3, k / 3 % 3, k / 9) - 1);
        for node in shifts.filter_map(|shift| lattice.node_at(lattice.cell(link.node) + shift)) {
            let first = by_node.partition_point(|other| other.0 < node);
            for other in by_node[first..].iter().take_while(|other| other.0 == node) {
                let (own, next) = (link.cut, mesh.link(other.1).cut);
                if own.normal.dot(next.normal) > SMOOTH {
                    let step = (next.point - own.point).reject_from(own.normal) / mesh.spacing();
                    turn += dyad((next.normal - own.normal).reject_from(own.normal), step);
                    spread += dyad(step, step);
                }
            }
        }
        turn * spread.inverse()
    };
    elements.par_iter().map(fit).collect()
}

impl Builder<'_> {
    /// The gradient of the normal, per cell, on the links whose support follows the normal.
    pub fn curvature(&mut self) -> Matrix {
        let (mesh, dim) = (self.mesh, self.model.dim);
        let follows = |prescribed: Prescribed| {
            let entries = prescribed.directions.entries(dim);
            entries.iter().any(|entry| entry.depends_on(&Mechanics::normal().0))
        };
        let groups = mesh.groups.iter();
        let elements: Vec<usize> = groups
            .filter(|group| self.surface.prescribed(group.boundaries).is_some_and(follows))
            .flat_map(|group| group.range.clone())
            .collect();
        let found = curvatures(&elements, mesh);
        if found.iter().all(|curvature| curvature.abs_diff_eq(DMat3::ZERO, FLAT)) {
            return Matrix::default();
        }
        let entry = |element: usize, row: usize| {
            elements.binary_search(&element).map_or(0.0, |k| found[k].col(row % dim)[row / dim])
        };
        self.engine.field_from("curvature", Domain::LINKS, dim * dim, entry).matrix()
    }

    /// The gradient at `spot`, with the slopes along the surface that a support gives.
    pub fn along_support(&self, spot: &Spot, prescribed: Prescribed, curvature: Matrix) -> Matrix {
        let dim = self.model.dim;
        let gap = prescribed.directions
            * (at_half_step(prescribed.displacement) - Mechanics::displacement());
        let slopes = |by: Vector| {
            let along = |axis: usize| directional_derivative(&gap.0, &[by[axis]], &[Expr::one()]);
            let columns: Vec<Vec<Expr>> = (0..dim).map(along).collect();
            spot.matrix(Matrix::from_fn(dim, |i, axis| columns[axis][i]))
        };
        let known = slopes(inputs::position())
            + slopes(Mechanics::normal()) * curvature * (1.0 / self.model.scale.length);
        let tangential = Matrix::identity() - spot.normal.outer(spot.normal);
        spot.gradient + spot.matrix(prescribed.directions) * (known - spot.gradient) * tangential
    }
}
