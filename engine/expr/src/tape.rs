//! Flattening expressions to a list of instructions over a few registers.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::graph::{fold, post_order};
use crate::{Expr, Kind, Lease, Op, Symbol};

/// The number of a register.
pub type Register = u32;

/// One line of a [`Tape`]. The register written is never one that the same line reads.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub enum Instruction {
    /// Loads an input.
    Load(Register, Symbol),
    /// Applies an operation. Arguments beyond its arity repeat the first.
    Apply(Register, Op, [Register; 3]),
}

/// A straight-line program that computes some expressions.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Tape {
    /// The parts that are the same for every element. They fill the first registers and stay.
    pub invariants: Vec<Expr>,
    /// The program.
    pub instructions: Vec<Instruction>,
    /// Where each expression is left.
    pub outputs: Vec<Register>,
    /// How many registers the program needs, the invariants included.
    pub registers: usize,
    /// Keeps the invariants, since a tape can outlive its simulation in a shape.
    _lease: Option<Lease>,
}

impl Tape {
    /// Flattens `outputs`. Parts that read only symbols for which `uniform` holds are left to the
    /// caller, as [`Tape::invariants`].
    pub fn new(outputs: &[Expr], uniform: impl Fn(Symbol) -> bool) -> Tape {
        let mut fixed = FxHashSet::default();
        fold(outputs, |node, arguments: &[bool]| {
            let same_everywhere = match node.kind() {
                Kind::Symbol(symbol) => uniform(symbol),
                _ => arguments.iter().all(|&same| same),
            };
            if same_everywhere {
                fixed.insert(node);
            }
            same_everywhere
        });
        let order = post_order(outputs, |node| fixed.contains(&node));
        let (invariants, varying): (Vec<Expr>, Vec<Expr>) =
            order.into_iter().partition(|node| fixed.contains(node));
        allocate(invariants, &fuse(&varying, outputs), outputs)
    }

    /// Runs the tape on plain numbers. `registers` is scratch space that belongs to this tape: it
    /// starts empty, and holds the results at [`Tape::outputs`] afterwards.
    pub fn evaluate(&self, registers: &mut Vec<f64>, input: impl Fn(Symbol) -> f64) {
        registers.resize(self.registers, 0.0);
        for (register, invariant) in registers.iter_mut().zip(&self.invariants) {
            *register = invariant.as_constant().unwrap_or_else(|| invariant.evaluate(&input));
        }
        for instruction in &self.instructions {
            match *instruction {
                Instruction::Load(to, symbol) => registers[to as usize] = input(symbol),
                Instruction::Apply(to, op, from) => {
                    registers[to as usize] = op.apply(from.map(|k| registers[k as usize]));
                }
            }
        }
    }
}

/// A node to compute, and the nodes that it reads.
struct Line {
    node: Expr,
    kind: Kind,
    reads: Vec<Expr>,
}

/// Merges each product that only one sum reads into that sum.
fn fuse(nodes: &[Expr], outputs: &[Expr]) -> Vec<Line> {
    let mut uses: FxHashMap<Expr, usize> = nodes.iter().map(|&node| (node, 0)).collect();
    for read in
        nodes.iter().flat_map(|node| node.operands().to_vec()).chain(outputs.iter().copied())
    {
        uses.entry(read).and_modify(|count| *count += 1);
    }
    let lone_product = |e: Expr| e.kind() == Kind::Apply(Op::Mul) && uses.get(&e) == Some(&1);
    let mut merged = FxHashSet::default();
    let mut lines = Vec::with_capacity(nodes.len());
    for &node in nodes {
        let fused = match (node.kind(), &*node.operands()) {
            (Kind::Apply(Op::Add), &[a, b]) if lone_product(b) => Some((Op::MulAdd, b, a)),
            (Kind::Apply(Op::Add), &[a, b]) if lone_product(a) => Some((Op::MulAdd, a, b)),
            (Kind::Apply(Op::Sub), &[a, b]) if lone_product(b) => Some((Op::NegMulAdd, b, a)),
            (Kind::Apply(Op::Sub), &[a, b]) if lone_product(a) => Some((Op::MulSub, a, b)),
            _ => None,
        };
        lines.push(match fused {
            Some((op, product, term)) => {
                merged.insert(product);
                let reads = vec![product.operands()[0], product.operands()[1], term];
                Line { node, kind: Kind::Apply(op), reads }
            }
            None => Line { node, kind: node.kind(), reads: node.operands().to_vec() },
        });
    }
    lines.retain(|line| !merged.contains(&line.node));
    lines
}

/// Gives each line a register, and takes it back after its last reader.
fn allocate(invariants: Vec<Expr>, lines: &[Line], outputs: &[Expr]) -> Tape {
    let mut last_read: FxHashMap<Expr, usize> = FxHashMap::default();
    for (k, line) in lines.iter().enumerate() {
        last_read.extend(line.reads.iter().map(|&read| (read, k)));
    }
    for kept in invariants.iter().chain(outputs) {
        last_read.remove(kept);
    }
    let mut home: FxHashMap<Expr, Register> = invariants.iter().copied().zip(0..).collect();
    let mut registers = invariants.len();
    let mut free: Vec<Register> = Vec::new();
    let mut instructions = Vec::with_capacity(lines.len());
    for (k, line) in lines.iter().enumerate() {
        let to = free.pop().unwrap_or_else(|| {
            registers += 1;
            registers as Register - 1
        });
        home.insert(line.node, to);
        instructions.push(match line.kind {
            Kind::Symbol(symbol) => Instruction::Load(to, symbol),
            Kind::Apply(op) => {
                let read = |j: usize| home[line.reads.get(j).unwrap_or(&line.reads[0])];
                Instruction::Apply(to, op, std::array::from_fn(read))
            }
            Kind::Constant(_) => unreachable!("constants are invariants"),
        });
        for read in &line.reads {
            if last_read.get(read) == Some(&k) {
                last_read.remove(read);
                free.push(home[read]);
            }
        }
    }
    let outputs = outputs.iter().map(|output| home[output]).collect();
    Tape { invariants, instructions, outputs, registers, _lease: Lease::current() }
}
