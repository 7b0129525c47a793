//! Rewriting an expression so that small inputs keep their digits.

use crate::walk::fold;
use crate::{Expr, Kind, Op};

/// A value as its part at rest and its departure from that.
#[derive(Clone, Copy)]
struct Split {
    rest: Expr,
    change: Expr,
}

impl Split {
    fn whole(self) -> Expr {
        self.rest + self.change
    }
}

/// The same values, computed as the value where the symbols `small` vanish plus a change that is
/// accurate however small they are.
///
/// A stress is a difference of terms near 1. Evaluated as written, f32 loses it at small strain.
pub fn without_cancellation(values: &[Expr], small: &[Expr]) -> Vec<Expr> {
    let splits = fold(values, |node, arguments: &[Split]| match node.kind() {
        Kind::Apply(op) if arguments.iter().any(|argument| !argument.change.is_zero()) => {
            let rests: Vec<Expr> = arguments.iter().map(|argument| argument.rest).collect();
            let rest = Expr::apply(op, &rests);
            match rest.as_constant() {
                // Singular at rest: there is nothing to expand about.
                Some(value) if !value.is_finite() => Split { rest: Expr::zero(), change: node },
                _ => Split { rest, change: change(op, rest, arguments) },
            }
        }
        _ if small.contains(&node) => Split { rest: Expr::zero(), change: node },
        _ => Split { rest: node, change: Expr::zero() },
    });
    splits.into_iter().map(Split::whole).collect()
}

fn change(op: Op, rest: Expr, arguments: &[Split]) -> Expr {
    let (a, b) = (arguments[0], arguments[1.min(arguments.len() - 1)]);
    let positive = a.rest.as_constant().is_some_and(|value| value > 0.0);
    match op {
        Op::Neg => -a.change,
        Op::Add => a.change + b.change,
        Op::Sub => a.change - b.change,
        Op::Mul if b.rest.is_zero() => a.whole() * b.change,
        Op::Mul => a.rest * b.change + a.change * b.whole(),
        Op::Div => (a.change - rest * b.change) / b.whole(),
        Op::Exp => rest * a.change.exp_m1(),
        Op::Ln => (a.change / a.rest).ln_1p(),
        Op::Sqrt if positive => a.change / (a.whole().sqrt() + rest),
        Op::Pow if positive && b.change.is_zero() => {
            rest * (b.rest * (a.change / a.rest).ln_1p()).exp_m1()
        }
        Op::Select => {
            let [then, otherwise] = [b, arguments[2]].map(|x| (x.rest - rest) + x.change);
            a.whole().select(then, otherwise)
        }
        _ => {
            let wholes: Vec<Expr> = arguments.iter().map(|argument| argument.whole()).collect();
            Expr::apply(op, &wholes) - rest
        }
    }
}
