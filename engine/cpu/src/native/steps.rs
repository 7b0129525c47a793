//! A chunk's work as vector instructions on values that have no registers yet.

use piola_core::backend::{Layout, Place};
use piola_expr::Op;
use piola_geometry::LANES;

use super::columns::Column;
use super::x86::Opcode;
use crate::kernels::{Memory, Storage};

/// The bytes of a vector, which is one row of a chunk.
pub(super) const ROW: usize = 4 * LANES;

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
    /// The columns that lead to it from the chunk's own number. `end` is that of a pass over a list.
    pub(super) fn columns(self, layout: &Layout, end: Option<usize>) -> Vec<Column> {
        match self {
            Stream::Field(_, Place::Beside(way, steps)) => vec![Column::Neighbour(way); steps],
            Stream::Field(..) | Stream::High(_) | Stream::Low(0) => Vec::new(),

            Stream::Mask(place) => vec![end.map_or(Column::Mask(place), Column::Filled)],
            Stream::Low(j) => vec![Column::Below(layout.axis(j))],
            Stream::Edge => vec![Column::Below(layout.axis(0))],
        }
    }

    /// The buffer that it lies in, for a plan that streams this law.
    pub fn storage<R>(self, memory: &Memory<R>, law: Option<usize>) -> Option<&Storage<R>> {
        match self {
            Stream::Field(id, _) => Some(&memory.fields[id]),
            Stream::Mask(_) => None,
            _ => Some(&memory.laws[law?]),
        }
    }
}

/// What an address counts from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Base {
    /// The stream of this number.
    Stream(usize),
    /// This chunk's lanes of the block's first register.
    Lanes,
    /// The block's first register.
    Bank,
    Constants,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Address {
    pub base: Base,
    pub bytes: usize,
}

/// The number of the step that gives a value.
pub(super) type Val = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Step {
    /// A value that stays at an address for as long as it is needed.
    Stored(Address),
    /// A value that is read now.
    Load(Address),
    Unary(Opcode, Val),
    Binary(Opcode, [Val; 2]),
    /// The first value, or the second where the third has its sign set.
    Blend([Val; 3]),
    /// A product and a third value, combined by the form `132` of an instruction.
    Fused(Opcode, [Val; 3]),
    /// An operation that a function computes.
    Call(Op, [Val; 2]),
    Store(Address, Val),
    Prefetch(Address),
}

impl Step {
    pub fn reads(&self) -> &[Val] {
        match self {
            Step::Stored(_) | Step::Load(_) | Step::Prefetch(_) => &[],
            Step::Unary(_, value) | Step::Store(_, value) => std::slice::from_ref(value),
            Step::Binary(_, values) | Step::Call(_, values) => values,
            Step::Blend(values) | Step::Fused(_, values) => values,
        }
    }
}

/// The rows of [`CONSTANTS`].
#[derive(Clone, Copy)]
pub(super) enum Constant {
    Zero,
    One,
    Sign,
    Magnitude,
    /// The permutation that gives each lane the one this many further on, round the end.
    Rotation(usize),
}

impl Constant {
    pub fn address(self) -> Address {
        let row = match self {
            Constant::Zero => 0,
            Constant::One => 1,
            Constant::Sign => 2,
            Constant::Magnitude => 3,
            Constant::Rotation(lanes) => 4 + lanes,
        };
        Address { base: Base::Constants, bytes: row * ROW }
    }
}

/// Vectors that the code reads.
#[repr(C, align(64))]
pub(crate) struct Constants {
    rows: [[u32; LANES]; 4 + LANES],
    /// Each set of lanes.
    pub masks: [[u32; LANES]; 256],
}

pub(crate) static CONSTANTS: Constants = {
    let mut all = Constants { rows: [[0; LANES]; 4 + LANES], masks: [[0; LANES]; 256] };
    all.rows[1] = [1f32.to_bits(); LANES];
    all.rows[2] = [1 << 31; LANES];
    all.rows[3] = [u32::MAX >> 1; LANES];
    let mut k = 0;
    while k < 256 * LANES {
        let (set, lane) = (k / LANES, k % LANES);
        all.rows[4 + set % LANES][lane] = ((set + lane) % LANES) as u32;
        all.masks[set][lane] = u32::MAX * (set as u32 >> lane & 1);
        k += 1;
    }
    all
};
