//! What the lattice's displacement has beyond the splines, as quadratic B-splines on its own cells.

use glam::{DVec3, IVec3, Vec3};
use piola_geometry::{Direction, Lattice};
use rustc_hash::FxHashMap;

use crate::basis::{self, block, ones};
use crate::element::{Element, Grid};

#[derive(Debug)]
pub(crate) struct Detail {
    /// Its values at the nodes.
    pub values: Vec<Vec3>,
    /// The coefficient of each place in storage, and those of the cells around the body.
    inside: Vec<Vec3>,
    outside: FxHashMap<IVec3, Vec3>,
}

/// The coefficients that reach one box.
pub(crate) struct Excerpt {
    low: IVec3,
    side: i32,
    coefficients: Vec<[f64; 3]>,
}

impl Detail {
    /// The function that passes near these values at the nodes.
    pub fn new(values: Vec<Vec3>, lattice: &Lattice) -> Detail {
        let (dim, mut inside) = (lattice.dim(), values.clone());
        let mut rim = Vec::new();
        for node in lattice.nodes() {
            for axis in 0..dim {
                let [behind, ahead] = [false, true].map(|sign| {
                    lattice.across(node, Direction::new(axis, sign)).map(|k| k as usize)
                });
                match behind.zip(ahead) {
                    // A B-spline smooths by an eighth of the second difference.
                    Some((a, b)) => {
                        inside[node as usize] -=
                            (values[a] + values[b] - 2.0 * values[node as usize]) / 8.0
                    }
                    None => rim.push(lattice.cell(node)),
                }
            }
        }
        let mut detail = Detail { values, inside, outside: FxHashMap::default() };
        for layer in 0..=dim {
            let ways = || Direction::all(dim).map(Direction::step);
            let around = rim.iter().flat_map(|&cell| ways().map(move |step| cell + step));
            let mut next: Vec<IVec3> =
                around.filter(|&it| detail.at(it, lattice).is_none()).collect();
            next.sort_unstable_by_key(IVec3::to_array);
            next.dedup();
            let extended = |&cell: &IVec3| {
                let along = |step: IVec3| {
                    let near = detail.at(cell + step, lattice)?;
                    let far = detail.at(cell + 2 * step, lattice).filter(|_| layer == 0);
                    Some(far.map_or(near, |far| 2.0 * near - far))
                };
                let (sum, count) = ways()
                    .filter_map(along)
                    .fold((Vec3::ZERO, 0.0), |it, x| (it.0 + x, it.1 + 1.0));
                (cell, sum / count)
            };
            let found: Vec<_> = next.iter().map(extended).collect();
            detail.outside.extend(found);
            rim = next;
        }
        detail
    }

    fn at(&self, cell: IVec3, lattice: &Lattice) -> Option<Vec3> {
        let node = lattice.node_at(cell).or_else(|| lattice.image(cell));
        node.map(|node| self.inside[node as usize]).or_else(|| self.outside.get(&cell).copied())
    }

    pub fn excerpt(&self, element: &Element, grid: &Grid, lattice: &Lattice) -> Excerpt {
        let (corner, length) = (element.low(grid) + grid.origin, grid.side(element.level));
        let low = corner.floor().as_ivec3() - ones(grid.dim);
        let side = (corner.fract_gl().max_element() + length).ceil() as i32 + 2;
        let at =
            |step: IVec3| self.at(low + step, lattice).unwrap_or_default().as_dvec3().to_array();
        Excerpt { low, side, coefficients: block(side, grid.dim).map(at).collect() }
    }
}

impl Excerpt {
    /// The value and the slopes at a point.
    #[inline]
    pub fn at(&self, point: DVec3, grid: &Grid) -> [[f64; 3]; 4] {
        let point = point + grid.origin - (self.low + ones(grid.dim)).as_dvec3();
        let cell = point.as_ivec3().clamp(IVec3::ZERO, IVec3::splat(self.side - 3));
        let side = self.side as usize;
        let first = cell.dot(IVec3::new(1, self.side, self.side * self.side)) as usize;
        let coefficient =
            |[i, j, k]: [usize; 3]| self.coefficients[first + i + side * (j + side * k)];
        basis::evaluate(coefficient, point - cell.as_dvec3(), 1.0, grid.dim)
    }
}
