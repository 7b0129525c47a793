//! What the lattice's displacement has beyond the splines, as quadratic B-splines on its own cells
//! wherever it is not [deep inside](Interior) the body.

use std::sync::Arc;

use fearless_simd::{Level, Simd, dispatch};
use glam::{DVec3, IVec3, Vec3};
use piola_geometry::{Direction, Lattice};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::basis::{self, Jet, ones};
use crate::cells::Cells;
use crate::element::Grid;
use crate::interior::Interior;
use crate::problem::ROWS;
use crate::space::Space;

#[derive(Debug)]
pub(crate) struct Detail {
    /// Those of the cells in and around the body.
    coefficients: Arc<Cells>,
    /// That of each leaf that has one.
    pub interiors: FxHashMap<usize, Interior>,
    /// The unknowns of the rest of the lattice's displacement.
    pub fitted: Vec<f64>,
}

/// The coefficients that reach one box.
pub(crate) struct Excerpt<'a> {
    interior: Option<&'a Interior>,
    /// From a point to its place in the cells whose splines are all here.
    shift: DVec3,
    side: i32,
    coefficients: Vec<[f64; ROWS]>,
}

impl Detail {
    /// The function that passes near the values at the nodes of some cells.
    pub fn new(
        values: Vec<(IVec3, Vec3)>,
        interiors: FxHashMap<usize, Interior>,
        fitted: Vec<f64>,
        lattice: &Lattice,
    ) -> Detail {
        let (dim, mut rim) = (lattice.dim(), Vec::new());
        let [mut given, mut cells] = [0, dim as i32 + 1]
            .map(|margin| Cells::around(values.iter().map(|it| it.0), margin, dim));
        values.iter().for_each(|&(cell, value)| given.set(cell, value));
        for (cell, value) in values {
            let (mut own, mut is_rim) = (value, false);
            for &step in &IVec3::AXES[..dim] {
                match given.at(cell - step, lattice).zip(given.at(cell + step, lattice)) {
                    // A B-spline smooths by an eighth of the second difference.
                    Some((behind, ahead)) => own -= (behind + ahead - 2.0 * value) / 8.0,
                    None => is_rim = true,
                }
            }
            cells.set(cell, own);
            rim.extend(is_rim.then_some(cell));
        }
        drop(given);
        for layer in 0..=dim {
            let at = |cell: IVec3| cells.at(cell, lattice);
            let ways = || Direction::all(dim).map(Direction::step);
            let around = rim.iter().flat_map(|&cell| ways().map(move |step| cell + step));
            let mut seen = FxHashSet::default();
            let next: Vec<IVec3> =
                around.filter(|&it| at(it).is_none() && seen.insert(it)).collect();
            let extended = |&cell: &IVec3| {
                let along = |step: IVec3| {
                    let near = at(cell + step)?;
                    let far = (layer == 0).then(|| at(cell + 2 * step)).flatten();
                    Some(far.map_or(near, |far| 2.0 * near - far))
                };
                let (sum, count) = ways()
                    .filter_map(along)
                    .fold((Vec3::ZERO, 0.0), |it, x| (it.0 + x, it.1 + 1.0));
                sum / count
            };
            let found: Vec<_> = next.iter().map(extended).collect();
            next.iter().zip(found).for_each(|(&cell, value)| cells.set(cell, value));
            rim = next;
        }
        Detail { coefficients: cells.into(), interiors, fitted }
    }

    /// The same in a finer space, which `inherit` takes unknowns to. `None` if it has interiors, which suit their own leaves only.
    pub fn carried(&self, inherit: impl Fn(&[f64]) -> Vec<f64>) -> Option<Detail> {
        let (coefficients, interiors) = (self.coefficients.clone(), FxHashMap::default());
        self.interiors.is_empty().then(|| Detail {
            coefficients,
            interiors,
            fitted: inherit(&self.fitted),
        })
    }

    pub fn excerpt(&self, leaf: usize, space: &Space, lattice: &Lattice) -> Excerpt<'_> {
        let (element, grid) = (&space.elements[leaf], &space.grid);
        let (corner, length) = (element.low(grid) + grid.origin, grid.side(element.level));
        let low = corner.floor().as_ivec3() - ones(grid.dim);
        let side = (corner.fract_gl().max_element() + length).ceil() as i32 + 2;
        let (cells, interior) = (&self.coefficients, self.interiors.get(&leaf));
        let layers = match interior.is_some_and(|it| it.is_whole(grid.dim)) {
            true => 0,
            false => side.pow(grid.dim as u32 - 2),
        };
        let mut coefficients = Vec::with_capacity((side * side * layers) as usize);
        for (z, y) in (0..layers).flat_map(|z| (0..side).map(move |y| (z, y))) {
            let take = |value: Vec3| coefficients.push(value.as_dvec3().extend(0.0).to_array());
            cells.along(low + IVec3::new(0, y, z), side, lattice, take);
        }
        let shift = grid.origin - (low + ones(grid.dim)).as_dvec3();
        Excerpt { interior, shift, side, coefficients }
    }
}

impl Excerpt<'_> {
    /// The value and the slopes at a point.
    pub fn at(&self, point: DVec3, grid: &Grid) -> Jet {
        dispatch!(Level::new(), simd => self.at_with(simd, point, grid))
    }

    /// The same within a loop that has chosen its vectors.
    #[inline(always)]
    pub fn at_with<S: Simd>(&self, simd: S, point: DVec3, grid: &Grid) -> Jet {
        if let Some(interior) =
            self.interior.filter(|it| self.coefficients.is_empty() || it.holds(point))
        {
            return interior.at(point, grid.dim);
        }
        let point = point + self.shift;
        let cell = point.as_ivec3().clamp(IVec3::ZERO, IVec3::splat(self.side - 3));
        let first = cell.dot(IVec3::new(1, self.side, self.side * self.side)) as usize;
        basis::evaluate_with(
            simd,
            &self.coefficients[first..],
            self.side as usize,
            point - cell.as_dvec3(),
            1.0,
            grid.dim,
        )
    }
}
