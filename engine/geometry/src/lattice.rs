//! The nodes inside a solid, stored by short runs.

use glam::{DVec3, IVec3};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::direction::{AXIAL, DIAGONAL};
use crate::occupancy::center;
use crate::{Direction, LANES, Occupancy};

/// Stands for a neighbouring chunk that has no node inside.
pub const NO_CHUNK: u32 = u32::MAX;

/// The place of a node in storage: its chunk times [`LANES`], plus its lane.
pub type Node = u32;

/// [`LANES`] cells in a line, at least one of which has its node inside.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Chunk {
    /// The cell of lane 0.
    pub first: IVec3,
    /// One bit for each lane that is inside.
    pub mask: u8,
    /// The next chunk in each [`Direction`], or [`NO_CHUNK`].
    pub neighbours: [u32; 6],
}

/// The nodes inside a solid. Node `i` of an axis lies at `(i + 1/2) * spacing`.
#[derive(Debug)]
pub struct Lattice {
    dim: usize,
    spacing: f64,
    /// The axis of the lanes, then the two that number the rows.
    axes: [usize; 3],
    low: IVec3,
    size: IVec3,
    /// The cells after which it repeats along each axis, or zero.
    period: IVec3,
    row_starts: Vec<u32>,
    chunks: Vec<Chunk>,
    /// For each chunk, the next one along each diagonal. Empty unless the lattice has diagonal links.
    diagonals: Vec<[u32; DIAGONAL]>,
    node_count: usize,
}

/// Some chunks of a lattice, in a form that can go to another process.
#[doc(hidden)]
#[derive(Debug, Serialize, Deserialize)]
pub struct Subset {
    dim: usize,
    spacing: f64,
    axes: [usize; 3],
    low: IVec3,
    size: IVec3,
    chunks: Vec<(IVec3, u8)>,
    has_diagonals: bool,
}

impl Subset {
    /// The lattice of these chunks alone, in the box of the whole one. `None` if they are no chunks in order.
    pub fn lattice(self) -> Option<Lattice> {
        let Subset { dim, spacing, axes, low, size, chunks, has_diagonals } = self;
        let key = |cell: IVec3| [2, 1, 0].map(|k| (cell - low)[axes[k]]);
        let fits = |cell: IVec3| {
            cell.cmpge(low).all()
                && cell.cmplt(low + size).all()
                && key(cell)[2] % LANES as i32 == 0
        };
        let is_valid = AXES.iter().take(dim).any(|known| *known == axes)
            && (2..=3).contains(&dim)
            && chunks.iter().all(|chunk| fits(chunk.0))
            && chunks.is_sorted_by(|a, b| key(a.0) < key(b.0));
        is_valid.then(|| {
            let [width, height] = [1, 2].map(|k| size[axes[k]] as usize);
            let mut row_starts = vec![0; width * height + 1];
            for [outer, inner, _] in chunks.iter().map(|chunk| key(chunk.0)) {
                row_starts[outer as usize * width + inner as usize + 1] += 1;
            }
            (1..row_starts.len()).for_each(|row| row_starts[row] += row_starts[row - 1]);
            let node_count = chunks.iter().map(|chunk| chunk.1.count_ones() as usize).sum();
            let chunk = |(first, mask)| Chunk { first, mask, neighbours: [NO_CHUNK; 6] };
            let (chunks, period) = (chunks.into_iter().map(chunk).collect(), IVec3::ZERO);
            let diagonals = Vec::new();
            let lattice = Lattice {
                dim,
                spacing,
                axes,
                low,
                size,
                period,
                row_starts,
                chunks,
                diagonals,
                node_count,
            }
            .linked();
            if has_diagonals { lattice.with_diagonals() } else { lattice }
        })
    }
}

/// The orders of the axes, for lanes along each.
const AXES: [[usize; 3]; 3] = [[0, 1, 2], [1, 0, 2], [2, 0, 1]];

impl Lattice {
    /// Stores the occupied cells, with lanes along the axis that wastes the fewest.
    pub fn new(occupancy: &Occupancy) -> Lattice {
        let mut best = Lattice::along(occupancy, AXES[0]);
        for &axes in &AXES[1..occupancy.dim] {
            if (best.node_count as f64) < 0.95 * best.capacity() as f64 {
                let other = Lattice::along(occupancy, axes);
                best = if other.chunks.len() < best.chunks.len() { other } else { best };
            }
        }
        best.linked()
    }

    /// Finds the neighbours of each chunk.
    fn linked(mut self) -> Lattice {
        let neighbours = |chunk: &Chunk| {
            let mut found = [NO_CHUNK; 6];
            Direction::all(self.dim)
                .for_each(|way| found[way.index()] = self.find_next(chunk, way));
            Chunk { neighbours: found, ..*chunk }
        };
        self.chunks = self.chunks.par_iter().map(neighbours).collect();
        self
    }

