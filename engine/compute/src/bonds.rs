//! Where populations are stored, so that they stream in place.
//!
//! A bond joins two neighbouring cells and has two slots, one for each of them. A node reads the
//! population that comes through a bond from its own slot, and writes the one that leaves to the
//! same slot. The two then swap slots, which costs nothing: the parity of the step says whose slot
//! is whose. A bond that leaves the body works alike, and the closure stands in for the other node.

use std::ops::Range;
use std::sync::Arc;

use bevy_ecs::prelude::*;
use piola_geometry::{Direction, LANES, Lattice, Link, NO_CHUNK};

/// Where the first chunk of a line keeps the low bond of its first lane.
#[derive(
    Resource, Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize,
)]
pub enum Spares {
    /// In the last lane of the chunk before, if no node is there.
    #[default]
    Borrowed,
    /// In an entry of its own, as checkpoints of version 1 have it.
    Own,
}

/// The lattice, with the tables that every back end needs.
///
/// The bonds on the high side of a chunk along an axis form the entry `axis * stride + chunk`. A
/// population is at `((slot * entries + entry) * rows + row) * LANES + lane`. With parity `p`, a
/// node owns slot `p` of its high bonds and slot `1 - p` of its low ones.
#[derive(Debug)]
#[non_exhaustive]
pub struct Layout {
    /// The nodes.
    pub lattice: Arc<Lattice>,
    /// For each chunk and axis, the entry of the chunk below, or one with room if there is none.
    /// Along the lane axis only its last lane is a low bond; the others lie in the chunk's own entry.
    pub below: Vec<[u32; 3]>,
    /// The entries from one axis to the next.
    pub stride: usize,
    /// The number of entries.
    pub entries: usize,
    /// For each chunk, whether any of its cells is within two steps of the outside along an axis, or one along a diagonal link.
    pub near_surface: Vec<bool>,
    /// For each chunk, the lanes that hold a node.
    pub masks: Vec<u8>,
    /// For each cut link, where its outgoing and its partner population lie.
    pub links: Vec<[Slot; 2]>,
    /// The links that are no padding. Padding repeats a link, so it may be read but not closed.
    pub link_ranges: Vec<Range<usize>>,
    /// The chunks that passes run over. Any others are copies of another rank's.
    owned: Vec<Range<u32>>,
}

/// A population after a collision of parity 0: `2 * (entry * LANES + lane) + slot`. For the other
/// parity the slot flips. A link's incoming population goes in the slot opposite its outgoing one.
pub type Slot = u32;

impl Layout {
    pub(crate) fn new(
        lattice: Arc<Lattice>,
        links: impl Iterator<Item = Link>,
        link_ranges: Vec<Range<usize>>,
        spares: Spares,
    ) -> Layout {
        let (chunks, dim) = (lattice.chunks(), lattice.dim());
        // Streams that start whole pages apart would compete for the same lines of the cache.
        let stride = chunks.len().next_multiple_of(64) + 3;
        let mut entries = dim * stride;
        let mut below = vec![[0; 3]; chunks.len()];
        for axis in 0..dim {
            // Every so often a line takes a spare entry anyway, so that work can be cut there.
            let (mut last_spare, apart) = (0, (chunks.len() / 128).clamp(8, 512));
            for (k, (chunk, below)) in chunks.iter().zip(&mut below).enumerate() {
                let may_borrow = spares == Spares::Borrowed
                    && axis == lattice.lane_axis()
                    && k > 0
                    && chunks[k - 1].mask >> (LANES - 1) == 0;
                below[axis] = match chunk.neighbours[Direction::new(axis, false).index()] {
                    NO_CHUNK if may_borrow && k - last_spare < apart => {
                        (axis * stride + k - 1) as u32
                    }
                    NO_CHUNK => {
                        (last_spare, entries) = (k, entries + 1);
                        entries as u32 - 1
                    }
                    lower => (axis * stride) as u32 + lower,
                };
            }
        }
        let near_surface = (0..chunks.len()).map(|chunk| !is_deep(&lattice, chunk)).collect();
        let entries = entries.next_multiple_of(64) + 3 * dim;
        let masks = chunks.iter().map(|chunk| chunk.mask).collect();
        let owned = std::iter::once(0..chunks.len() as u32).collect();
        let mut layout = Layout {
            lattice,
            below,
            stride,
            entries,
            near_surface,
            masks,
            links: Vec::new(),
            link_ranges,
            owned,
        };
        layout.links = links.map(|link| layout.link_slots(&link)).collect();
        layout
    }

