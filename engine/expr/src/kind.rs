//! What a node can be.

use crate::Op;

/// The name of an input. What it stands for is up to whoever runs the expression.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct Symbol(pub u64);

impl Symbol {
    /// The undeformed coordinates `X`, `Y` and `Z` of scene formulas.
    pub const POSITION: [Symbol; 3] = [Symbol(0), Symbol(1), Symbol(2)];
    /// The time `t` of scene formulas.
    pub const TIME: Symbol = Symbol(3);
    /// The bits that mark a placeholder.
    pub(crate) const PLACEHOLDER: u64 = 0xf << 60;
    /// The bits of a placeholder that tell its family.
    pub(crate) const FAMILY: u64 = 0xf_ffff << 20;
    /// The first variation. Its low bits make it the uniform after the time and the time step.
    const VARIATION: u64 = 1 << 20 | 5;

    /// What is added to one of the [varied](crate::Scope::vary) parameters.
    pub fn variation(number: usize) -> Symbol {
        Symbol(Symbol::VARIATION + number as u64)
    }

    pub(crate) fn is_variation(self) -> bool {
        self.0 >> 20 == Symbol::VARIATION >> 20
    }
}

/// What an expression is at its root.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// A number.
    Constant(f64),
    /// An input.
    Symbol(Symbol),
    /// An operation on [its operands](crate::Expr::operands).
    Apply(Op),
}
