//! Expression graphs: the one form in which Piola holds materials, loads and scene formulas.
//!
//! An [`Expr`] is built with ordinary operators. It can be differentiated, rewritten and flattened
//! to a [`Tape`] that a back end runs.
//!
//! ```
//! use piola_expr::{Expr, Symbol, gradient};
//!
//! let x = Expr::symbol(Symbol(0));
//! let slope = gradient(x * x * x, &[x])[0];
//! assert_eq!(slope.evaluate(|_| 2.0), 12.0);
//! ```

mod derivative;
mod error;
mod formula;
mod graph;
mod increment;
mod kind;
mod lexer;
mod number;
mod offsets;
mod op;
mod operators;
mod placeholder;
mod rewrite;
mod scope;
mod slot;
mod store;
mod suggest;
mod tape;
mod tensor;
mod units;
mod walk;

pub use derivative::{directional_derivative, gradient};
pub use error::FormulaError;
pub use increment::without_cancellation;
pub use kind::{Kind, Symbol};
pub use number::{Number, Variables};
pub use offsets::with_offsets_gathered;
pub use op::Op;
pub use placeholder::Placeholders;
pub use rewrite::{substitute, symbols};
pub use scope::{Reading, Scope};
pub use store::{Entered, Expr, Lease, Operands};
pub use suggest::suggest;
pub use tape::{Instruction, Register, Tape};
pub use tensor::{Matrix, Vector};
pub use units::{Dimension, UnitSystem};
