//! What the lattice's displacement has beyond the splines, as quadratic B-splines on its own cells.

use glam::{DVec3, IVec3, Vec3};
use piola_geometry::{Direction, Lattice};
use rustc_hash::FxHashMap;

use crate::basis::{self, ones};
use crate::element::{Element, Grid};
use crate::problem::ROWS;

/// The cells along the first axis that are stored together.
const RUN: i32 = 8;

#[derive(Debug)]
pub(crate) struct Detail {
    /// Its values at the nodes.
    pub values: Vec<Vec3>,
    /// Those of the cells in and around the body.
    coefficients: Cells,
}

/// A vector for some cells.
#[derive(Debug, Default)]
struct Cells {
    /// The number of each run, by its place.
    numbers: FxHashMap<IVec3, u32>,
    /// Cells that have no vector hold no number.
    runs: Vec<[Vec3; RUN as usize]>,
}

/// The coefficients that reach one box.
pub(crate) struct Excerpt {
    /// From a point to its place in the cells whose splines are all here.
    shift: DVec3,
    side: i32,
    coefficients: Vec<[f64; ROWS]>,
}

impl Cells {
    /// The place of a cell's run, and the cell's own in that.
    fn split(cell: IVec3) -> (IVec3, usize) {
        (cell.with_x(cell.x.div_euclid(RUN)), cell.x.rem_euclid(RUN) as usize)
    }

    fn run(&self, place: IVec3) -> Option<&[Vec3; RUN as usize]> {
        self.numbers.get(&place).map(|&number| &self.runs[number as usize])
    }

    fn get(&self, cell: IVec3) -> Option<Vec3> {
        let (place, within) = Cells::split(cell);
        self.run(place).map(|run| run[within]).filter(|it| !it.is_nan())
    }

    /// That of the node which a cell stands for in a periodic body.
    fn image(&self, cell: IVec3, lattice: &Lattice) -> Option<Vec3> {
        let node = (lattice.period() != IVec3::ZERO).then(|| lattice.image(cell))??;
        self.get(lattice.cell(node))
    }

    fn set(&mut self, cell: IVec3, value: Vec3) {
        let (place, within) = Cells::split(cell);
        let number = *self.numbers.entry(place).or_insert_with(|| {
            self.runs.push([Vec3::NAN; RUN as usize]);
            self.runs.len() as u32 - 1
        });
        self.runs[number as usize][within] = value;
    }
}

impl Detail {
    /// The function that passes near these values at the nodes.
    pub fn new(values: Vec<Vec3>, lattice: &Lattice) -> Detail {
        let (dim, mut cells, mut rim) = (lattice.dim(), Cells::default(), Vec::new());
        for node in lattice.nodes() {
            let (mut own, mut is_rim) = (values[node as usize], false);
            for axis in 0..dim {
                let [behind, ahead] = [false, true].map(|sign| {
                    lattice.across(node, Direction::new(axis, sign)).map(|k| k as usize)
                });
                match behind.zip(ahead) {
                    // A B-spline smooths by an eighth of the second difference.
                    Some((a, b)) => {
                        own -= (values[a] + values[b] - 2.0 * values[node as usize]) / 8.0
                    }
                    None => is_rim = true,
                }
            }
            cells.set(lattice.cell(node), own);
            rim.extend(is_rim.then(|| lattice.cell(node)));
        }
        for layer in 0..=dim {
            let at = |cell: IVec3| cells.get(cell).or_else(|| cells.image(cell, lattice));
            let ways = || Direction::all(dim).map(Direction::step);
            let around = rim.iter().flat_map(|&cell| ways().map(move |step| cell + step));
            let mut next: Vec<IVec3> = around.filter(|&it| at(it).is_none()).collect();
            next.sort_unstable_by_key(IVec3::to_array);
            next.dedup();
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
        Detail { values, coefficients: cells }
    }

    pub fn excerpt(&self, element: &Element, grid: &Grid, lattice: &Lattice) -> Excerpt {
        let (corner, length) = (element.low(grid) + grid.origin, grid.side(element.level));
        let low = corner.floor().as_ivec3() - ones(grid.dim);
        let side = (corner.fract_gl().max_element() + length).ceil() as i32 + 2;
        let (cells, layers) = (&self.coefficients, if grid.dim == 3 { side } else { 1 });
        let mut coefficients = Vec::with_capacity((side * side * layers) as usize);
        for (z, y) in (0..layers).flat_map(|z| (0..side).map(move |y| (z, y))) {
            let mut run = None;
            for x in 0..side {
                let cell = low + IVec3::new(x, y, z);
                let (place, within) = Cells::split(cell);
                if x == 0 || within == 0 {
                    run = cells.run(place);
                }
                let own = run.map(|run| run[within]).filter(|it| !it.is_nan());
                let value = own.or_else(|| cells.image(cell, lattice)).unwrap_or_default();
                coefficients.push(value.as_dvec3().extend(0.0).to_array());
            }
        }
        Excerpt { shift: grid.origin - (low + ones(grid.dim)).as_dvec3(), side, coefficients }
    }
}

impl Excerpt {
    /// The value and the slopes at a point.
    #[inline]
    pub fn at(&self, point: DVec3, grid: &Grid) -> [[f64; ROWS]; 4] {
        let point = point + self.shift;
        let cell = point.as_ivec3().clamp(IVec3::ZERO, IVec3::splat(self.side - 3));
        let first = cell.dot(IVec3::new(1, self.side, self.side * self.side)) as usize;
        basis::evaluate(
            &self.coefficients[first..],
            self.side as usize,
            point - cell.as_dvec3(),
            1.0,
            grid.dim,
        )
    }
}
