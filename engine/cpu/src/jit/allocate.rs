//! Giving registers to values while the code is written. The value needed last makes room.

use smallvec::SmallVec;

use super::machine::{Form, Machine, Operand, Register, Route};
use super::steps::{Address, Base, Fused, ROW, Step, Val};
use crate::kernels::function_address;
use crate::kernels::native::CONSTANTS;
use crate::tasks::CHUNKS;

#[derive(Clone, Default)]
struct Life {
    /// The steps that will read it, the next one last.
    readers: SmallVec<[usize; 4]>,
    register: Option<Register>,
    home: Option<Address>,
    is_spilled: bool,
}

#[derive(Default)]
struct Emitter<M> {
    out: M,
    /// Those of the streams whose addresses are not known yet.
    routes: Vec<Option<Route>>,
    values: Vec<Life>,
    vectors: [Option<Val>; 32],
    /// One bit for each vector register that the present step uses.
    pinned: u32,
    /// Each general register with its stream, the one used last at the end.
    pointers: Vec<(Register, Option<usize>)>,
    /// The bytes of the bank before the spilled values, how many of those fit, and the free places.
    first_spill: usize,
    spills: usize,
    free: Vec<Address>,
}

/// The code that runs the steps for each chunk of a block, and the rows that it keeps after the
/// block's `registers`. Prefetches, which come last, are spread among the other steps.
pub(super) fn emit<M: Machine>(
    steps: &[Step],
    routes: Vec<Route>,
    registers: usize,
) -> (Vec<u8>, usize) {
    let mut values = vec![Life::default(); steps.len()];
    let (mut needed, mut prefetches) = (Vec::new(), Vec::new());
    for (k, step) in steps.iter().enumerate().rev() {
        if let Step::Prefetch(address) = step {
            prefetches.push(*address);
        } else if step.is_store() || !values[k].readers.is_empty() {
            step.reads().iter().for_each(|&read| values[read].readers.push(k));
            needed.push(k);
        }
    }
    let mut code = Emitter {
        out: M::enter((&raw const CONSTANTS).expose_provenance()),
        values,
        spills: (8 * routes.len()).div_ceil(M::CHUNKS * ROW),
        routes: routes.into_iter().map(Some).collect(),
        first_spill: registers * CHUNKS * ROW,
        ..Emitter::default()
    };
    code.forget_pointers();
    let lines = prefetches.len();
    for (left, &k) in needed.iter().enumerate().rev() {
        code.step(k, steps[k]);
        for address in prefetches.split_off(lines * left / needed.len()) {
            let memory = code.memory(address);
            code.out.prefetch(memory);
        }
    }
    (code.out.leave(), code.spills * M::CHUNKS)
}

impl<M: Machine> Emitter<M> {
    fn forget_pointers(&mut self) {
        self.pointers = M::POINTERS.iter().map(|&register| (register, None)).collect();
    }

    fn memory(&mut self, Address { base, bytes }: Address) -> Operand {
        let register = match base {
            Base::Lanes => M::LANES,
            Base::Bank => M::BANK,
            Base::Constants => M::CONSTANTS,
            Base::Stream(stream) => {
                let found = self.pointers.iter().position(|pointer| pointer.1 == Some(stream));
                let (register, _) = self.pointers.remove(found.unwrap_or(0));
                if found.is_none() {
                    self.find_stream(stream, register);
                }
                self.pointers.push((register, Some(stream)));
                register
            }
        };
        Operand::Memory(register, bytes as i32)
    }

    /// Works out a stream's address the first time, and later takes it from the bank.
    fn find_stream(&mut self, stream: usize, register: Register) {
        let kept = Operand::Memory(M::BANK, (self.first_spill + 8 * stream) as i32);
        let Some(route) = self.routes[stream].take() else {
            return self.out.load_address(register, kept);
        };
        self.out.locate(register, stream, route);
        self.out.store_address(kept, register);
    }

    fn new_home(&mut self, value: Val) -> Address {
        let address = self.free.pop().unwrap_or_else(|| {
            self.spills += 1;
            Address {
                base: Base::Bank,
                bytes: self.first_spill + (self.spills - 1) * M::CHUNKS * ROW,
            }
        });
        (self.values[value].home, self.values[value].is_spilled) = (Some(address), true);
        address
    }

    fn evict(&mut self, register: Register) {
        let Some(value) = self.vectors[usize::from(register)].take() else { return };
        self.values[value].register = None;
        if self.values[value].home.is_none() {
            let home = self.new_home(value);
            let memory = self.memory(home);
            self.out.store(memory, register);
        }
    }

    fn vacant(&mut self) -> Register {
        let needed_at = |&register: &Register| match self.vectors[usize::from(register)] {
            Some(value) => self.values[value].readers.last().copied().unwrap_or(0),
            None => usize::MAX,
        };
        let register = (0..M::VECTORS)
            .filter(|k| self.pinned >> k & 1 == 0)
            .max_by_key(needed_at)
            .unwrap_or(0);
        self.evict(register);
        self.pinned |= 1 << register;
        register
    }

    fn assign(&mut self, value: Val, register: Register) {
        self.vectors[usize::from(register)] = Some(value);
        self.values[value].register = Some(register);
    }

    fn operand(&mut self, value: Val) -> Operand {
        match self.values[value] {
            Life { register: Some(register), .. } => Operand::Register(register),
            Life { home: Some(home), .. } => self.memory(home),
            _ => unreachable!("a value that will be read has a register or a home"),
        }
    }

