//! The Rust operators and the functions that build expressions.

use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use crate::walk::fold;
use crate::{Expr, Kind, Op, Symbol};

impl From<f64> for Expr {
    fn from(value: f64) -> Expr {
        Expr::constant(value)
    }
}

macro_rules! arithmetic {
    ($($Trait:ident $method:ident $Assign:ident $assign:ident;)*) => {$(
        impl<T: Into<Expr>> $Trait<T> for Expr {
            type Output = Expr;
            fn $method(self, other: T) -> Expr {
                Expr::apply(Op::$Trait, &[self, other.into()])
            }
        }
        impl $Trait<Expr> for f64 {
            type Output = Expr;
            fn $method(self, other: Expr) -> Expr {
                Expr::apply(Op::$Trait, &[self.into(), other])
            }
        }
        impl<T: Into<Expr>> $Assign<T> for Expr {
            fn $assign(&mut self, other: T) {
                *self = Expr::apply(Op::$Trait, &[*self, other.into()]);
            }
        }
    )*};
}

arithmetic! {
    Add add AddAssign add_assign;
    Sub sub SubAssign sub_assign;
    Mul mul MulAssign mul_assign;
    Div div DivAssign div_assign;
}

impl Neg for Expr {
    type Output = Expr;
    fn neg(self) -> Expr {
        Expr::apply(Op::Neg, &[self])
    }
}

impl std::iter::Sum for Expr {
    fn sum<I: Iterator<Item = Expr>>(terms: I) -> Expr {
        terms.fold(Expr::zero(), Add::add)
    }
}

macro_rules! functions {
    ($($(#[$doc:meta])* $name:ident($($other:ident),*) $op:ident;)*) => {
        impl Expr {$(
            $(#[$doc])*
            pub fn $name(self $(, $other: impl Into<Expr>)*) -> Expr {
                Expr::apply(Op::$op, &[self $(, $other.into())*])
            }
        )*}
    };
}

functions! {
    /// The absolute value.
    abs() Abs;
    /// The largest integer that is not above this.
    floor() Floor;
    /// The square root.
    sqrt() Sqrt;
    /// The exponential.
    exp() Exp;
    /// `exp(self) - 1`, accurate near zero.
    exp_m1() ExpM1;
    /// The natural logarithm.
    ln() Ln;
    /// `ln(1 + self)`, accurate near zero.
    ln_1p() Ln1p;
    /// The sine.
    sin() Sin;
    /// The cosine.
    cos() Cos;
    /// The smaller of the two.
    min(other) Min;
    /// The larger of the two.
    max(other) Max;
    /// This to a power.
    pow(exponent) Pow;
    /// The angle of the point `(x, self)`.
    atan2(x) Atan2;
    /// 1 where this is below `other`, else 0.
    less(other) Less;
    /// 1 where this is not above `other`, else 0.
    less_eq(other) LessEq;
    /// `then` where this is not zero, else `otherwise`.
    select(then, otherwise) Select;
}

impl Expr {
    /// The hyperbolic tangent.
    pub fn tanh(self) -> Expr {
        // Beyond 20 the result is 1 to round-off, and the exponential would overflow.
        let grown = (2.0 * self.min(20.0)).exp_m1();
        grown / (grown + 2.0)
    }

    /// The value for these inputs. To evaluate many times, use a [`Tape`](crate::Tape).
    pub fn evaluate(self, mut input: impl FnMut(Symbol) -> f64) -> f64 {
        fold(&[self], |node, values: &[f64]| match node.kind() {
            Kind::Constant(value) => value,
            Kind::Symbol(symbol) => input(symbol),
            Kind::Apply(op) => op.apply(std::array::from_fn(|k| values[k.min(values.len() - 1)])),
        })[0]
    }
}
