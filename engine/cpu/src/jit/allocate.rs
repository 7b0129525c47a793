//! Giving registers to values while the code is written. The value needed last makes room.

use super::columns::Table;
use super::steps::{Address, Base, ROW, Step, Val};
use super::x86::{self, Assembler, Opcode, Operand, R8, RAX, RCX, RDI, RDX, RSI, Register};
use crate::kernels::function_address;
use crate::tasks::CHUNKS;

// Calls leave the first six of these general registers alone.
/// The base address of each stream.
const BASES: Register = 3;
const BANK: Register = 14;
/// The address of the numbers of the chunks that are left. A number with all bits set ends them.
const CHUNKS_LEFT: Register = 15;
/// The number of the present chunk.
const CURSOR: Register = 12;
const LANES: Register = 5;
const CONSTANTS: Register = 13;
const SCRATCH: Register = RAX;
/// Those that hold the addresses of streams.
const POINTERS: [Register; 8] = [RCX, RDX, RSI, RDI, R8, 9, 10, 11];

/// The way from the number of a chunk to its place in a stream.
pub(super) struct Route {
    pub tables: Vec<Table>,
    pub stride: usize,
}

#[derive(Clone, Default)]
struct Life {
    /// The steps that will read it, the next one last.
    readers: Vec<usize>,
    register: Option<Register>,
    home: Option<Address>,
    is_spilled: bool,
}

#[derive(Default)]
struct Emitter {
    out: Assembler,
    /// Those of the streams whose addresses are not known yet.
    routes: Vec<Option<Route>>,
    values: Vec<Life>,
    vectors: [Option<Val>; 16],
    /// One bit for each vector register that the present step uses.
    pinned: u16,
    /// Each general register with its stream, the one used last at the end.
    pointers: Vec<(Register, Option<usize>)>,
    /// The bytes of the bank before the spilled values, how many of those fit, and the free places.
    first_spill: usize,
    spills: usize,
    free: Vec<Address>,
}

/// The code that runs the steps for each chunk of a block, and the vectors that it keeps after the
/// block's `registers`. Prefetches, which come last, are spread among the other steps.
pub(super) fn emit(steps: &[Step], routes: Vec<Route>, registers: usize) -> (Vec<u8>, usize) {
    let mut values = vec![Life::default(); steps.len()];
    let (mut needed, mut prefetches) = (Vec::new(), Vec::new());
    for (k, step) in steps.iter().enumerate().rev() {
        if let Step::Prefetch(address) = step {
            prefetches.push(*address);
        } else if matches!(step, Step::Store(..)) || !values[k].readers.is_empty() {
            step.reads().iter().for_each(|&read| values[read].readers.push(k));
            needed.push(k);
        }
    }
    let mut code = Emitter {
        values,
        spills: (8 * routes.len()).div_ceil(ROW),
        routes: routes.into_iter().map(Some).collect(),
        first_spill: registers * CHUNKS * ROW,
        ..Emitter::default()
    };
    // An odd number of pushes aligns the stack for calls.
    let kept = [BASES, BANK, CHUNKS_LEFT, LANES, CURSOR, CONSTANTS, RAX];
    kept.iter().for_each(|&register| code.out.push(register));
    for (register, argument) in kept.into_iter().zip([RDI, RSI, RDX, RSI]) {
        code.out.copy(register, Operand::Register(argument));
    }
    code.out.load_word(CURSOR, Operand::Memory(CHUNKS_LEFT, 0));
    code.out
        .constant(CONSTANTS, (&raw const crate::kernels::native::CONSTANTS).expose_provenance());
    code.forget_pointers();
    let (start, lines) = (code.out.bytes.len(), prefetches.len());
    for (left, &k) in needed.iter().enumerate().rev() {
        code.step(k, steps[k]);
        for address in prefetches.split_off(lines * left / needed.len()) {
            let memory = code.memory(address);
            code.out.prefetch(memory);
        }
    }
    code.out.address_of(LANES, Operand::Memory(LANES, ROW as i32));
    code.out.address_of(CHUNKS_LEFT, Operand::Memory(CHUNKS_LEFT, 4));
    code.out.load_word(CURSOR, Operand::Memory(CHUNKS_LEFT, 0));
    code.out.repeat_unless_negative(CURSOR, start);
    kept.iter().rev().for_each(|&register| code.out.pop(register));
    code.out.leave();
    (code.out.bytes, code.spills)
}

impl Emitter {
    fn forget_pointers(&mut self) {
        self.pointers = POINTERS.map(|register| (register, None)).to_vec();
    }

