//! Symbols that stand for a value until it is filled in.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::{Expr, Symbol};

/// A family of placeholders: symbols to differentiate by and then replace, which no pass can read.
/// No two families share one. Make a family once, in a `static`, and draw its symbols in turn.
#[derive(Clone, Debug)]
pub struct Placeholders(u64);

impl Placeholders {
    /// The next symbols of the family.
    pub fn draw<const N: usize>(&mut self) -> [Expr; N] {
        std::array::from_fn(|_| self.next().unwrap_or_default())
    }
}

impl Default for Placeholders {
    fn default() -> Placeholders {
        // Family 0 is that of the placeholders which their users number.
        static FAMILIES: AtomicU64 = AtomicU64::new(1);
        let family = FAMILIES.fetch_add(1, Ordering::Relaxed) << Symbol::FAMILY.trailing_zeros();
        Placeholders(Symbol::PLACEHOLDER | family)
    }
}

impl Iterator for Placeholders {
    type Item = Expr;

    fn next(&mut self) -> Option<Expr> {
        self.0 += 1;
        Some(Expr::symbol(Symbol(self.0 - 1)))
    }
}