    fn find_next(&self, chunk: &Chunk, direction: Direction) -> u32 {
        let mut step = direction.step();
        step[self.axes[0]] *= LANES as i32;
        self.place(chunk.first + step).map_or(NO_CHUNK, |(chunk, _)| chunk as u32)
    }

    /// The same lattice with links along the diagonals too, as D2Q9 and D3Q19 have them.
    pub fn with_diagonals(self) -> Lattice {
        let of_chunk = |chunk: &Chunk| {
            let mut found = [NO_CHUNK; DIAGONAL];
            for (next, way) in
                found.iter_mut().zip(Direction::with_diagonals(self.dim).skip(2 * self.dim))
            {
                *next = self.find_next(chunk, way);
            }
            found
        };
        Lattice { diagonals: self.chunks.par_iter().map(of_chunk).collect(), ..self }
    }

    /// For each chunk, the next one along each diagonal, or [`NO_CHUNK`]. Empty if it has no such links.
    pub fn diagonals(&self) -> &[[u32; DIAGONAL]] {
        &self.diagonals
    }

    /// The directions of its links.
    pub fn directions(&self) -> impl Iterator<Item = Direction> + Clone + use<> {
        let count = if self.diagonals.is_empty() { 2 * self.dim } else { usize::MAX };
        Direction::with_diagonals(self.dim).take(count)
    }

    /// The next chunk in one of those.
    #[inline(always)]
    pub fn next_chunk(&self, chunk: usize, direction: Direction) -> Option<usize> {
        let next = match direction.index().checked_sub(AXIAL) {
            None => self.chunks[chunk].neighbours[direction.index()],
            Some(diagonal) => self.diagonals[chunk][diagonal],
        };
        (next != NO_CHUNK).then_some(next as usize)
    }

    /// The part of a direction that leads to another row of chunks, and its step along the lanes.
    #[inline(always)]
    pub fn split(&self, direction: Direction) -> (Option<Direction>, i32) {
        let is_along = |way: Direction| way.axis() == self.axes[0];
        match direction.legs() {
            None if is_along(direction) => (None, direction.sign()),
            Some([along, across] | [across, along]) if is_along(along) => {
                (Some(across), along.sign())
            }
            _ => (Some(direction), 0),
        }
    }

    /// Some of its chunks, given in ascending order.
    #[doc(hidden)]
    pub fn subset(&self, chunks: &[u32]) -> Subset {
        let &Lattice { dim, spacing, axes, low, size, .. } = self;
        let chunks = chunks.iter().map(|&chunk| &self.chunks[chunk as usize]);
        let chunks = chunks.map(|chunk| (chunk.first, chunk.mask)).collect();
        Subset { dim, spacing, axes, low, size, chunks, has_diagonals: !self.diagonals.is_empty() }
    }

    fn along(occupancy: &Occupancy, axes: [usize; 3]) -> Lattice {
        let (low, size) = occupancy.extent();
        let [lane, inner, outer] = axes.map(|axis| IVec3::AXES[axis]);
        let [length, width, height] = axes.map(|axis| size[axis] as usize);
        let row = |row: usize| -> Vec<Chunk> {
            let start = low + inner * (row % width) as i32 + outer * (row / width) as i32;
            let chunk = |offset: usize| {
                let first = start + lane * offset as i32;
                Chunk { first, mask: occupancy.lanes(first, axes[0]), neighbours: [NO_CHUNK; 6] }
            };
            (0..length).step_by(LANES).map(chunk).filter(|chunk| chunk.mask != 0).collect()
        };
        let rows: Vec<Vec<Chunk>> = (0..width * height).into_par_iter().map(row).collect();
        let mut row_starts = vec![0];
        for row in &rows {
            row_starts.push(row_starts[row_starts.len() - 1] + row.len() as u32);
        }
        let (dim, spacing, node_count) = (occupancy.dim, occupancy.spacing, occupancy.count());
        let (chunks, diagonals, period) = (rows.concat(), Vec::new(), IVec3::ZERO);
        Lattice { dim, spacing, axes, low, size, period, row_starts, chunks, diagonals, node_count }
    }

    /// A cell near the body, from which kernels count their coordinates so that those keep their digits.
    /// It is zero unless the body lies a thousand cells from there.
    pub fn origin(&self) -> IVec3 {
        (self.low + self.size / 2) / 1024 * 1024
    }

    /// The lattice of a cell that repeats after this many cells along each axis; zero for never.
    pub fn repeating(self, period: IVec3) -> Lattice {
        Lattice { period, ..self }
    }

    /// The cells after which the lattice repeats along each axis, or zero.
    #[inline]
    pub fn period(&self) -> IVec3 {
        self.period
    }

