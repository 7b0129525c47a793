//! Code for x86-64 with AVX2 or AVX-512, in the calling convention of System V.

mod evex;

use self::evex::Extent;
use super::columns::Table;
use super::machine::{Form, Machine, Operand, Register, Route};
use super::steps::{Binary, Fused, ROW, Unary};

/// The byte that an opcode implies before it.
#[derive(Clone, Copy)]
enum Prefix {
    None,
    OperandSize,
    Repeat,
}

/// An AVX instruction on numbers of single precision.
#[derive(Clone, Copy)]
struct Opcode {
    prefix: Prefix,
    /// The table of opcodes.
    map: u8,
    code: u8,
    immediate: Option<u8>,
}

const fn opcode(map: u8, code: u8) -> Opcode {
    let prefix = if map > 1 { Prefix::OperandSize } else { Prefix::None };
    Opcode { prefix, map, code, immediate: None }
}

impl Opcode {
    const fn with(self, immediate: u8) -> Opcode {
        Opcode { immediate: Some(immediate), ..self }
    }
}

const RAX: Register = 0;
const RDX: Register = 2;
const RSI: Register = 6;
const RDI: Register = 7;
/// The base address of each stream.
const BASES: Register = 3;
/// The address of the numbers of the chunks that are left. A number with all bits set ends them.
const CHUNKS_LEFT: Register = 15;
/// The number of the present chunk. No address counts from it, as that has another encoding.
const CURSOR: Register = 12;
/// An odd number of pushes aligns the stack for calls.
const KEPT: [Register; 7] =
    [BASES, Avx2::BANK, CHUNKS_LEFT, Avx2::LANES, CURSOR, Avx2::CONSTANTS, RAX];

fn number(operand: Operand) -> Register {
    let (Operand::Register(register) | Operand::Memory(register, _)) = operand;
    register
}

const LOAD: Opcode = opcode(1, 0x10);
const STORE: Opcode = opcode(1, 0x11);

pub(super) type Avx2 = X86<1>;
pub(super) type Avx512 = X86<2>;

#[derive(Default)]
pub(super) struct X86<const CHUNKS: usize> {
    bytes: Vec<u8>,
    loop_start: usize,
    /// The sets of lanes that mask registers hold by now.
    masks: Vec<u8>,
}

impl<const CHUNKS: usize> X86<CHUNKS> {
    const IS_WIDE: bool = CHUNKS == 2;

    /// A short displacement counts in units of so many bytes.
    fn operands(&mut self, register: Register, operand: Operand, unit: i32) {
        let numbers = (register & 7) << 3 | number(operand) & 7;
        match operand {
            Operand::Register(_) => self.bytes.push(0xc0 | numbers),
            Operand::Memory(_, bytes)
                if bytes % unit == 0 && (-128..=127).contains(&(bytes / unit)) =>
            {
                self.bytes.extend([0x40 | numbers, (bytes / unit) as u8])
            }
            Operand::Memory(_, bytes) => {
                self.bytes.push(0x80 | numbers);
                self.bytes.extend(bytes.to_le_bytes());
            }
        }
    }

    /// An instruction with one input takes register 0 as `first`.
    fn vector(&mut self, opcode: Opcode, to: Register, first: Register, second: Operand) {
        if Self::IS_WIDE {
            return self.evex(opcode, Extent::Whole, to, first, second);
        }
        let extensions = (!to >> 3 & 1) << 7 | 1 << 6 | (!number(second) >> 3 & 1) << 5;
        let shape = (!first & 15) << 3 | 1 << 2 | opcode.prefix as u8;
        self.bytes.extend([0xc4, extensions | opcode.map, shape, opcode.code]);
        self.operands(to, second, 1);
        self.bytes.extend(opcode.immediate);
    }

    fn general(&mut self, code: &[u8], register: Register, operand: Operand) {
        self.bytes.push(0x48 | register >> 3 << 2 | number(operand) >> 3);
        self.bytes.extend(code);
        self.operands(register, operand, 1);
    }

    fn constant(&mut self, to: Register, value: usize) {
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

    /// Loads the number of the next chunk, with its sign.
    fn load_cursor(&mut self) {
        self.general(&[0x63], CURSOR, Operand::Memory(CHUNKS_LEFT, 0));
    }

    /// Code with narrower vectors is slow until the upper halves are cleared.
    fn clear_upper_halves(&mut self) {
        self.bytes.extend([0xc5, 0xf8, 0x77]);
    }
}

impl<const CHUNKS: usize> Machine for X86<CHUNKS> {
    const CHUNKS: usize = CHUNKS;
    const VECTORS: Register = 16 * CHUNKS as Register;
    const BANK: Register = 14;
    const LANES: Register = 5;
    const CONSTANTS: Register = 13;
    const POINTERS: &[Register] = &[1, RDX, RSI, RDI, 8, 9, 10, 11];
    const ARGUMENTS: [Register; 3] = [RDI, RSI, RDX];
    const OVERWRITES_FACTORS: bool = true;
    const ROTATES_BY_TABLE: bool = true;

    fn enter(constants: usize) -> Self {
        let mut out = Self::default();
        out.bytes.extend(KEPT.iter().flat_map(|kept| [0x40 | kept >> 3, 0x50 | kept & 7]));
        for (register, argument) in KEPT.into_iter().zip([RDI, RSI, RDX, RSI]) {
            out.load_address(register, Operand::Register(argument));
        }
        out.load_cursor();
        out.constant(Self::CONSTANTS, constants);
        out.loop_start = out.bytes.len();
        out
    }

