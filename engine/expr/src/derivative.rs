//! Symbolic differentiation, forward and reverse.

use rustc_hash::FxHashMap;

use crate::walk::{Visit, Walk, fold};
use crate::{Expr, Kind, Op, Symbol, symbols};

/// The change of `node` when its argument number `k` changes by `change`.
fn chain(node: Expr, op: Op, k: usize, change: Expr) -> Expr {
    if change.is_zero() {
        return change;
    }
    let arguments = node.operands();
    let (a, b) = (arguments[0], arguments[1.min(arguments.len() - 1)]);
    let only_if = |first: Expr, wanted: bool| match wanted {
        true => first.select(change, 0.0),
        false => first.select(0.0, change),
    };
    match (op, k) {
        (Op::Add, _) | (Op::Sub, 0) => change,
        (Op::Neg | Op::Sub, _) => -change,
        (Op::Abs, _) => a.less(0.0).select(-change, change),
        (Op::Sqrt, _) => change * (0.5 / node),
        (Op::Exp, _) => change * node,
        (Op::ExpM1, _) => change * (node + 1.0),
        (Op::Ln, _) => change / a,
        (Op::Ln1p, _) => change / (a + 1.0),
        (Op::Sin, _) => change * a.cos(),
        (Op::Cos, _) => -change * a.sin(),
        (Op::Mul, _) => change * arguments[1 - k],
        (Op::Div, 0) => change * (1.0 / b),
        (Op::Div, _) => -change * (node * (1.0 / b)),
        (Op::Min, _) => only_if(a.less(b), k == 0),
        (Op::Max, _) => only_if(b.less(a), k == 0),
        (Op::Pow, 0) => change * (b * a.pow(b - 1.0)),
        (Op::Pow, _) => change * (node * a.ln()),
        (Op::Atan2, 0) => change * (b / (a * a + b * b)),
        (Op::Atan2, _) => -change * (a / (a * a + b * b)),
        (Op::Select, 1 | 2) => only_if(a, k == 1),
        (Op::Select | Op::Floor | Op::Less | Op::LessEq, _) => Expr::zero(),
        (Op::MulAdd | Op::MulSub | Op::NegMulAdd, _) => unreachable!("only tapes are fused"),
    }
}

/// The symbols that decide each place where a value may jump.
pub(crate) fn jumps(value: Expr) -> impl Iterator<Item = Vec<Symbol>> {
    Walk::new(&[value]).visits.into_iter().filter_map(|Visit { node, .. }| {
        match (node.kind(), &*node.operands()) {
            (Kind::Apply(Op::Floor | Op::Less | Op::LessEq), _) => Some(symbols(&[node])),
            (Kind::Apply(Op::Select), &[condition, ..]) => Some(symbols(&[condition])),
            (Kind::Apply(Op::Div), &[a, b]) if a == b.abs() || b == a.abs() => Some(symbols(&[a])),
            _ => None,
        }
    })
}

/// The derivatives of `value` with respect to each of the symbols `inputs`.
pub fn gradient(value: Expr, inputs: &[Expr]) -> Vec<Expr> {
    let Walk { visits, roots } = Walk::new(&[value]);
    let mut adjoints = vec![Expr::zero(); visits.len()];
    adjoints[roots[0]] = Expr::one();
    for (number, visit) in visits.iter().enumerate().rev() {
        let (Kind::Apply(op), adjoint) = (visit.kind, adjoints[number]) else { continue };
        for (k, &operand) in visit.operands().iter().enumerate() {
            if !matches!(visits[operand].kind, Kind::Constant(_)) {
                adjoints[operand] += chain(visit.node, op, k, adjoint);
            }
        }
    }
    let adjoints: FxHashMap<Expr, Expr> = visits.iter().map(|it| it.node).zip(adjoints).collect();
    inputs.iter().map(|input| adjoints.get(input).copied().unwrap_or_default()).collect()
}

/// The rates of `values` when the symbols `inputs` change at the given `rates`.
pub fn directional_derivative(values: &[Expr], inputs: &[Expr], rates: &[Expr]) -> Vec<Expr> {
    if rates.iter().all(|rate| rate.is_zero()) {
        return vec![Expr::zero(); values.len()];
    }
    let seeds: FxHashMap<Expr, Expr> = inputs.iter().copied().zip(rates.iter().copied()).collect();
    fold(values, |node, changes: &[Expr]| match node.kind() {
        Kind::Apply(_) if changes.iter().all(|it| it.is_zero()) => changes[0],
        Kind::Apply(op) => {
            changes.iter().enumerate().map(|(k, &change)| chain(node, op, k, change)).sum()
        }
        _ => seeds.get(&node).copied().unwrap_or_default(),
    })
}