    /// The layout of one rank. Each link has the node and the direction of its outgoing and its partner population.
    pub fn of_rank(
        lattice: Lattice,
        is_owned: &[bool],
        links: &[[(u32, Direction); 2]],
        link_ranges: Vec<Range<usize>>,
    ) -> Layout {
        let mut layout =
            Layout::new(lattice.into(), std::iter::empty(), link_ranges, Spares::Borrowed);
        layout.links = links.iter().map(|link| link.map(|it| layout.slot(it.0, it.1))).collect();
        layout.owned.clear();
        let mut start = 0;
        for run in is_owned[..layout.masks.len()].chunk_by(|a, b| a == b) {
            layout.owned.extend(run[0].then_some(start..start + run.len() as u32));
            start += run.len() as u32;
        }
        layout
    }

    /// The chunks that passes run over. Any others are copies of another rank's.
    pub fn owned(&self) -> &[Range<u32>] {
        &self.owned
    }

    /// The axis of space that comes `j` after the lane axis, round the end.
    #[inline]
    pub fn axis(&self, j: usize) -> usize {
        let axis = self.lattice.lane_axis() + j;
        if axis < self.lattice.dim() { axis } else { axis - self.lattice.dim() }
    }

    /// Whether a chunk shares no entry along the lane axis with the one before it.
    pub fn starts_afresh(&self, chunk: usize) -> bool {
        self.below[chunk][self.lattice.lane_axis()] as usize >= self.lattice.dim() * self.stride
    }

    fn slot(&self, node: u32, direction: Direction) -> Slot {
        slot(node, direction, self.lattice.lane_axis(), self.stride, &self.below)
    }

    /// The partner is the node's own backward population where the wall is far, and the outgoing
    /// one of the node behind where it is near.
    fn link_slots(&self, link: &Link) -> [Slot; 2] {
        let (out, back) = (link.direction, link.direction.opposite());
        let partner = match link.fraction >= 0.5 {
            true => self.slot(link.node, back),
            false => self.slot(self.lattice.neighbour(link.node, back).unwrap_or(link.node), out),
        };
        [self.slot(link.node, out), partner]
    }
}

/// Where a node leaves the population that moves in `direction`, by the tables of a [`Layout`].
pub fn slot(
    node: u32,
    direction: Direction,
    lane_axis: usize,
    stride: usize,
    below: &[[u32; 3]],
) -> Slot {
    let (chunk, lane, axis) = (node as usize / LANES, node % LANES as u32, direction.axis());
    let high = (axis * stride * LANES) as u32 + node;
    let below = below[chunk][axis] * LANES as u32;
    match (direction.sign() > 0, axis == lane_axis, lane) {
        (true, ..) => 2 * high,
        (false, true, 0) => 2 * (below + LANES as u32 - 1) + 1,
        (false, true, _) => 2 * (high - 1) + 1,
        (false, false, _) => 2 * (below + lane) + 1,
    }
}

fn is_deep(lattice: &Lattice, chunk: usize) -> bool {
    let chunks = lattice.chunks();
    let covered = |direction: Direction| {
        let next = |from: usize| chunks[from].neighbours[direction.index()] as usize;
        let holds = |at: usize, bits: u8| chunks.get(at).is_some_and(|c| c.mask & bits == bits);
        if direction.axis() == lattice.lane_axis() {
            holds(next(chunk), if direction.sign() > 0 { 0x03 } else { 0xc0 })
        } else {
            holds(next(chunk), 0xff) && holds(next(next(chunk)), 0xff)
        }
    };
    let is_full = |way: Direction| {
        let (next, bits) = (
            lattice.next_chunk(chunk, way),
            [0x80, 0xff, 0x01][(lattice.split(way).1 + 1) as usize],
        );
        next.is_some_and(|next| chunks[next].mask & bits == bits)
    };
    chunks[chunk].mask == 0xff
        && Direction::all(lattice.dim()).all(covered)
        && lattice.directions().skip(2 * lattice.dim()).all(is_full)
}