    fn copy(&mut self, value: Val) -> Register {
        let (register, from) = (self.vacant(), self.operand(value));
        self.out.load(register, from);
        register
    }

    fn in_register(&mut self, value: Val) -> Register {
        let register = self.values[value].register.unwrap_or_else(|| self.copy(value));
        self.assign(value, register);
        register
    }

    fn ends_at(&self, value: Val, step: usize) -> bool {
        self.values[value].readers.first() == Some(&step)
    }

    /// Two values, with the one that is better held in a register first.
    fn ordered(&self, [a, b]: [Val; 2]) -> [Val; 2] {
        let rank =
            |value: Val| (self.values[value].register.is_some(), self.values[value].readers.len());
        if rank(b) > rank(a) { [b, a] } else { [a, b] }
    }

    /// The result's register, which the step `k` sets free if possible, and the two operands.
    fn places(
        &mut self,
        k: usize,
        first: Option<Val>,
        second: Val,
    ) -> (Register, Register, Operand) {
        let from = first.map_or(0, |first| self.in_register(first));
        let ending = first.into_iter().chain([second]).filter(|&value| self.ends_at(value, k));
        let freed = ending.filter_map(|value| self.values[value].register).next();
        (freed.unwrap_or_else(|| self.vacant()), from, self.operand(second))
    }

    /// The instruction overwrites one of its three inputs.
    fn fuse(&mut self, k: usize, op: Fused, inputs @ [x, y, z]: [Val; 3]) -> Register {
        let fitness =
            |&j: &usize| match (self.ends_at(inputs[j], k), self.values[inputs[j]].register) {
                (true, Some(_)) => 3,
                (true, None) => 2,
                (false, None) => 1,
                (false, Some(_)) => 0,
            };
        let lost =
            (if M::OVERWRITES_FACTORS { 0..3 } else { 2..3 }).max_by_key(fitness).unwrap_or(2);
        let to = match self.values[inputs[lost]].register {
            Some(register) if self.ends_at(inputs[lost], k) => register,
            _ => self.copy(inputs[lost]),
        };
        let [first, second] = self.ordered([[y, z], [x, z], [x, y]][lost]);
        let form = match lost {
            2 => Form::AddendFactorFactor,
            _ if first == z => Form::FactorAddendFactor,
            _ => Form::FactorFactorAddend,
        };
        let (first, second) = (self.in_register(first), self.operand(second));
        self.out.fused(op, form, to, first, second);
        to
    }

    fn call(&mut self, k: usize, function: usize, [a, b]: [Val; 2]) {
        (0..M::VECTORS).for_each(|register| self.evict(register));
        self.new_home(k);
        // Streams then load their addresses into other registers than those of the arguments.
        self.forget_pointers();
        self.pointers.retain(|pointer| !M::ARGUMENTS.contains(&pointer.0));
        for (register, value) in M::ARGUMENTS.iter().copied().zip([k, a, b]) {
            let memory = self.operand(value);
            self.out.address_of(register, memory);
        }
        self.out.call(function);
        self.forget_pointers();
    }

    fn step(&mut self, k: usize, step: Step) {
        let held = step.reads().iter().filter_map(|&read| self.values[read].register);
        self.pinned = held.fold(0, |pinned, register| pinned | 1 << register);
        let mut result = None;
        match step {
            Step::Stored(address) => self.values[k].home = Some(address),
            Step::Load(address) => {
                let (to, from) = (self.vacant(), self.memory(address));
                self.out.load(to, from);
                result = Some(to);
            }
            Step::Join(addresses) => {
                let to = self.vacant();
                for (half, address) in addresses.into_iter().enumerate() {
                    let from = self.memory(address);
                    self.out.load_half(to, half, from);
                }
                result = Some(to);
            }
            Step::Unary(op, a) => {
                let (to, _, from) = self.places(k, None, a);
                self.out.unary(op, to, from);
                result = Some(to);
            }
            Step::Binary(op, inputs) => {
                let [a, b] = if op.commutes() { self.ordered(inputs) } else { inputs };
                let (to, first, second) = self.places(k, Some(a), b);
                self.out.binary(op, to, first, second);
                result = Some(to);
            }
            Step::Blend([a, b, mask]) => {
                let mask = self.in_register(mask);
                let (to, first, second) = self.places(k, Some(a), b);
                self.out.blend(to, first, second, mask);
                result = Some(to);
            }
            Step::Fused(op, inputs) => result = Some(self.fuse(k, op, inputs)),
            Step::Call(op, inputs) => self.call(k, function_address(op, M::CHUNKS), inputs),
            Step::Store(address, value) => {
                let (from, to) = (self.in_register(value), self.memory(address));
                self.out.store(to, from);
            }
            Step::Split(addresses, value) => {
                let from = self.in_register(value);
                for (half, address) in addresses.into_iter().enumerate().rev() {
                    let to = self.memory(address);
                    self.out.store_half(to, half, from);
                }
            }
            Step::StoreLanes(address, value, lanes) => {
                let (from, to) = (self.in_register(value), self.memory(address));
                self.out.store_lanes(to, lanes, from);
            }
            Step::Prefetch(_) => {}
        }
        for &read in step.reads() {
            let life = &mut self.values[read];
            life.readers.pop();
            if life.readers.is_empty() {
                life.register
                    .take()
                    .into_iter()
                    .for_each(|at| self.vectors[usize::from(at)] = None);
                self.free.extend(life.home.filter(|_| life.is_spilled));
            }
        }
        result.into_iter().for_each(|register| self.assign(k, register));
    }
}
