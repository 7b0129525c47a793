//! Tables that say, for each chunk, where the memory of its streams lies.

use std::sync::Arc;

use piola_core::backend::{Layout, Place};
use piola_geometry::{Direction, LANES};
use rustc_hash::FxHashMap;

use crate::kernels::{mask_beside, walk};
use crate::tasks::lanes_before;

/// A number for each chunk. A stream's address is a base plus this times a stride.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Column {
    /// The chunk some steps away. The one after the last stands for the outside.
    Neighbour(Direction, usize),
    /// The entry of the low bonds along an axis of space.
    Below(usize),
    /// The lanes that hold a node, or whose neighbour does.
    Mask(Place),
    /// The lanes that hold an element of a list of this length.
    Filled(usize),
}

impl Column {
    /// The bytes of each number.
    pub fn width(self) -> usize {
        if matches!(self, Column::Mask(_) | Column::Filled(_)) { 1 } else { 4 }
    }

    fn bytes(self, layout: &Layout) -> Arc<[u8]> {
        let (lattice, count) = (&*layout.lattice, layout.lattice.chunks().len());
        let at = |chunk: usize| match self {
            Column::Neighbour(way, steps) => {
                walk(lattice, chunk, way, steps).unwrap_or(count) as u32
            }
            Column::Below(axis) => layout.below[chunk][axis],
            Column::Mask(Place::Beside(way, steps)) => {
                mask_beside(lattice, chunk, way, steps).into()
            }
            Column::Mask(_) => lattice.chunks()[chunk].mask.into(),
            Column::Filled(length) => lanes_before(length, chunk).into(),
        };
        let count = if let Column::Filled(length) = self { length.div_ceil(LANES) } else { count };
        (0..count)
            .flat_map(|chunk| at(chunk).to_le_bytes().into_iter().take(self.width()))
            .collect()
    }
}

/// The columns that have been needed so far.
#[derive(Default)]
pub(crate) struct Columns(FxHashMap<Column, Arc<[u8]>>);

impl Columns {
    pub(super) fn get(&mut self, column: Column, layout: &Layout) -> Arc<[u8]> {
        self.0.entry(column).or_insert_with(|| column.bytes(layout)).clone()
    }
}
