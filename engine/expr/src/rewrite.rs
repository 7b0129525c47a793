//! Finding and replacing the symbols of expressions.

use crate::walk::{Visit, Walk, fold};
use crate::{Expr, Kind, Symbol};

/// The expressions with each symbol replaced by what `replacement` gives for it, if anything.
pub fn substitute(
    exprs: &[Expr],
    mut replacement: impl FnMut(Symbol) -> Option<Expr>,
) -> Vec<Expr> {
    fold(exprs, |node, arguments| match node.kind() {
        Kind::Symbol(symbol) => replacement(symbol).unwrap_or(node),
        Kind::Apply(op) if *arguments != *node.operands() => Expr::apply(op, arguments),
        _ => node,
    })
}

/// The symbols that the expressions read, each once.
pub fn symbols(exprs: &[Expr]) -> Vec<Symbol> {
    let symbol = |visit: &Visit| match visit.kind {
        Kind::Symbol(symbol) => Some(symbol),
        _ => None,
    };
    Walk::new(exprs).visits.iter().filter_map(symbol).collect()
}

impl Expr {
    /// This expression with each of the symbols `from` replaced by its partner in `to`.
    pub fn replace(self, from: &[Expr], to: &[Expr]) -> Expr {
        Expr::replace_all(&[self], from, to)[0]
    }

    /// This expression with each [varied](crate::Scope::vary) parameter at its given value.
    pub fn nominal(self) -> Expr {
        substitute(&[self], |symbol| symbol.is_variation().then(Expr::zero))[0]
    }

    /// Whether this expression reads any of these symbols.
    pub fn depends_on(self, inputs: &[Expr]) -> bool {
        symbols(&[self]).into_iter().any(|symbol| inputs.contains(&Expr::symbol(symbol)))
    }

    /// [`Expr::replace`] for several expressions, which share the work.
    pub fn replace_all(exprs: &[Expr], from: &[Expr], to: &[Expr]) -> Vec<Expr> {
        substitute(exprs, |symbol| {
            let mut pairs = from.iter().zip(to);
            pairs.find(|(old, _)| old.kind() == Kind::Symbol(symbol)).map(|(_, &new)| new)
        })
    }
}
