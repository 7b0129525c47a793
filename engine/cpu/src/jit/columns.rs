//! Tables that say, for each chunk, where the memory of its streams lies.

use std::sync::Arc;

use piola_compute::backend::{Layout, Place};
use piola_geometry::{Direction, LANES};
use rustc_hash::FxHashMap;

use crate::kernels::{mask_beside, walk};
use crate::tasks::lanes_within;

/// A number for each chunk. A stream's address is a base plus this times a stride.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Column {
    /// The next chunk. The one after the last stands for the outside, and is its own neighbour.
    Neighbour(Direction),
    /// The entry of the low bonds along an axis of space.
    Below(usize),
    /// The lanes that hold a node, or whose neighbour does.
    Mask(Place),
    /// The lanes that hold an element of a list, from one up to another.
    Filled(usize, usize),
}

/// Where code finds a column.
#[derive(Clone, Copy)]
pub(super) struct Table {
    pub address: usize,
    /// The bytes of a number, and those that lie between it and the next.
    pub width: usize,
    pub gap: usize,
}

/// The columns that have been needed so far. Code holds their addresses, so it keeps them alive.
#[derive(Clone, Debug)]
pub(crate) struct Columns {
    layout: Arc<Layout>,
    made: FxHashMap<Column, Arc<[u8]>>,
}

impl Columns {
    pub fn new(layout: Arc<Layout>) -> Columns {
        Columns { layout, made: FxHashMap::default() }
    }

    pub(super) fn all(&self) -> Vec<Arc<[u8]>> {
        self.made.values().cloned().collect()
    }

    pub(super) fn table(&mut self, column: Column) -> Table {
        let (lattice, count) = (&*self.layout.lattice, self.layout.lattice.chunks().len());
        let (width, make): (usize, &dyn Fn() -> Arc<[u8]>) = match column {
            Column::Below(axis) => {
                let address = self.layout.below.as_ptr().expose_provenance() + 4 * axis;
                return Table { address, width: 4, gap: 8 };
            }
            Column::Neighbour(way) => (4, &move || {
                let next = (0..count).map(|chunk| walk(lattice, chunk, way, 1)).chain([None]);
                next.flat_map(|next| (next.unwrap_or(count) as u32).to_le_bytes()).collect()
            }),
            Column::Mask(Place::Beside(way, steps)) => (1, &move || {
                (0..count).map(|chunk| mask_beside(lattice, chunk, way, steps)).collect()
            }),
            Column::Mask(_) => {
                let address = self.layout.masks.as_ptr().expose_provenance();
                return Table { address, width: 1, gap: 0 };
            }
            Column::Filled(start, end) => (1, &move || {
                (0..end.div_ceil(LANES)).map(|chunk| lanes_within(&(start..end), chunk)).collect()
            }),
        };
        Table {
            address: self.made.entry(column).or_insert_with(make).as_ptr().expose_provenance(),
            width,
            gap: 0,
        }
    }
}
