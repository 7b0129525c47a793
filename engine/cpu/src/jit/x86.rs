//! The encoding of the few instructions that kernels need.

/// An AVX instruction on eight numbers of single precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Opcode {
    /// The table of opcodes. Those after the first imply the prefix `66`.
    map: u8,
    code: u8,
    immediate: Option<u8>,
}

const fn opcode(map: u8, code: u8) -> Opcode {
    Opcode { map, code, immediate: None }
}

pub(super) const LOAD: Opcode = opcode(1, 0x10);
pub(super) const STORE: Opcode = opcode(1, 0x11);
pub(super) const SQRT: Opcode = opcode(1, 0x51);
pub(super) const AND: Opcode = opcode(1, 0x54);
pub(super) const XOR: Opcode = opcode(1, 0x57);
pub(super) const ADD: Opcode = opcode(1, 0x58);
pub(super) const MUL: Opcode = opcode(1, 0x59);
pub(super) const SUB: Opcode = opcode(1, 0x5c);
pub(super) const MIN: Opcode = opcode(1, 0x5d);
pub(super) const DIV: Opcode = opcode(1, 0x5e);
pub(super) const MAX: Opcode = opcode(1, 0x5f);
pub(super) const LESS: Opcode = opcode(1, 0xc2).with(0x11);
pub(super) const LESS_OR_EQUAL: Opcode = opcode(1, 0xc2).with(0x12);
/// Also true of what is not a number.
pub(super) const UNEQUAL: Opcode = opcode(1, 0xc2).with(0x04);
/// The first operand says which lanes of the second to take.
pub(super) const PERMUTE: Opcode = opcode(2, 0x16);
pub(super) const MUL_ADD: Opcode = opcode(2, 0x98);
pub(super) const MUL_SUB: Opcode = opcode(2, 0x9a);
pub(super) const NEG_MUL_ADD: Opcode = opcode(2, 0x9c);
pub(super) const FLOOR: Opcode = opcode(3, 0x08).with(0x09);
/// Takes the lanes of its immediate from the second operand.
pub(super) const MERGE: Opcode = opcode(3, 0x0c);
/// The same for the register in the high half of its immediate.
pub(super) const BLEND: Opcode = opcode(3, 0x4a);

impl Opcode {
    pub const fn with(self, immediate: u8) -> Opcode {
        Opcode { immediate: Some(immediate), ..self }
    }

    pub fn commutes(self) -> bool {
        [AND, XOR, ADD, MUL, UNEQUAL].contains(&self)
    }

    /// From `to * memory + register` to `register * to + memory`.
    pub fn form_213(self) -> Opcode {
        Opcode { code: self.code + 0x10, ..self }
    }

    /// From `to * memory + register` to `register * memory + to`.
    pub fn form_231(self) -> Opcode {
        Opcode { code: self.code + 0x20, ..self }
    }
}

/// The number of a vector register, or of a general one.
pub(super) type Register = u8;

pub(super) const RAX: Register = 0;
pub(super) const RCX: Register = 1;
pub(super) const RDX: Register = 2;
pub(super) const RSI: Register = 6;
pub(super) const RDI: Register = 7;
pub(super) const R8: Register = 8;

#[derive(Clone, Copy, Debug)]
pub(super) enum Operand {
    Register(Register),
    /// Bytes after the address in a general register other than `rsp` and `r12`.
    Memory(Register, i32),
}

impl Operand {
    fn register(self) -> Register {
        let (Operand::Register(register) | Operand::Memory(register, _)) = self;
        register
    }
}

#[derive(Default)]
pub(super) struct Assembler {
    pub bytes: Vec<u8>,
}

impl Assembler {
    fn operands(&mut self, register: Register, operand: Operand) {
        let numbers = (register & 7) << 3 | operand.register() & 7;
        match operand {
            Operand::Register(_) => self.bytes.push(0xc0 | numbers),
            Operand::Memory(_, bytes @ -128..=127) => {
                self.bytes.extend([0x40 | numbers, bytes as u8])
            }
            Operand::Memory(_, bytes) => {
                self.bytes.push(0x80 | numbers);
                self.bytes.extend(bytes.to_le_bytes());
            }
        }
    }

