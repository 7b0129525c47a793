//! What machine code and its caller agree on.

use std::sync::Arc;

use memmap2::Mmap;
use piola_compute::backend::Place;
use piola_geometry::LANES;

use super::{Memory, Storage};

/// The code of a plan, which is called for each block.
#[derive(Debug)]
pub(crate) struct Native {
    pub code: Mmap,
    /// The chunks that it takes together.
    pub chunks: usize,
    /// What the code needs the base address of.
    pub streams: Vec<Stream>,
    /// Keeps the columns that the code reads.
    pub _columns: Vec<Arc<[u8]>>,
}

/// Memory whose address differs from chunk to chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Stream {
    /// Row 0 of a field, in this chunk or in another.
    Field(usize, Place),
    /// All bits set in the lanes that hold an element, or whose neighbour is inside.
    Mask(Place),
    /// Row 0 of the high bonds along an axis. The lane axis comes first.
    High(usize),
    /// The same for the low bonds.
    Low(usize),
    /// Row 0 of the entry whose last lane is the low bond of lane 0.
    Edge,
}

impl Stream {
    /// The buffer that it lies in, for a plan that streams this law.
    pub fn storage<R>(self, memory: &Memory<R>, law: Option<usize>) -> Option<&Storage<R>> {
        match self {
            Stream::Field(id, _) => Some(&memory.fields[id]),
            Stream::Mask(_) => None,
            _ => Some(&memory.laws[law?]),
        }
    }
}

/// Vectors that the code reads.
#[repr(C, align(64))]
pub(crate) struct Constants {
    /// Each is long enough for a vector of two rows.
    rows: [[u32; 2 * LANES]; 4 + LANES],
    /// Each set of lanes.
    pub masks: [[u32; LANES]; 256],
}

pub(crate) static CONSTANTS: Constants = {
    let mut all = Constants { rows: [[0; 2 * LANES]; 4 + LANES], masks: [[0; LANES]; 256] };
    all.rows[1] = [1f32.to_bits(); 2 * LANES];
    all.rows[2] = [1 << 31; 2 * LANES];
    all.rows[3] = [u32::MAX >> 1; 2 * LANES];
    let mut k = 0;
    while k < 256 * LANES {
        let (set, lane) = (k / LANES, k % LANES);
        all.rows[4 + set % LANES][lane] = ((set + lane) % LANES) as u32;
        all.rows[4 + set % LANES][LANES + lane] = (LANES + (set + lane) % LANES) as u32;
        all.masks[set][lane] = u32::MAX * (set as u32 >> lane & 1);
        k += 1;
    }
    all
};
