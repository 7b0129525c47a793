//! The inputs that every pass can read.

use std::sync::LazyLock;

use piola_expr::{Expr, Placeholders, Symbol, Vector};
use piola_geometry::Direction;

use crate::source::{Place, Source, Value};

pub(crate) const TIME: usize = 0;
pub(crate) const TIME_STEP: usize = 1;

/// The time at the start of the step: `t` in a formula.
pub fn time() -> Expr {
    Value::Uniform(TIME).here()
}

/// The time step.
pub fn time_step() -> Expr {
    Value::Uniform(TIME_STEP).here()
}

/// A node's undeformed position: `X`, `Y` and `Z` in a formula.
pub fn position() -> Vector {
    Vector::from_fn(3, |axis| Value::Coordinate(axis).here())
}

/// 1 if the node one or two `steps` away is inside the body, else 0.
pub fn inside(direction: Direction, steps: usize) -> Expr {
    Source { value: Value::Inside, place: Place::Beside(direction, steps.clamp(1, 2)) }.expr()
}

/// Whether a symbol is the same for all elements, so that [`Engine::value_of`](crate::Engine::value_of) knows it.
pub fn is_uniform(symbol: Symbol) -> bool {
    Source::of(symbol).value.is_uniform()
}

/// A symbol that no pass can read, to differentiate by and then replace.
#[deprecated = "two plugins can choose the same number; use `Placeholders`"]
pub fn placeholder(number: u16) -> Expr {
    Expr::symbol(Symbol(0xf << 60 | u64::from(number)))
}

/// Stands for a value that cannot be loaded, so that its pass is refused when it is checked.
pub(crate) fn unreadable() -> Expr {
    static SYMBOL: LazyLock<[Expr; 1]> = LazyLock::new(|| Placeholders::default().draw());
    SYMBOL[0]
}
