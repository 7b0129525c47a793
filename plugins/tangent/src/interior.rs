//! The detail deep inside the body, where the weak form needs only its moments.
//!
//! The stress is linear in so small a detail, and the splines are polynomials on a leaf. So the projection of the detail's
//! value and of each of its slopes onto those polynomials does the same work as the detail itself.

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use glam::{DVec3, IVec3};

use crate::basis;
use crate::batch::Jet;
use crate::element::{Element, Grid, Sample};
use crate::nodes::LARGE_SIDE;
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
    /// From the `moments` of each slot in some blocks, against the splines of a box that lies `shift` beyond a leaf's.
    pub fn new(
        (element, grid): (&Element, &Grid),
        mut blocks: Vec<[i32; 3]>,
        moments: &[&[[f64; ROWS]]],
        shift: DVec3,
    ) -> Option<Interior> {
        blocks.sort_unstable();
        let (low, side) = (element.low(grid) + shift, grid.side(element.level));
        let (dim, count) = (grid.dim, basis::count(grid.dim));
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
        self.blocks.binary_search(&(point / LARGE_SIDE).floor().as_ivec3().to_array()).is_ok()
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
