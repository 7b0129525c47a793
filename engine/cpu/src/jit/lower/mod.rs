//! From a plan to the steps of the chunks that a machine takes together, its members.
//!
//! A block with an odd number of chunks gives its last one twice. The second member then computes with stale
//! registers, so its stores come first, and those of the first replace them.

mod populations;

use std::collections::BTreeSet;

use piola_compute::backend::{Place, Source, Target, Value};
use piola_expr::Op;
use piola_geometry::LANES;
use rustc_hash::FxHashMap;

use super::machine::Machine;
use super::steps::{Address, Base, Binary, Constant, Fused, ROW, Step, Unary, Val};
use crate::kernels::Memory;
use crate::kernels::native::Stream;
use crate::kernels::plan::{Offset, Plan};
use crate::tasks::WIDTH;

/// Less memory than this stays in a core's own cache.
const CACHED: usize = 1 << 18;
/// How many chunks ahead memory is asked for.
const LEAD: usize = 4;

const LINE: usize = 64;

/// Whether the code reads this source itself.
pub(super) fn loads(Source { value, place }: Source, streamed: Option<usize>) -> bool {
    match value {
        Value::Field(..) => !matches!(place, Place::Via(_)),
        Value::Moment(law, _) => streamed == Some(law),
        _ => value == Value::Inside,
    }
}

/// Whether the code writes this target itself.
pub(super) fn stores(target: Target) -> bool {
    matches!(target, Target::Field(..) | Target::NearSurface(..))
}

struct Lowering<'a, R> {
    plan: &'a Plan,
    memory: &'a Memory<R>,
    rotates_by_table: bool,
    members: usize,
    steps: Vec<Step>,
    known: FxHashMap<Step, Val>,
    /// Each with the member that it is of.
    streams: Vec<(Stream, usize)>,
    /// What each register of the plan holds by now.
    held: FxHashMap<Offset, Val>,
    /// What the code loads into a register when that is first read.
    pending: FxHashMap<Offset, (Source, usize)>,
}

fn in_block(register: Offset) -> Address {
    Address { base: Base::Lanes, bytes: 4 * register as usize }
}

pub(super) fn lower<M: Machine, R>(
    plan: &Plan,
    is_interior: bool,
    memory: &Memory<R>,
) -> (Vec<Step>, Vec<(Stream, usize)>) {
    let own_loads = plan.loads.iter().filter(|load| loads(load.0, plan.streamed));
    let pending = own_loads
        .flat_map(|(source, rows)| rows.iter().map(|&(row, register)| (register, (*source, row))))
        .collect();
    let (steps, known, streams, held) = Default::default();
    let (rotates_by_table, members) = (M::ROTATES_BY_TABLE, M::CHUNKS);
    let mut code =
        Lowering { plan, memory, rotates_by_table, members, steps, known, streams, held, pending };
    let is_summed = |load: &&(Source, _)| matches!(load.0.value, Value::Moment(law, _) if plan.streamed == Some(law));
    if let Some((_, rows)) = plan.loads.iter().find(is_summed).filter(|_| members > 1) {
        code.sum_by_member(&rows.iter().rev().map(|it| it.0).collect::<Vec<_>>());
    }
    for &(op, to, from) in &plan.operations {
        let from = from.map(|register| code.value(register));
        let result = code.apply(op, from);
        code.held.insert(to, result);
    }
    // All loads come before any store.
    let stored = plan.stores.iter().flat_map(|store| store.1.iter().map(|row| row.1));
    let reduced = plan.reductions.iter().map(|reduction| reduction.1);
    for register in stored.chain(reduced.clone()).chain(plan.collision.iter().flatten().copied()) {
        code.value(register);
    }
    reduced.for_each(|register| code.hand_over(register));
    for (target, rows) in &plan.stores {
        for &(row, register) in rows {
            match *target {
                Target::NearSurface(..) if is_interior => {}
                Target::Field(id, _) | Target::NearSurface(id, _) => {
                    code.store_row(id, row, register, is_interior)
                }
                _ => code.hand_over(register),
            }
        }
    }
    if let Some(terms) = &plan.collision {
        code.collide(terms);
    }
    (code.with_prefetches(), code.streams)
}

