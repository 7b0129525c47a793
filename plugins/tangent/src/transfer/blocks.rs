//! The nodes in blocks of four cells along each axis. Every large box is made of whole blocks, however the model is refined.

use glam::{DVec3, IVec3};
use piola_geometry::{Lattice, Node};
use rustc_hash::FxHashMap;

use crate::basis::{self, ones};
use crate::element::{BLOCK_SIDE, Grid, LARGE_SIDE, block_at};

pub(super) struct Blocks {
    grid: Grid,
    /// The first cell of the block at the place zero.
    pub first: IVec3,
    /// The place of each, and a bit for each of its cells that has a node. The first axis runs fastest.
    pub all: Vec<(IVec3, u64)>,
    numbers: FxHashMap<IVec3, u32>,
}

impl Blocks {
    pub fn new(grid: Grid, lattice: &Lattice) -> Blocks {
        let first = (grid.origin - 0.5).ceil().as_ivec3();
        let mut blocks = Blocks { grid, first, all: Vec::new(), numbers: FxHashMap::default() };
        for node in lattice.nodes() {
            let (place, bit) = blocks.split(lattice.cell(node));
            let number = *blocks.numbers.entry(place).or_insert_with(|| {
                blocks.all.push((place, 0));
                blocks.all.len() as u32 - 1
            });
            blocks.all[number as usize].1 |= 1 << bit;
        }
        blocks
    }

    fn split(&self, cell: IVec3) -> (IVec3, usize) {
        let (cell, side) = (cell - self.first, IVec3::splat(BLOCK_SIDE));
        let bit = cell.rem_euclid(side).dot(IVec3::new(1, BLOCK_SIDE, BLOCK_SIDE * BLOCK_SIDE));
        (cell.div_euclid(side), bit as usize)
    }

    /// The block of a node's cell, and the number of the cell in that.
    pub fn of_cell(&self, cell: IVec3) -> (usize, usize) {
        let (place, bit) = self.split(cell);
        (self.numbers[&place] as usize, bit)
    }

    /// The block around a point of the model, if it has nodes.
    pub fn around(&self, point: DVec3) -> Option<usize> {
        self.at(block_at(point))
    }

    pub fn at(&self, place: IVec3) -> Option<usize> {
        self.numbers.get(&place).map(|&it| it as usize)
    }

    /// From each node to the middle of its cube: half a cell along the axes where nodes lie on the faces of the boxes.
    pub fn shift(&self) -> DVec3 {
        0.5 * ones(self.grid.dim).as_dvec3() - self.grid.node(self.first)
    }

    /// The step to each block around one and to itself, with the bits of that block's cells that lie within two of the one.
    pub fn surroundings(&self) -> Vec<(IVec3, u64)> {
        let dim = self.grid.dim;
        let near = |step: IVec3| {
            let is_near = |cell: IVec3| {
                (cell + BLOCK_SIDE * step).cmpge(IVec3::splat(-2)).all()
                    && (cell + BLOCK_SIDE * step).cmplt(IVec3::splat(BLOCK_SIDE + 2)).all()
            };
            basis::block(BLOCK_SIDE, dim)
                .zip(0..)
                .map(|(cell, bit)| u64::from(is_near(cell)) << bit)
                .sum()
        };
        basis::block(3, dim).map(|it| it - ones(dim)).map(|step| (step, near(step))).collect()
    }

    pub fn middle(&self, block: usize) -> DVec3 {
        (self.all[block].0.as_dvec3() + 0.5 * ones(self.grid.dim).as_dvec3()) * LARGE_SIDE
    }

    /// The cells of a block that have a node, among those of some bits.
    pub fn cells(&self, block: u32, bits: u64) -> impl Iterator<Item = IVec3> + use<> {
        let (place, mask) = (self.all[block as usize].0, self.all[block as usize].1 & bits);
        let low = self.first + BLOCK_SIDE * place;
        let all = basis::block(BLOCK_SIDE, self.grid.dim).zip(0..);
        all.filter(move |it| mask >> it.1 & 1 == 1).map(move |it| low + it.0)
    }

    /// The nodes of some blocks, among the bits that go with each.
    pub fn nodes(&self, blocks: impl Iterator<Item = (u32, u64)>, lattice: &Lattice) -> Vec<Node> {
        let cells = blocks.flat_map(|(block, bits)| self.cells(block, bits));
        cells.filter_map(|cell| lattice.node_at(cell)).collect()
    }
}
