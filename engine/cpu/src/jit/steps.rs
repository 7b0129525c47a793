//! The work of a chunk, or of two together, as vector instructions on values that have no registers yet.

use piola_compute::backend::{Layout, Place};
use piola_expr::Op;
use piola_geometry::LANES;

use super::columns::Column;
use crate::kernels::native::Stream;

/// The bytes of one row of a chunk.
pub(super) const ROW: usize = 4 * LANES;

impl Stream {
    /// The columns that lead to it from the chunk's own number. `range` is that of a pass over a list.
    pub(super) fn columns(
        self,
        layout: &Layout,
        range: Option<&std::ops::Range<usize>>,
    ) -> Vec<Column> {
        match self {
            Stream::Field(_, Place::Beside(way, steps)) => vec![Column::Neighbour(way); steps],
            Stream::Field(..) | Stream::High(_) | Stream::Low(0) => Vec::new(),

            Stream::Mask(place) => {
                vec![range.map_or(Column::Mask(place), |it| Column::Filled(it.start, it.end))]
            }
            Stream::Low(j) => vec![Column::Below(layout.axis(j))],
            Stream::Edge => vec![Column::Below(layout.axis(0))],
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
pub(super) enum Unary {
    Floor,
    Sqrt,
}

/// A comparison sets all bits of the lanes where it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Binary {
    And,
    Xor,
    Add,
    Sub,
    Mul,
    Div,
    /// These two give the second value if either is not a number.
    Min,
    Max,
    Less,
    LessOrEqual,
    /// Also true of what is not a number.
    Unequal,
    /// Takes the lanes whose bits are set from the second value.
    Merge(u8),
    /// Gives each lane of the second value the one this many further on, round the end.
    Rotate(usize),
    /// The lower or the upper halves of two vectors of two rows.
    Halves(usize),
}

impl Binary {
    pub fn commutes(self) -> bool {
        matches!(self, Binary::And | Binary::Xor | Binary::Add | Binary::Mul | Binary::Unequal)
    }
}

/// How a product and an addend are combined, with one rounding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Fused {
    Add,
    ProductLess,
    LessProduct,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Step {
    /// A value that stays at an address for as long as it is needed.
    Stored(Address),
    /// A value that is read now.
    Load(Address),
    /// Two rows that are read now into one vector.
    Join([Address; 2]),
    Unary(Unary, Val),
    Binary(Binary, [Val; 2]),
    /// The first value, or the second where the third has all bits set.
    Blend([Val; 3]),
    /// Two factors and an addend.
    Fused(Fused, [Val; 3]),
    /// An operation that a function computes.
    Call(Op, [Val; 2]),
    Store(Address, Val),
    /// Stores the two rows of a vector apart, the second one first.
    Split([Address; 2], Val),
    /// Stores the lanes whose bits are set, of both rows.
    StoreLanes(Address, Val, u8),
    Prefetch(Address),
}

impl Step {
    pub fn is_store(&self) -> bool {
        matches!(self, Step::Store(..) | Step::Split(..) | Step::StoreLanes(..))
    }

    /// The memory that it reads or writes.
    pub fn addresses(&self) -> &[Address] {
        match self {
            Step::Stored(at) | Step::Load(at) | Step::Store(at, _) | Step::StoreLanes(at, ..) => {
                std::slice::from_ref(at)
            }
            Step::Join(both) | Step::Split(both, _) => both,
            _ => &[],
        }
    }

    pub fn reads(&self) -> &[Val] {
        match self {
            Step::Stored(_) | Step::Load(_) | Step::Join(_) | Step::Prefetch(_) => &[],
            Step::Unary(_, value)
            | Step::Store(_, value)
            | Step::Split(_, value)
            | Step::StoreLanes(_, value, _) => std::slice::from_ref(value),
            Step::Binary(_, values) | Step::Call(_, values) => values,
            Step::Blend(values) | Step::Fused(_, values) => values,
        }
    }
}

/// The rows of [`CONSTANTS`](crate::kernels::native::CONSTANTS).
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
        Address { base: Base::Constants, bytes: 2 * row * ROW }
    }
}
