//! Flattening expressions to a list of instructions over a few registers.

use crate::walk::Walk;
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
        let walk = Walk::new(outputs);
        let is_fixed = walk.values(|node, operands: &[bool]| match node.kind() {
            Kind::Symbol(symbol) => uniform(symbol),
            _ => operands.iter().all(|&same| same),
        });
        let varying = || (0..is_fixed.len()).filter(|&it| !is_fixed[it]);
        let mut readers = vec![0; is_fixed.len()];
        for &read in varying().flat_map(|it| walk.visits[it].operands()).chain(&walk.roots) {
            readers[read] += 1;
        }
        let invariants = (0..is_fixed.len()).filter(|&it| is_fixed[it] && readers[it] > 0);
        let is_lone = |number: usize| !is_fixed[number] && readers[number] == 1;
        allocate(&walk, &invariants.collect::<Vec<_>>(), &fuse(&walk, varying(), is_lone))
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

/// A node to compute, and the nodes that it reads, by their numbers in a walk. Beyond its arity the first repeats.
struct Line {
    node: usize,
    kind: Kind,
    reads: [usize; 3],
}

/// Merges each product that only one sum reads into that sum.
fn fuse(
    walk: &Walk,
    nodes: impl Iterator<Item = usize>,
    is_lone: impl Fn(usize) -> bool,
) -> Vec<Line> {
    let visits = &walk.visits;
    let lone_product = |it: usize| visits[it].kind == Kind::Apply(Op::Mul) && is_lone(it);
    let (mut is_merged, mut lines) = (vec![false; visits.len()], Vec::with_capacity(visits.len()));
    for node in nodes {
        let (kind, operands) = (visits[node].kind, visits[node].operands());
        let fused = match (kind, operands) {
            (Kind::Apply(Op::Add), &[a, b]) if lone_product(b) => Some((Op::MulAdd, b, a)),
            (Kind::Apply(Op::Add), &[a, b]) if lone_product(a) => Some((Op::MulAdd, a, b)),
            (Kind::Apply(Op::Sub), &[a, b]) if lone_product(b) => Some((Op::NegMulAdd, b, a)),
            (Kind::Apply(Op::Sub), &[a, b]) if lone_product(a) => Some((Op::MulSub, a, b)),
            _ => None,
        };
        lines.push(match fused {
            Some((op, product, term)) => {
                is_merged[product] = true;
                let factors = visits[product].operands();
                Line { node, kind: Kind::Apply(op), reads: [factors[0], factors[1], term] }
            }
            None => {
                let read = |k: usize| *operands.get(k).or(operands.first()).unwrap_or(&node);
                Line { node, kind, reads: std::array::from_fn(read) }
            }
        });
    }
    lines.retain(|line| !is_merged[line.node]);
    lines
}

/// Gives each line a register, and takes it back after its last reader.
fn allocate(walk: &Walk, invariants: &[usize], lines: &[Line]) -> Tape {
    const NEVER: usize = usize::MAX;
    let mut last_read = vec![NEVER; walk.visits.len()];
    for (k, line) in lines.iter().enumerate() {
        line.reads.iter().for_each(|&read| last_read[read] = k);
    }
    invariants.iter().chain(&walk.roots).for_each(|&kept| last_read[kept] = NEVER);
    let mut home: Vec<Register> = vec![0; walk.visits.len()];
    invariants.iter().zip(0..).for_each(|(&node, register)| home[node] = register);
    let mut registers = invariants.len();
    let mut free: Vec<Register> = Vec::new();
    let mut instructions = Vec::with_capacity(lines.len());
    for (k, line) in lines.iter().enumerate() {
        let to = free.pop().unwrap_or_else(|| {
            registers += 1;
            registers as Register - 1
        });
        home[line.node] = to;
        instructions.push(match line.kind {
            Kind::Symbol(symbol) => Instruction::Load(to, symbol),
            Kind::Apply(op) => Instruction::Apply(to, op, line.reads.map(|read| home[read])),
            Kind::Constant(_) => unreachable!("constants are invariants"),
        });
        for read in line.reads {
            if last_read[read] == k {
                last_read[read] = NEVER;
                free.push(home[read]);
            }
        }
    }
    Tape {
        invariants: invariants.iter().map(|&it| walk.visits[it].node).collect(),
        instructions,
        outputs: walk.roots.iter().map(|&root| home[root]).collect(),
        registers,
        _lease: Lease::current(),
    }
}
