//! Building expressions, with algebraic simplification.

use std::sync::LazyLock;

use crate::store::{Key, intern};
use crate::{Expr, Kind, Op, Symbol};

impl Expr {
    /// A number.
    pub fn constant(value: f64) -> Expr {
        // Adding zero merges the two signed zeros.
        let value = value + 0.0;
        intern(Key::Constant(value.to_bits()))
    }

    /// The constant 0.
    #[inline]
    pub fn zero() -> Expr {
        static ZERO: LazyLock<Expr> = LazyLock::new(|| Expr::constant(0.0).keep());
        *ZERO
    }

    /// The constant 1.
    pub fn one() -> Expr {
        static ONE: LazyLock<Expr> = LazyLock::new(|| Expr::constant(1.0).keep());
        *ONE
    }

    /// An input.
    pub fn symbol(symbol: Symbol) -> Expr {
        intern(Key::Symbol(symbol))
    }

    /// The value, if the expression is a plain number.
    #[inline]
    pub fn as_constant(self) -> Option<f64> {
        match self.kind() {
            Kind::Constant(value) => Some(value),
            _ => None,
        }
    }

    /// Whether the expression is the constant 0.
    #[inline]
    pub fn is_zero(self) -> bool {
        self == Expr::zero()
    }

    fn is(self, value: f64) -> bool {
        self.as_constant() == Some(value)
    }

    fn negated(self) -> Option<Expr> {
        (self.kind() == Kind::Apply(Op::Neg)).then(|| self.operands()[0])
    }

    /// The constant factor and the rest, if the expression is such a product.
    fn scaled(self) -> Option<(f64, Expr)> {
        match (self.kind(), &*self.operands()) {
            (Kind::Apply(Op::Mul), &[factor, rest]) => Some((factor.as_constant()?, rest)),
            _ => None,
        }
    }

    pub(crate) fn apply(op: Op, arguments: &[Expr]) -> Expr {
        // Most sums of a derivative have a zero.
        match (op, arguments) {
            (Op::Add, &[zero, other] | &[other, zero]) if zero.is_zero() => return other,
            _ => {}
        }
        let mut all = [arguments[0]; 3];
        all[..arguments.len()].copy_from_slice(arguments);
        if let Some(a) = all[0].as_constant()
            && let [Some(b), Some(c)] = [all[1].as_constant(), all[2].as_constant()]
        {
            return Expr::constant(op.apply([a, b, c]));
        }
        let rank = |e: Expr| (e.as_constant().is_none(), e.fingerprint());
        if matches!(op, Op::Add | Op::Mul) && rank(all[1]) < rank(all[0]) {
            all.swap(0, 1);
        }
        simplify(op, all).unwrap_or_else(|| {
            let arguments = &all[..op.arity()];
            intern(Key::Apply(op, std::array::from_fn(|k| arguments.get(k).copied())))
        })
    }
}

/// A shorter equivalent, if there is one. A constant operand of a sum or product is `a`.
fn simplify(op: Op, [a, b, c]: [Expr; 3]) -> Option<Expr> {
    match op {
        Op::Neg => a.negated().or_else(|| a.scaled().map(|(k, x)| -k * x)),
        Op::Add => b.negated().map(|b| a - b).or_else(|| a.negated().map(|a| b - a)),
        Op::Sub if b.is_zero() => Some(a),
        Op::Sub if a.is_zero() => Some(-b),
        Op::Sub if a == b => Some(Expr::zero()),
        Op::Sub => b.negated().map(|b| a + b),
        Op::Mul if a.is_zero() => Some(a),
        Op::Mul if a.is(1.0) => Some(b),
        Op::Mul if a.is(-1.0) => Some(-b),
        Op::Mul => match (a.as_constant(), a.negated(), b.negated()) {
            (Some(k), _, Some(b)) => Some(-k * b),
            (Some(k), _, None) => b.scaled().map(|(l, x)| (k * l) * x),
            (None, Some(a), _) => Some(-(a * b)),
            (None, None, Some(b)) => Some(-(a * b)),
            (None, None, None) => None,
        },
        Op::Div if a.is_zero() => Some(a),
        Op::Div => b.as_constant().map(|k| (1.0 / k) * a),
        Op::Min | Op::Max if a == b => Some(a),
        Op::Pow => b.as_constant().and_then(|exponent| simple_power(a, exponent)),
        Op::Select if b == c => Some(b),
        Op::Select => a.as_constant().map(|flag| if flag != 0.0 { b } else { c }),
        _ => None,
    }
}

/// Small whole powers become products, which are fast and hold for a negative base.
fn simple_power(base: Expr, exponent: f64) -> Option<Expr> {
    if exponent == 0.5 {
        return Some(base.sqrt());
    }
    if exponent.fract() != 0.0 || exponent.abs() > 64.0 {
        return None;
    }
    let (mut product, mut square, mut rest) = (Expr::one(), base, exponent.abs() as u32);
    while rest > 0 {
        if rest % 2 == 1 {
            product *= square;
        }
        (square, rest) = (square * square, rest / 2);
    }
    Some(if exponent < 0.0 { 1.0 / product } else { product })
}

impl Default for Expr {
    fn default() -> Expr {
        Expr::zero()
    }
}

impl std::fmt::Debug for Expr {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.kind().fmt(f)
    }
}
