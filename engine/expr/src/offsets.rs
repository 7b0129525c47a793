//! Rewriting an expression so that large constants cancel before anything is added to them.

use crate::walk::fold;
use crate::{Expr, Kind, Op};

/// The same values, with the constants of each sum added up in f64.
///
/// `(600000 + x) - 599999` has lost most of `x` in f32, and `1 + x` has not.
pub fn with_offsets_gathered(values: &[Expr]) -> Vec<Expr> {
    let whole = |&(offset, rest): &(f64, Expr)| offset + rest;
    let splits = fold(values, |node, arguments: &[(f64, Expr)]| match (node.kind(), arguments) {
        (Kind::Constant(value), _) if value.is_finite() => (value, Expr::zero()),
        (Kind::Apply(Op::Neg), &[(k, a)]) => (-k, -a),
        (Kind::Apply(Op::Add), &[(k, a), (l, b)]) => (k + l, a + b),
        (Kind::Apply(Op::Sub), &[(k, a), (l, b)]) => (k - l, a - b),
        (Kind::Apply(Op::Mul), &[(k, a), (l, b)]) if a.is_zero() => (k * l, k * b),
        (Kind::Apply(op), _) => {
            (0.0, Expr::apply(op, &arguments.iter().map(whole).collect::<Vec<_>>()))
        }
        _ => (0.0, node),
    });
    splits.iter().map(whole).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Symbol;

    #[test]
    fn a_far_origin_cancels_and_the_value_stays() {
        let x = Expr::symbol(Symbol::POSITION[0]);
        let formula = (2.0 * (1e17 + x) - 2e17).sin() * (3.0 - x);
        assert_eq!(formula.evaluate(|_| 0.25), 0.0);
        assert_eq!(with_offsets_gathered(&[formula])[0].evaluate(|_| 0.25), 0.5_f64.sin() * 2.75);
    }
}
