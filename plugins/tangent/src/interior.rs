//! The detail deep inside the body, where the weak form needs only its moments.
//!
//! The stress is linear in so small a detail, and the splines are polynomials on a leaf. So the projection of the detail's
//! value and of each of its slopes onto those polynomials does the same work as the detail itself.

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use glam::{DVec3, IVec3};

use crate::basis::{self, Jet};
use crate::element::{Element, Grid, LARGE_SIDE, Sample, block_at};
use crate::problem::ROWS;

/// A few blocks cannot tell all polynomials of a large box apart. This share of their volume decides the rest.
const RIDGE: f64 = 1e-10;

/// The deep blocks of one leaf, and the detail in them.
#[derive(Debug)]
pub(crate) struct Interior {
    /// The places of the blocks, in order.
    blocks: Vec<[i32; 3]>,
    /// The low corner and the side of the box that the polynomials are the splines of.
    frame: (DVec3, f64),
    /// Their coefficients for the value, and then for each slope.
    slots: Vec<Vec<[f64; ROWS]>>,
}

impl Interior {
    /// From the `moments` of each slot in some blocks, against the splines of a box.
    pub fn new(
        ((low, side), dim): ((DVec3, f64), usize),
        mut blocks: Vec<[i32; 3]>,
        moments: &[&[[f64; ROWS]]],
    ) -> Option<Interior> {
        blocks.sort_unstable();
        let count = basis::count(dim);
        let ridge = RIDGE * blocks.len() as f64 * LARGE_SIDE.powi(dim as i32);
        let mut mass = Mat::from_fn(count, count, |m, n| ridge * f64::from(m == n));
        for &place in &blocks {
            let corner = IVec3::from(place).as_dvec3() * LARGE_SIDE - low;
            let lines = corner.to_array().map(|start| line_mass(start, side));
            for (m, n) in (0..count).flat_map(|n| (0..count).map(move |m| (m, n))) {
                let (a, b) = (basis::digits(m), basis::digits(n));
                mass[(m, n)] += (0..dim).map(|k| lines[k][a[k]][b[k]]).product::<f64>();
            }
        }
        let given =
            Mat::from_fn(count, ROWS * moments.len(), |m, k| moments[k / ROWS][m][k % ROWS]);
        let found = mass.llt(Side::Lower).ok()?.solve(given);
        let slot = |slot: usize| {
            (0..count).map(|m| std::array::from_fn(|row| found[(m, ROWS * slot + row)])).collect()
        };
        Some(Interior { blocks, frame: (low, side), slots: (0..moments.len()).map(slot).collect() })
    }

    pub fn holds(&self, point: DVec3) -> bool {
        self.blocks.binary_search(&block_at(point).to_array()).is_ok()
    }

    /// Whether it has all of its box.
    pub fn is_whole(&self, dim: usize) -> bool {
        self.blocks.len() as f64 == (self.frame.1 / LARGE_SIDE).powi(dim as i32)
    }

    pub fn at(&self, point: DVec3, dim: usize) -> Jet {
        let (within, mut jet) = ((point - self.frame.0) / self.frame.1, Jet::default());
        for (to, own) in jet.iter_mut().zip(&self.slots) {
            *to = basis::evaluate(own, 3, within, 1.0, dim)[0];
        }
        jet
    }

    /// The quadrature of its leaf: Gauss's rule in each of its blocks, and cell by cell around them.
    pub fn quadrature(&self, element: &Element, grid: &Grid, points: &mut Vec<Sample>) {
        points.clear();
        if !self.is_whole(grid.dim) {
            element.add_cells(|low| !self.holds(low), grid, points);
        }
        let size = LARGE_SIDE.powi(grid.dim as i32);
        for &place in &self.blocks {
            let low = IVec3::from(place).as_dvec3();
            let rule = basis::gauss(grid.dim).map(|it| ((low + it.0) * LARGE_SIDE, it.1 * size));
            points.extend(rule.map(|it| grid.sample(it)));
        }
    }
}

/// The integrals over a block of the products of the three splines along an axis, of a box that begins `start` before it.
fn line_mass(start: f64, side: f64) -> [[f64; 3]; 3] {
    let mut mass = [[0.0; 3]; 3];
    for (at, weight) in basis::GAUSS {
        let values = basis::along((start + at * LARGE_SIDE) / side)[0];
        for (line, own) in mass.iter_mut().zip(values) {
            crate::vectors::add(line, weight * LARGE_SIDE * own, &values);
        }
    }
    mass
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_polynomial_comes_back_from_its_moments_in_a_few_blocks() {
        let (frame, blocks) =
            ((DVec3::new(-16.0, 0.5, 16.0), 16.0), vec![[-1, 2, 5], [-4, 0, 4], [-3, 0, 4]]);
        let function = |x: DVec3| 1.0 + 0.1 * x.x - 0.01 * x.y * x.z + 1e-4 * x.x * x.x * x.y;
        let points = || {
            let low = blocks.iter().map(|&it| IVec3::from(it).as_dvec3());
            low.flat_map(|low| basis::gauss(3).map(move |it| (4.0 * (low + it.0), 64.0 * it.1)))
        };
        let mut moments = [[0.0; ROWS]; 27];
        for (x, weight) in points() {
            let splines = basis::values((x - frame.0) / frame.1, 3);
            moments.iter_mut().zip(splines).for_each(|it| it.0[1] += weight * it.1 * function(x));
        }
        let interior = Interior::new((frame, 3), blocks.clone(), &[&moments]).unwrap();
        assert!(points().all(|it| interior.holds(it.0)));
        // The ridge leaves at most half its root times the norm of the coefficients, which are below 6.
        let squares =
            points().map(|(x, weight)| weight * (interior.at(x, 3)[0][1] - function(x)).powi(2));
        let error = (squares.sum::<f64>() / 192.0).sqrt();
        assert!(error < 0.5 * RIDGE.sqrt() * 6.0 * 27f64.sqrt(), "{error:e}");
        assert!(!interior.holds(DVec3::new(-6.0, 2.0, 18.0)));
    }
}