    fn memory(&mut self, Address { base, bytes }: Address) -> Operand {
        let register = match base {
            Base::Lanes => LANES,
            Base::Bank => BANK,
            Base::Constants => CONSTANTS,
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
        let kept = Operand::Memory(BANK, (self.first_spill + 8 * stream) as i32);
        let Some(Route { tables, stride }) = self.routes[stream].take() else {
            return self.out.copy(register, kept);
        };
        let mut index = CURSOR;
        for Table { address, width, gap } in tables {
            self.out.constant(SCRATCH, address);
            if gap > 0 {
                self.out.add_scaled(SCRATCH, index, gap);
            }
            self.out.look_up(register, SCRATCH, index, width);
            index = register;
        }
        self.out.multiply(register, index, stride);
        self.out.add(register, Operand::Memory(BASES, 8 * stream as i32));
        self.out.store(kept, register);
    }

    fn new_home(&mut self, value: Val) -> Address {
        let address = self.free.pop().unwrap_or_else(|| {
            self.spills += 1;
            Address { base: Base::Bank, bytes: self.first_spill + (self.spills - 1) * ROW }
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
            self.out.vector(x86::STORE, register, 0, memory);
        }
    }

    fn vacant(&mut self) -> Register {
        let needed_at = |&register: &Register| match self.vectors[usize::from(register)] {
            Some(value) => self.values[value].readers.last().copied().unwrap_or(0),
            None => usize::MAX,
        };
        let register =
            (0..16).filter(|k| self.pinned >> k & 1 == 0).max_by_key(needed_at).unwrap_or(0);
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
        self.out.vector(x86::LOAD, register, 0, from);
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

    /// Writes an instruction, with its result in a register that the step `k` sets free if possible.
    fn compute(&mut self, k: usize, opcode: Opcode, first: Option<Val>, second: Val) -> Register {
        let from = first.map_or(0, |first| self.in_register(first));
        let ending = first.into_iter().chain([second]).filter(|&value| self.ends_at(value, k));
        let freed = ending.filter_map(|value| self.values[value].register).next();
        let (to, second) = (freed.unwrap_or_else(|| self.vacant()), self.operand(second));
        self.out.vector(opcode, to, from, second);
        to
    }

    /// The instruction overwrites one of its three inputs.
    fn fuse(&mut self, k: usize, opcode: Opcode, inputs @ [x, y, z]: [Val; 3]) -> Register {
        let fitness =
            |&j: &usize| match (self.ends_at(inputs[j], k), self.values[inputs[j]].register) {
                (true, Some(_)) => 3,
                (true, None) => 2,
                (false, None) => 1,
                (false, Some(_)) => 0,
            };
        let lost = (0..3).max_by_key(fitness).unwrap_or(2);
        let to = match self.values[inputs[lost]].register {
            Some(register) if self.ends_at(inputs[lost], k) => register,
            _ => self.copy(inputs[lost]),
        };
        let [first, second] = self.ordered([[y, z], [x, z], [x, y]][lost]);
        let opcode = match lost {
            2 => opcode.form_231(),
            _ if first == z => opcode,
            _ => opcode.form_213(),
        };
        let (first, second) = (self.in_register(first), self.operand(second));
        self.out.vector(opcode, to, first, second);
        to
    }

    fn call(&mut self, k: usize, function: usize, [a, b]: [Val; 2]) {
        (0..16).for_each(|register| self.evict(register));
        self.new_home(k);
        // Streams then load their addresses into other registers than those of the arguments.
        self.forget_pointers();
        self.pointers.retain(|pointer| ![RDI, RSI, RDX].contains(&pointer.0));
        for (register, value) in [(RDI, k), (RSI, a), (RDX, b)] {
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
                self.out.vector(x86::LOAD, to, 0, from);
                result = Some(to);
            }
            Step::Unary(opcode, a) => result = Some(self.compute(k, opcode, None, a)),
            Step::Binary(opcode, inputs) => {
                let [a, b] = if opcode.commutes() { self.ordered(inputs) } else { inputs };
                result = Some(self.compute(k, opcode, Some(a), b));
            }
            Step::Blend([a, b, mask]) => {
                let opcode = x86::BLEND.with(self.in_register(mask) << 4);
                result = Some(self.compute(k, opcode, Some(a), b));
            }
            Step::Fused(opcode, inputs) => result = Some(self.fuse(k, opcode, inputs)),
            Step::Call(op, inputs) => self.call(k, function_address(op), inputs),
            Step::Store(address, value) => {
                let (from, to) = (self.in_register(value), self.memory(address));
                self.out.vector(x86::STORE, from, 0, to);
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