    /// An instruction with one input takes register 0 as `first`.
    pub fn vector(&mut self, opcode: Opcode, to: Register, first: Register, second: Operand) {
        let extensions = (!to >> 3 & 1) << 7 | 1 << 6 | (!second.register() >> 3 & 1) << 5;
        let shape = (!first & 15) << 3 | 1 << 2 | u8::from(opcode.map > 1);
        self.bytes.extend([0xc4, extensions | opcode.map, shape, opcode.code]);
        self.operands(to, second);
        self.bytes.extend(opcode.immediate);
    }

    fn general(&mut self, code: &[u8], register: Register, operand: Operand) {
        self.bytes.push(0x48 | register >> 3 << 2 | operand.register() >> 3);
        self.bytes.extend(code);
        self.operands(register, operand);
    }

    pub fn copy(&mut self, to: Register, from: Operand) {
        self.general(&[0x8b], to, from);
    }

    pub fn constant(&mut self, to: Register, value: usize) {
        self.bytes.extend([0x48 | to >> 3, 0xb8 | to & 7]);
        self.bytes.extend((value as u64).to_le_bytes());
    }

    /// An instruction on the memory at `base + scale * index`.
    fn indexed(
        &mut self,
        code: &[u8],
        register: Register,
        base: Register,
        index: Register,
        scale: usize,
    ) {
        // An address takes all 64 bits, and a number that is loaded clears the upper half.
        self.bytes.push(
            0x40 | u8::from(code == [0x8d]) << 3 | register >> 3 << 2 | index >> 3 << 1 | base >> 3,
        );
        self.bytes.extend(code);
        self.bytes.extend([
            0x44 | (register & 7) << 3,
            (scale.ilog2() as u8) << 6 | (index & 7) << 3 | base & 7,
            0,
        ]);
    }

    /// Loads an entry of a table of numbers of 1 or 4 bytes.
    pub fn look_up(&mut self, to: Register, table: Register, index: Register, width: usize) {
        self.indexed(if width == 1 { &[0x0f, 0xb6] } else { &[0x8b] }, to, table, index, width);
    }

    pub fn add_scaled(&mut self, to: Register, index: Register, scale: usize) {
        self.indexed(&[0x8d], to, to, index, scale);
    }

    pub fn store(&mut self, to: Operand, from: Register) {
        self.general(&[0x89], from, to);
    }

    /// Loads 32 bits with their sign.
    pub fn load_word(&mut self, to: Register, from: Operand) {
        self.general(&[0x63], to, from);
    }

    pub fn add(&mut self, to: Register, from: Operand) {
        self.general(&[0x03], to, from);
    }

    pub fn multiply(&mut self, to: Register, from: Register, factor: usize) {
        self.general(&[0x69], to, Operand::Register(from));
        self.bytes.extend((factor as u32).to_le_bytes());
    }

    pub fn address_of(&mut self, to: Register, memory: Operand) {
        self.general(&[0x8d], to, memory);
    }

    pub fn prefetch(&mut self, memory: Operand) {
        self.general(&[0x0f, 0x18], 1, memory);
    }

    pub fn push(&mut self, register: Register) {
        self.bytes.extend([0x40 | register >> 3, 0x50 | register & 7]);
    }

    pub fn pop(&mut self, register: Register) {
        self.bytes.extend([0x40 | register >> 3, 0x58 | register & 7]);
    }

    pub fn repeat_unless_negative(&mut self, register: Register, start: usize) {
        self.general(&[0x85], register, Operand::Register(register));
        let distance = start as i32 - (self.bytes.len() as i32 + 6);
        self.bytes.extend([0x0f, 0x89]);
        self.bytes.extend(distance.to_le_bytes());
    }

    /// Code with narrower vectors is slow until the upper halves are cleared.
    fn clear_upper_halves(&mut self) {
        self.bytes.extend([0xc5, 0xf8, 0x77]);
    }

    pub fn call(&mut self, function: usize) {
        self.clear_upper_halves();
        self.constant(RAX, function);
        self.general(&[0xff], 2, Operand::Register(RAX));
    }

    pub fn leave(&mut self) {
        self.clear_upper_halves();
        self.bytes.push(0xc3);
    }
}