impl<R> Lowering<'_, R> {
    fn add(&mut self, step: Step) -> Val {
        *self.known.entry(step).or_insert_with(|| {
            self.steps.push(step);
            self.steps.len() - 1
        })
    }

    fn at(&mut self, stream: Stream, member: usize, row: usize) -> Address {
        let wanted = (stream, member);
        let number = self.streams.iter().position(|&known| known == wanted).unwrap_or_else(|| {
            self.streams.push(wanted);
            self.streams.len() - 1
        });
        Address { base: Base::Stream(number), bytes: row * ROW }
    }

    /// A row of each member. If there is one, `alone` reads that.
    fn read(&mut self, stream: Stream, row: usize, alone: fn(Address) -> Step) -> Val {
        let first = self.at(stream, 0, row);
        let step = match self.members {
            1 => alone(first),
            _ => Step::Join([first, self.at(stream, 1, row)]),
        };
        self.add(step)
    }

    fn stored(&mut self, stream: Stream, row: usize) -> Val {
        self.read(stream, row, Step::Stored)
    }

    fn store(&mut self, stream: Stream, row: usize, value: Val) {
        let first = self.at(stream, 0, row);
        let step = match self.members {
            1 => Step::Store(first, value),
            _ => Step::Split([first, self.at(stream, 1, row)], value),
        };
        self.steps.push(step);
    }

    fn constant(&mut self, constant: Constant) -> Val {
        self.add(Step::Stored(constant.address()))
    }

    fn binary(&mut self, op: Binary, a: Val, b: Val) -> Val {
        self.add(Step::Binary(op, [a, b]))
    }

    fn with_constant(&mut self, op: Binary, a: Val, constant: Constant) -> Val {
        let b = self.constant(constant);
        self.binary(op, a, b)
    }

    /// The `a` of which a value is [`Self::with_constant`], if there is one.
    fn undo(&mut self, op: Binary, value: Val, constant: Constant) -> Option<Val> {
        let constant = self.constant(constant);
        match self.steps[value] {
            Step::Binary(found, [a, b]) if found == op && b == constant => Some(a),
            _ => None,
        }
    }

    fn rotate(&mut self, value: Val, lanes: usize) -> Val {
        let order =
            if self.rotates_by_table { self.constant(Constant::Rotation(lanes)) } else { value };
        self.binary(Binary::Rotate(lanes), order, value)
    }

    fn value(&mut self, register: Offset) -> Val {
        if let Some(&value) = self.held.get(&register) {
            return value;
        }
        let value = match self.pending.remove(&register) {
            Some((source, row)) => self.load(source, row),
            None if (register as usize) < self.plan.program.tape.invariants.len() * WIDTH => {
                self.add(Step::Stored(Address { base: Base::Bank, ..in_block(register) }))
            }
            None => self.add(Step::Stored(in_block(register))),
        };
        self.held.insert(register, value);
        value
    }

    fn load(&mut self, Source { value, place }: Source, row: usize) -> Val {
        let lattice = &*self.memory.layout.lattice;
        match (value, place) {
            (Value::Field(id, _), Place::Beside(way, steps)) if lattice.split(way).1 != 0 => {
                let (across, along) = lattice.split(way);
                let level = across.map_or(Place::Here, |across| Place::Beside(across, 1));
                let own = self.stored(Stream::Field(id, level), row);
                let next = self.stored(Stream::Field(id, Place::Beside(way, 1)), row);
                let (taken, turn) = match along {
                    1 => (!(u8::MAX << steps), steps),
                    _ => (!(u8::MAX >> steps), LANES - steps),
                };
                let merged = self.binary(Binary::Merge(taken), own, next);
                self.rotate(merged, turn)
            }
            (Value::Field(id, _), _) => {
                let overwrites = |store: &(Target, _)| {
                    [Target::Field(id, 0), Target::NearSurface(id, 0)].contains(&store.0)
                };
                let is_overwritten = self.plan.stores.iter().any(overwrites);
                self.read(
                    Stream::Field(id, place),
                    row,
                    if is_overwritten { Step::Load } else { Step::Stored },
                )
            }
            (Value::Moment(..), _) => self.moment(row),
            _ => {
                let mask = self.stored(Stream::Mask(place), 0);
                self.with_constant(Binary::And, mask, Constant::One)
            }
        }
    }

    fn apply(&mut self, op: Op, [a, b, c]: [Val; 3]) -> Val {
        match op {
            Op::Neg => self.with_constant(Binary::Xor, a, Constant::Sign),
            Op::Abs => self.with_constant(Binary::And, a, Constant::Magnitude),
            Op::Floor => self.add(Step::Unary(Unary::Floor, a)),
            Op::Sqrt => self.add(Step::Unary(Unary::Sqrt, a)),
            Op::Add => self.binary(Binary::Add, a, b),
            Op::Sub => self.binary(Binary::Sub, a, b),
            Op::Mul => self.binary(Binary::Mul, a, b),
            Op::Div => self.binary(Binary::Div, a, b),
            Op::Min => self.binary(Binary::Min, a, b),
            Op::Max => self.binary(Binary::Max, a, b),
            Op::Less | Op::LessEq => {
                let mask = self.binary(
                    if op == Op::Less { Binary::Less } else { Binary::LessOrEqual },
                    a,
                    b,
                );
                self.with_constant(Binary::And, mask, Constant::One)
            }
            Op::Select => {
                let mask = self.undo(Binary::And, a, Constant::One);
                let mask =
                    mask.unwrap_or_else(|| self.with_constant(Binary::Unequal, a, Constant::Zero));
                self.add(Step::Blend([c, b, mask]))
            }
            Op::MulAdd => self.add(Step::Fused(Fused::Add, [a, b, c])),
            Op::MulSub => self.add(Step::Fused(Fused::ProductLess, [a, b, c])),
            Op::NegMulAdd => self.add(Step::Fused(Fused::LessProduct, [a, b, c])),
            Op::Exp | Op::ExpM1 | Op::Ln | Op::Ln1p | Op::Sin | Op::Cos | Op::Pow | Op::Atan2 => {
                self.add(Step::Call(op, [a, b]))
            }
        }
    }

    /// Leaves a result in the block's register, where the interpreter's loops expect it.
    fn hand_over(&mut self, register: Offset) {
        let value = self.value(register);
        if self.steps[value] != Step::Stored(in_block(register)) {
            self.add(Step::Store(in_block(register), value));
        }
    }

    /// Lanes with no element keep what they have, which outside the body is zero.
    fn store_row(&mut self, id: usize, row: usize, register: Offset, is_full: bool) {
        let (stream, mut value) = (Stream::Field(id, Place::Here), self.value(register));
        if !is_full {
            let (old, mask) = (self.stored(stream, row), self.stored(Stream::Mask(Place::Here), 0));
            value = if self.plan.is_on_nodes {
                self.binary(Binary::And, value, mask)
            } else {
                self.add(Step::Blend([old, value, mask]))
            };
        }
        self.store(stream, row, value);
    }

    /// Where a later chunk is likely to be in a stream, unless that is in cache.
    fn lead(&self, stream: Stream) -> Option<usize> {
        let lattice = &self.memory.layout.lattice;
        let is_own_line = match stream {
            Stream::Field(_, Place::Beside(way, _)) => lattice.split(way).1 == 0,
            other => other != Stream::Edge,
        };
        let storage = stream.storage(self.memory, self.plan.streamed).filter(|_| is_own_line)?;
        (storage.bytes() > CACHED).then_some(LEAD * storage.rows * ROW)
    }

    /// The steps, followed by requests for the memory of a later chunk.
    fn with_prefetches(&self) -> Vec<Step> {
        let line = |step: &Step, at: &Address| {
            let Base::Stream(k) = at.base else { return None };
            let lead = self.lead(self.streams[k].0)?;
            // With an odd number of rows, every other chunk starts within a line.
            let is_shifted = !(step.is_store() || (lead / LEAD).is_multiple_of(LINE));
            Some((lead + if is_shifted { at.bytes } else { at.bytes / LINE * LINE }, k))
        };
        let touched =
            self.steps.iter().flat_map(|step| step.addresses().iter().map(move |at| (step, at)));
        let lines: BTreeSet<(usize, usize)> =
            touched.filter_map(|(step, at)| line(step, at)).collect();
        let prefetch =
            |(bytes, k): (usize, usize)| Step::Prefetch(Address { base: Base::Stream(k), bytes });
        self.steps.iter().copied().chain(lines.into_iter().map(prefetch)).collect()
    }
}
