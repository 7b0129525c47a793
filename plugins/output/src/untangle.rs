//! Moving the points of the surface a little, so that every cell has a positive Jacobian at each corner.
//!
//! A cell with two faces on a smooth surface is flat along their edge, and may fold there.

use glam::{DVec3, IVec3};
use piola_geometry::{Node, Skin};
use rayon::prelude::*;

use crate::corners::{CORNERS, Corners, around};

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

/// The vertices of the skin, which may move. Lengths are in cells.
struct Surface<'a> {
    corners: &'a Corners,
    skin: &'a Skin,
    points: Vec<DVec3>,
}

/// The points of a cell with their places.
type Cell = [(u32, DVec3); 8];

/// The Jacobian at a corner of a cell, and its slope by the end of each edge there.
fn jacobian(cell: &Cell, corner: usize, dim: usize) -> (f64, [DVec3; 3]) {
    let edges = [0, 1, 2].map(|k| match k < dim {
        true => cell[NEIGHBOURS[corner][k]].1 - cell[corner].1,
        false => DVec3::Z,
    });
    let slopes = [0, 1, 2].map(|k| edges[(k + 1) % 3].cross(edges[(k + 2) % 3]));
    (slopes[0].dot(edges[0]), slopes)
}

impl Surface<'_> {
    /// `None` if it has no vertex of the skin.
    fn cell(&self, node: Node) -> Option<Cell> {
        let mut cell = [(u32::MAX, DVec3::ZERO); 8];
        cell.iter_mut().zip(self.corners.cell(node)).for_each(|(to, point)| to.0 = point);
        cell.iter().find(|it| (it.0 as usize) < self.points.len())?;
        let low = self.corners.lattice.cell(node);
        for ((point, place), step) in cell.iter_mut().zip(CORNERS) {
            let inner = || (low + IVec3::from(step)).as_dvec3();
            *place = self.points.get(*point as usize).copied().unwrap_or_else(inner);
        }
        Some(cell)
    }

    fn is_folded(&self, node: Node) -> bool {
        let dim = self.corners.lattice.dim();
        self.cell(node).is_some_and(|it| (0..1 << dim).any(|k| jacobian(&it, k, dim).0 < LEAST))
    }

    /// Brings each Jacobian of a cell that is too small up by the least movement, and notes the vertices that have moved.
    fn mend(&mut self, node: Node, retreat: f64, moved: &mut Vec<u32>) {
        let (Some(mut cell), dim) = (self.cell(node), self.corners.lattice.dim()) else { return };
        for (corner, ends) in NEIGHBOURS.iter().enumerate().take(1 << dim) {
            let (jacobian, slopes) = jacobian(&cell, corner, dim);
            if jacobian >= LEAST {
                continue;
            }
            let all = ends.iter().copied().zip(slopes).take(dim);
            let all = all.chain([(corner, -slopes[..dim].iter().sum::<DVec3>())]);
            let free: Vec<_> =
                all.filter(|it| (cell[it.0].0 as usize) < self.points.len()).collect();
            // A corner that has collapsed has no slope to speak of.
            let steepness = free.iter().map(|it| it.1.length_squared()).sum::<f64>().max(0.1);
            for (k, slope) in free {
                let (vertex, place) = &mut cell[k];
                let home = self.skin.vertices[*vertex as usize].corner.as_dvec3();
                *place = (*place + slope * ((WANTED - jacobian) / steepness)).lerp(home, retreat);
                self.points[*vertex as usize] = *place;
                moved.push(*vertex);
            }
        }
    }
}

/// The vertices of the skin that must move, with their new places.
pub(crate) fn untangle(corners: &Corners, skin: &Skin) -> Vec<(u32, DVec3)> {
    let (lattice, spacing) = (&*corners.lattice, corners.lattice.spacing());
    let points = skin.outline.iter().map(|&point| point / spacing).collect();
    let (mut surface, mut has_moved) =
        (Surface { corners, skin, points }, vec![false; skin.outline.len()]);
    let places = (0..lattice.capacity() as Node).into_par_iter().with_min_len(1 << 12);
    let mut due: Vec<Node> =
        places.filter(|&it| lattice.is_inside(it) && surface.is_folded(it)).collect();
    for sweep in 0..MOST_SWEEPS {
        if due.is_empty() {
            break;
        }
        let (retreat, mut latest) = (if sweep < FREE_SWEEPS { 0.0 } else { RETREAT }, Vec::new());
        due.drain(..).for_each(|node| surface.mend(node, retreat, &mut latest));
        latest.sort_unstable();
        latest.dedup();
        for vertex in latest.into_iter().map(|it| it as usize) {
            has_moved[vertex] = true;
            due.extend(around(lattice, skin.vertices[vertex].corner));
        }
        due.sort_unstable();
        due.dedup();
    }
    let all = surface.points.into_iter().zip(0..).filter(|it| has_moved[it.1 as usize]);
    all.map(|(point, vertex)| (vertex, point * spacing)).collect()
}
