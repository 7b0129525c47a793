//! What the symbols in a pass stand for.

use piola_expr::{Expr, Symbol};
use piola_geometry::{Direction, Lattice};

/// A value that a kernel can load.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    /// A node's undeformed coordinate along an axis, as the back end [counts](crate::backend::Backend::counts_from_origin) it.
    Coordinate(usize),
    /// A number that is the same for all elements. The time is number 0, and the [variations](Symbol::variation) start at 2.
    Uniform(usize),
    /// A field and a row of it.
    Field(usize, usize),
    /// 1 if the node is inside the body, else 0.
    Inside,
    /// A law and a row: the sum of a node's populations.
    Moment(usize, usize),
    /// A law and a row: the population that has just left through a cut link.
    Outgoing(usize, usize),
    /// A law and a row: the second population of a cut link's interpolation.
    Partner(usize, usize),
}

/// Where a value is loaded from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Place {
    /// The element being computed.
    Here,
    /// The node one step away, or two along an axis. Outside the body a field reads as zero.
    Beside(Direction, usize),
    /// The element that an index table gives.
    Via(usize),
}

/// Whether a lattice has the [`Place::Beside`] of a direction and some steps.
pub fn can_reach(lattice: &Lattice, direction: Direction, steps: usize) -> bool {
    lattice.directions().any(|way| way == direction) && (steps == 1 || direction.legs().is_none())
}

/// The meaning of a symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Source {
    /// What is loaded.
    pub value: Value,
    /// From where.
    pub place: Place,
}

const ROW_BITS: u64 = (1 << 20) - 1;

impl Source {
    /// The meaning of a symbol that the engine made, or of `X`, `Y`, `Z` and `t`.
    pub fn of(Symbol(bits): Symbol) -> Source {
        let (id, row) = ((bits >> 20 & ROW_BITS) as usize, (bits & ROW_BITS) as usize);
        let value = match bits >> 60 {
            0 if row < 3 => Value::Coordinate(row),
            0 => Value::Uniform(row - 3),
            1 => Value::Field(id, row),
            2 => Value::Inside,
            3 => Value::Moment(id, row),
            4 => Value::Outgoing(id, row),
            5 => Value::Partner(id, row),
            // No such field exists, so a stray symbol is reported when its pass is checked.
            _ => Value::Field(ROW_BITS as usize, row),
        };
        let argument = (bits >> 40 & 0xffff) as usize;
        let place = match bits >> 56 & 0xf {
            0 => Place::Here,
            steps @ (1 | 2) => Place::Beside(
                Direction::new(argument / 2, argument.is_multiple_of(2)),
                steps as usize,
            ),
            _ => Place::Via(argument),
        };
        Source { value, place }
    }

    pub(crate) fn expr(self) -> Expr {
        Expr::symbol(self.symbol())
    }

    pub(crate) fn symbol(self) -> Symbol {
        let (tag, id, row) = match self.value {
            Value::Coordinate(axis) => (0, 0, axis),
            Value::Uniform(number) => (0, 0, number + 3),
            Value::Field(id, row) => (1, id, row),
            Value::Inside => (2, 0, 0),
            Value::Moment(id, row) => (3, id, row),
            Value::Outgoing(id, row) => (4, id, row),
            Value::Partner(id, row) => (5, id, row),
        };
        let (kind, argument) = match self.place {
            Place::Here => (0, 0),
            Place::Beside(direction, steps) => (steps, direction.index()),
            Place::Via(index) => (3, index),
        };
        let parts = [(tag, 60), (kind, 56), (argument, 40), (id, 20), (row, 0)];
        Symbol(parts.into_iter().map(|(part, shift)| (part as u64) << shift).sum())
    }
}

impl Value {
    pub(crate) fn here(self) -> Expr {
        Source { value: self, place: Place::Here }.expr()
    }

    pub(crate) fn is_uniform(self) -> bool {
        matches!(self, Value::Uniform(_))
    }
}