    fn leave(mut self) -> Vec<u8> {
        self.address_of(Self::LANES, Operand::Memory(Self::LANES, (CHUNKS * ROW) as i32));
        self.address_of(CHUNKS_LEFT, Operand::Memory(CHUNKS_LEFT, 4 * CHUNKS as i32));
        self.load_cursor();
        // `test` and `jns`
        self.general(&[0x85], CURSOR, Operand::Register(CURSOR));
        let distance = self.loop_start as i32 - (self.bytes.len() as i32 + 6);
        self.bytes.extend([0x0f, 0x89]);
        self.bytes.extend(distance.to_le_bytes());
        self.bytes.extend(KEPT.iter().rev().flat_map(|kept| [0x40 | kept >> 3, 0x58 | kept & 7]));
        self.clear_upper_halves();
        self.bytes.push(0xc3);
        self.bytes
    }

    fn locate(&mut self, to: Register, stream: usize, Route { member, tables, stride }: Route) {
        let mut index = CURSOR;
        if member > 0 {
            self.general(&[0x63], to, Operand::Memory(CHUNKS_LEFT, 4 * member as i32));
            index = to;
        }
        for Table { address, width, gap } in tables {
            self.constant(RAX, address);
            if gap > 0 {
                self.indexed(&[0x8d], RAX, RAX, index, gap);
            }
            self.indexed(if width == 1 { &[0x0f, 0xb6] } else { &[0x8b] }, to, RAX, index, width);
            index = to;
        }
        // `imul` and `add`
        self.general(&[0x69], to, Operand::Register(index));
        self.bytes.extend((stride as u32).to_le_bytes());
        self.general(&[0x03], to, Operand::Memory(BASES, 8 * stream as i32));
    }

    fn load_address(&mut self, to: Register, from: Operand) {
        self.general(&[0x8b], to, from);
    }

    fn store_address(&mut self, to: Operand, from: Register) {
        self.general(&[0x89], from, to);
    }

    fn address_of(&mut self, to: Register, memory: Operand) {
        self.general(&[0x8d], to, memory);
    }

    fn prefetch(&mut self, memory: Operand) {
        self.general(&[0x0f, 0x18], 1, memory);
    }

    fn call(&mut self, function: usize) {
        self.clear_upper_halves();
        self.constant(RAX, function);
        self.general(&[0xff], 2, Operand::Register(RAX));
        self.masks.clear();
    }

    fn load(&mut self, to: Register, from: Operand) {
        self.vector(LOAD, to, 0, from);
    }

    fn store(&mut self, to: Operand, from: Register) {
        self.vector(STORE, from, 0, to);
    }

    fn load_half(&mut self, to: Register, half: usize, from: Operand) {
        match half {
            0 => self.evex(LOAD, Extent::Lower, to, 0, from),
            _ => self.evex(opcode(3, 0x1a).with(1), Extent::Half, to, to, from),
        }
    }

    fn store_half(&mut self, to: Operand, half: usize, from: Register) {
        match half {
            0 => self.evex(STORE, Extent::Lower, from, 0, to),
            _ => self.evex(opcode(3, 0x1b).with(1), Extent::Half, from, 0, to),
        }
    }

    fn store_lanes(&mut self, to: Operand, lanes: u8, from: Register) {
        let lanes = self.mask_of(lanes);
        self.evex(STORE, lanes, from, 0, to);
    }

    fn unary(&mut self, op: Unary, to: Register, from: Operand) {
        let opcode = match op {
            Unary::Floor => opcode(3, 0x08).with(0x09),
            Unary::Sqrt => opcode(1, 0x51),
        };
        self.vector(opcode, to, 0, from);
    }

    fn binary(&mut self, op: Binary, to: Register, first: Register, second: Operand) {
        let opcode = match op {
            Binary::And => opcode(1, 0x54),
            Binary::Xor => opcode(1, 0x57),
            Binary::Add => opcode(1, 0x58),
            Binary::Mul => opcode(1, 0x59),
            Binary::Sub => opcode(1, 0x5c),
            Binary::Min => opcode(1, 0x5d),
            Binary::Div => opcode(1, 0x5e),
            Binary::Max => opcode(1, 0x5f),
            Binary::Less => opcode(1, 0xc2).with(0x11),
            Binary::LessOrEqual => opcode(1, 0xc2).with(0x12),
            Binary::Unequal => opcode(1, 0xc2).with(0x04),
            Binary::Merge(lanes) if Self::IS_WIDE => {
                let lanes = self.mask_of(lanes);
                return self.blend_lanes(lanes, to, first, second);
            }
            Binary::Merge(lanes) => opcode(3, 0x0c).with(lanes),
            Binary::Rotate(_) => opcode(2, 0x16),
            Binary::Halves(half) => opcode(3, 0x23).with([0x44, 0xee][half]),
        };
        match op {
            Binary::Less | Binary::LessOrEqual | Binary::Unequal if Self::IS_WIDE => {
                self.compare(opcode, to, first, second)
            }
            _ => self.vector(opcode, to, first, second),
        }
    }

    fn blend(&mut self, to: Register, first: Register, second: Operand, mask: Register) {
        if Self::IS_WIDE {
            let lanes = self.mask_from(mask);
            return self.blend_lanes(lanes, to, first, second);
        }
        self.vector(opcode(3, 0x4a).with(mask << 4), to, first, second);
    }

    fn fused(&mut self, op: Fused, form: Form, to: Register, first: Register, second: Operand) {
        let row = match form {
            Form::FactorAddendFactor => 0x90,
            Form::FactorFactorAddend => 0xa0,
            Form::AddendFactorFactor => 0xb0,
        };
        let column = match op {
            Fused::Add => 0x8,
            Fused::ProductLess => 0xa,
            Fused::LessProduct => 0xc,
        };
        self.vector(opcode(2, row | column), to, first, second);
    }
}