    /// The node of a cell or of its periodic image, if it is inside.
    pub fn image(&self, cell: IVec3) -> Option<Node> {
        let wrapped = self.low + (cell - self.low).rem_euclid(self.period.max(IVec3::ONE));
        self.node_at(IVec3::select(self.period.cmpgt(IVec3::ZERO), wrapped, cell))
    }

    /// The next node in a direction, which may lie in the next periodic cell.
    pub fn across(&self, node: Node, direction: Direction) -> Option<Node> {
        self.neighbour(node, direction).or_else(|| {
            (self.period * direction.step() != IVec3::ZERO)
                .then(|| self.image(self.cell(node) + direction.step()))?
        })
    }

    /// 2 or 3.
    #[inline]
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The distance between neighbouring nodes.
    #[inline]
    pub fn spacing(&self) -> f64 {
        self.spacing
    }

    /// The axis along which the lanes of a chunk lie.
    pub fn lane_axis(&self) -> usize {
        self.axes[0]
    }

    /// That axis, the one that numbers the rows of a plane, and the one that numbers the planes.
    pub fn axes(&self) -> [usize; 3] {
        self.axes
    }

    /// The chunks. Those that follow each other along the lane axis do so here too.
    pub fn chunks(&self) -> &[Chunk] {
        &self.chunks
    }

    /// The number of nodes inside the solid.
    pub fn node_count(&self) -> usize {
        self.node_count
    }

    /// The number of places in storage: every [`Node`] is below it.
    pub fn capacity(&self) -> usize {
        self.chunks.len() * LANES
    }

    /// The low corner of the box of cells that the nodes span.
    pub(crate) fn lowest_cell(&self) -> IVec3 {
        self.low
    }

    /// The number of cells that the nodes span along each axis.
    pub fn size(&self) -> IVec3 {
        self.size
    }

    /// The nodes, in order.
    pub fn nodes(&self) -> impl Iterator<Item = Node> + '_ {
        (0..self.capacity() as Node).filter(|&node| self.is_inside(node))
    }

    /// Whether a place in storage holds a node.
    #[inline]
    pub fn is_inside(&self, node: Node) -> bool {
        self.chunks[node as usize / LANES].mask >> (node as usize % LANES) & 1 == 1
    }

    /// The cell of a node.
    #[inline]
    pub fn cell(&self, node: Node) -> IVec3 {
        let lane = (node as usize % LANES) as i32;
        self.chunks[node as usize / LANES].first + IVec3::AXES[self.axes[0]] * lane
    }

    /// The undeformed position of a node.
    #[inline]
    pub fn position(&self, node: Node) -> DVec3 {
        center(self.cell(node), self.spacing, self.dim)
    }

    /// The node of a cell, if it is inside.
    #[inline]
    pub fn node_at(&self, cell: IVec3) -> Option<Node> {
        let (chunk, lane) = self.place(cell)?;
        Some((chunk * LANES + lane) as Node).filter(|&node| self.is_inside(node))
    }

    /// The next node in a direction, if it is inside.
    #[inline]
    pub fn neighbour(&self, node: Node, direction: Direction) -> Option<Node> {
        if direction.legs().is_some() {
            return self.node_at(self.cell(node) + direction.step());
        }
        let (chunk, lane) = (node / LANES as Node, (node % LANES as Node) as i32);
        let along = direction.axis() == self.axes[0];
        let lane = if along { lane + direction.sign() } else { lane };
        let chunk = match along && (0..LANES as i32).contains(&lane) {
            true => chunk,
            false => self.chunks[chunk as usize].neighbours[direction.index()],
        };
        let next = (chunk != NO_CHUNK)
            .then(|| chunk * LANES as Node + lane.rem_euclid(LANES as i32) as Node);
        next.filter(|&node| self.is_inside(node))
    }

    /// The nodes next to a node along the axes.
    pub fn neighbours(&self, node: Node) -> impl Iterator<Item = Node> + '_ {
        Direction::all(self.dim).filter_map(move |direction| self.neighbour(node, direction))
    }

    /// The chunk and lane of a cell, whether or not its node is inside.
    fn place(&self, cell: IVec3) -> Option<(usize, usize)> {
        let local = cell - self.low;
        if local.cmplt(IVec3::ZERO).any() || local.cmpge(self.size).any() {
            return None;
        }
        let [along, inner, outer] = self.axes.map(|axis| local[axis] as usize);
        let row = outer * self.size[self.axes[1]] as usize + inner;
        let (start, end) = (self.row_starts[row] as usize, self.row_starts[row + 1] as usize);
        let first = cell[self.axes[0]] - (along % LANES) as i32;
        let found = self.chunks[start..end].binary_search_by_key(&first, |c| c.first[self.axes[0]]);
        Some((start + found.ok()?, along % LANES))
    }
}
