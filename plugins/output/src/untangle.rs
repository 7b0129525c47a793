//! Moving the points of the surface a little, so that every cell has a positive Jacobian at each corner.
//!
//! A cell with two faces on a smooth surface is flat along their edge, and may fold there.

use std::collections::BTreeSet;

use glam::DVec3;
use rustc_hash::FxHashMap;

/// The least Jacobian that is accepted, and the one that is aimed at, beside that of a whole cell.
const LEAST: f64 = 0.004;
const WANTED: f64 = 0.012;
/// The sweeps that take the shortest way out. Later ones also go back towards the lattice, where no cell folds.
const FREE_SWEEPS: usize = 40;
const RETREAT: f64 = 0.03;
const MOST_SWEEPS: usize = 1000;

/// For each corner of a quadrilateral or a hexahedron, its neighbours in a right-handed order.
const NEIGHBOURS: [[usize; 3]; 8] =
    [[1, 3, 4], [2, 0, 5], [3, 1, 6], [0, 2, 7], [7, 5, 0], [4, 6, 1], [5, 7, 2], [6, 4, 3]];

/// Cells along the surface. Lengths are in cells.
pub(crate) struct Layer {
    pub dim: usize,
    pub cells: Vec<[u32; 8]>,
    /// The points that may move come first.
    pub points: Vec<DVec3>,
    /// The corners of the lattice that those stand for.
    pub homes: Vec<DVec3>,
}

impl Layer {
    /// Brings one corner's Jacobian up by the least movement, unless it is large enough. Gives the points that have moved.
    fn mend(&mut self, cell: usize, corner: usize, retreat: f64) -> Vec<u32> {
        let cell = self.cells[cell];
        let (apex, ends) = (cell[corner], NEIGHBOURS[corner].map(|k| cell[k]));
        let edge = |k: usize| match k < self.dim {
            true => self.points[ends[k] as usize] - self.points[apex as usize],
            false => DVec3::Z,
        };
        let slopes = [0, 1, 2].map(|k| edge((k + 1) % 3).cross(edge((k + 2) % 3)));
        let jacobian = slopes[0].dot(edge(0));
        if jacobian >= LEAST {
            return Vec::new();
        }
        let slopes = &slopes[..self.dim];
        let all = ends.into_iter().zip(slopes.iter().copied());
        let all = all.chain([(apex, -slopes.iter().sum::<DVec3>())]);
        let free: Vec<_> = all.filter(|it| (it.0 as usize) < self.homes.len()).collect();
        // A corner that has collapsed has no slope to speak of.
        let steepness = free.iter().map(|it| it.1.length_squared()).sum::<f64>().max(0.1);
        for &(point, slope) in &free {
            let (point, home) = (&mut self.points[point as usize], self.homes[point as usize]);
            *point = (*point + slope * ((WANTED - jacobian) / steepness)).lerp(home, retreat);
        }
        free.into_iter().map(|it| it.0).collect()
    }

    /// Gives the points that it has moved.
    pub fn untangle(&mut self) -> BTreeSet<u32> {
        let (mut around, corners) = (FxHashMap::<u32, Vec<usize>>::default(), 1 << self.dim);
        let (mut due, mut moved): (BTreeSet<_>, _) =
            ((0..self.cells.len()).collect(), BTreeSet::new());
        for sweep in 0..MOST_SWEEPS {
            let retreat = if sweep < FREE_SWEEPS { 0.0 } else { RETREAT };
            let all = due.iter().flat_map(|&cell| (0..corners).map(move |corner| (cell, corner)));
            let latest: Vec<u32> =
                all.flat_map(|(cell, corner)| self.mend(cell, corner, retreat)).collect();
            if latest.is_empty() {
                break;
            }
            for (k, cell) in self.cells.iter().enumerate().filter(|_| sweep == 0) {
                cell[..corners].iter().for_each(|&point| around.entry(point).or_default().push(k));
            }
            due = latest.iter().flat_map(|point| &around[point]).copied().collect();
            moved.extend(latest);
        }
        moved
    }
}
