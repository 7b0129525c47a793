//! Code for AArch64 with NEON. A row takes two neighbouring registers of four lanes each.

use super::columns::Table;
use super::machine::{Form, Machine, ONE_ROW, Operand, Register, Route};
use super::steps::{Binary, Fused, ROW, Unary};

// Instructions with all their register fields at zero.
const FADD: u32 = 0x4e20_d400;
const FSUB: u32 = 0x4ea0_d400;
const FMUL: u32 = 0x6e20_dc00;
const FDIV: u32 = 0x6e20_fc00;
const FMLA: u32 = 0x4e20_cc00;
const FMLS: u32 = 0x4ea0_cc00;
const FCMEQ: u32 = 0x4e20_e400;
const FCMGE: u32 = 0x6e20_e400;
const FCMGT: u32 = 0x6ea0_e400;
const FNEG: u32 = 0x6ea0_f800;
const FSQRT: u32 = 0x6ea1_f800;
const FRINTM: u32 = 0x4e21_9800;
const AND: u32 = 0x4e20_1c00;
const ORR: u32 = 0x4ea0_1c00;
const EOR: u32 = 0x6e20_1c00;
const NOT: u32 = 0x6e20_5800;
const BIT: u32 = 0x6ea0_1c00;
const BIF: u32 = 0x6ee0_1c00;
const EXT: u32 = 0x6e00_0000;
const INS_WORD: u32 = 0x6e04_0400;
const LDR_Q: u32 = 0x3dc0_0000;
const STR_Q: u32 = 0x3d80_0000;
const LDP_Q: u32 = 0xad40_0000;
const STP_Q: u32 = 0xad00_0000;
const LDP_D: u32 = 0x6d40_0000;
const STP_D: u32 = 0x6d00_0000;
const LDP_X: u32 = 0xa940_0000;
const STP_X: u32 = 0xa900_0000;
const LDR_X: u32 = 0xf940_0000;
const STR_X: u32 = 0xf900_0000;
const LDR_W: u32 = 0xb940_0000;
const LDRSW: u32 = 0xb980_0000;
const LDRB: u32 = 0x3940_0000;
const PRFM: u32 = 0xf980_0000;
const ADD: u32 = 0x8b00_0000;
const ADD_IMMEDIATE: u32 = 0x9100_0000;
const SUB_IMMEDIATE: u32 = 0xd100_0000;
const MADD: u32 = 0x9b00_0000;
const MOVZ: u32 = 0xd280_0000;
const MOVK: u32 = 0xf280_0000;
const TBNZ_SIGN: u32 = 0xb7f8_0000;
const B: u32 = 0x1400_0000;
const BLR: u32 = 0xd63f_0000;
const RET: u32 = 0xd65f_03c0;
/// The kind of prefetch that loads into the second cache.
const PLDL2KEEP: u8 = 2;

const SCRATCH: [Register; 2] = [16, 17];
/// The base address of each stream.
const BASES: Register = 19;
/// The address of the numbers of the chunks that are left. A number with all bits set ends them.
const CHUNKS_LEFT: Register = 21;
/// The number of the present chunk.
const CURSOR: Register = 22;
const FRAME_POINTER: Register = 29;
const STACK: Register = 31;
/// The first of each pair of general and vector registers that the caller expects back.
const KEPT: [Register; 4] = [FRAME_POINTER, 19, 21, 23];
const KEPT_VECTORS: [Register; 4] = [8, 10, 12, 14];
const FRAME: u32 = 16 * (KEPT.len() + KEPT_VECTORS.len()) as u32;

/// The rows that hold an intermediate result, and an operand from memory.
const TEMPORARY: Register = 14;
const FETCHED: Register = 15;

fn halves(row: Register) -> [Register; 2] {
    [2 * row, 2 * row + 1]
}

#[derive(Default)]
pub(super) struct Neon {
    words: Vec<u32>,
    loop_start: usize,
}

impl Neon {
    fn put(&mut self, code: u32, to: Register, first: Register, second: Register) {
        self.words.push(code | u32::from(second) << 16 | u32::from(first) << 5 | u32::from(to));
    }

    fn on_rows(&mut self, code: u32, to: Register, first: Register, second: Register) {
        (0..2).for_each(|k| self.put(code, halves(to)[k], halves(first)[k], halves(second)[k]));
    }

    fn on_row(&mut self, code: u32, to: Register, from: Register) {
        (0..2).for_each(|k| self.put(code, halves(to)[k], halves(from)[k], 0));
    }

    fn copy_half(&mut self, to: Register, from: Register) {
        if to != from {
            self.put(ORR, to, from, from);
        }
    }

    fn constant(&mut self, to: Register, value: usize) {
        for quarter in 0..4 {
            let bits = (value as u64 >> (16 * quarter)) as u32 & 0xffff;
            if quarter == 0 || bits != 0 {
                let code = if quarter == 0 { MOVZ } else { MOVK };
                self.put(code | quarter << 21 | bits << 5, to, 0, 0);
            }
        }
    }

    /// A load or store of `size` bytes, whose offset counts in that size as far as 12 bits reach.
    fn access(&mut self, code: u32, size: i32, register: Register, memory: Operand) {
        match memory {
            Operand::Memory(base, bytes) if bytes % size == 0 && bytes / size < 1 << 12 => {
                self.put(code | ((bytes / size) as u32) << 10, register, base, 0)
            }
            _ => {
                self.address_of(SCRATCH[1], memory);
                self.put(code, register, SCRATCH[1], 0);
            }
        }
    }

    /// The same for a register and the next, with an offset in their size.
    fn access_pair(&mut self, code: u32, first: Register, base: Register, offset: u32) {
        self.put(code | offset << 15 | u32::from(first + 1) << 10, first, base, 0);
    }

    fn access_row(&mut self, [pair, single]: [u32; 2], row: Register, base: Register, bytes: i32) {
        if bytes < 1 << 10 {
            return self.access_pair(pair, halves(row)[0], base, bytes as u32 / 16);
        }
        for (half, bytes) in halves(row).into_iter().zip([bytes, bytes + 16]) {
            self.access(single, 16, half, Operand::Memory(base, bytes));
        }
    }

    fn access_kept(&mut self, general: u32, vector: u32) {
        let kept = KEPT.map(|first| (general, first)).into_iter();
        for (k, (code, first)) in kept.chain(KEPT_VECTORS.map(|first| (vector, first))).enumerate()
        {
            self.access_pair(code, first, STACK, 2 * k as u32);
        }
    }

    fn fetch(&mut self, operand: Operand) -> Register {
        let Operand::Register(row) = operand else {
            self.load(FETCHED, operand);
            return FETCHED;
        };
        row
    }

    fn merge(&mut self, lanes: u8, to: Register, first: Register, second: Register) {
        let (kept, other, taken) =
            if to == second { (second, first, !lanes) } else { (first, second, lanes) };
        for k in 0..2 {
            let ([to, kept, other], taken) =
                ([to, kept, other].map(|row| halves(row)[k]), taken >> (4 * k) & 15);
            if taken == 15 {
                self.copy_half(to, other);
                continue;
            }
            self.copy_half(to, kept);
            for lane in (0..4u32).filter(|lane| taken >> lane & 1 == 1) {
                self.put(INS_WORD | lane << 19 | lane << 13, to, other, 0);
            }
        }
    }

    fn rotate(&mut self, lanes: usize, to: Register, from: Register) {
        let (low, high) = (halves(from)[lanes / 4], halves(from)[1 - lanes / 4]);
        let code = EXT | (4 * (lanes % 4) as u32) << 11;
        let lower = halves(if to == from { TEMPORARY } else { to })[0];
        self.put(code, lower, low, high);
        self.put(code, halves(to)[1], high, low);
        self.copy_half(halves(to)[0], lower);
    }
}

impl Machine for Neon {
    const CHUNKS: usize = 1;
    const VECTORS: Register = TEMPORARY;
    const BANK: Register = 20;
    const LANES: Register = 23;
    const CONSTANTS: Register = 24;
    const POINTERS: &[Register] = &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
    const ARGUMENTS: [Register; 3] = [0, 1, 2];
    const OVERWRITES_FACTORS: bool = false;
    const ROTATES_BY_TABLE: bool = false;

    fn enter(constants: usize) -> Neon {
        let mut out = Neon::default();
        out.put(SUB_IMMEDIATE | FRAME << 10, STACK, STACK, 0);
        out.access_kept(STP_X, STP_D);
        let copies = [
            (FRAME_POINTER, STACK),
            (BASES, 0),
            (Self::BANK, 1),
            (Self::LANES, 1),
            (CHUNKS_LEFT, 2),
        ];
        copies.into_iter().for_each(|(to, from)| out.put(ADD_IMMEDIATE, to, from, 0));
        out.put(LDRSW, CURSOR, CHUNKS_LEFT, 0);
        out.constant(Self::CONSTANTS, constants);
        out.loop_start = out.words.len();
        out
    }

    fn leave(mut self) -> Vec<u8> {
        self.address_of(Self::LANES, Operand::Memory(Self::LANES, ROW as i32));
        self.address_of(CHUNKS_LEFT, Operand::Memory(CHUNKS_LEFT, 4));
        self.put(LDRSW, CURSOR, CHUNKS_LEFT, 0);
        // A conditional branch does not reach far, so it only skips the one that goes back.
        self.put(TBNZ_SIGN | 2 << 5, CURSOR, 0, 0);
        self.words.push(B | self.loop_start.wrapping_sub(self.words.len()) as u32 & 0x03ff_ffff);
        self.access_kept(LDP_X, LDP_D);
        self.put(ADD_IMMEDIATE | FRAME << 10, STACK, STACK, 0);
        self.words.push(RET);
        self.words.into_iter().flat_map(u32::to_le_bytes).collect()
    }

    fn locate(&mut self, to: Register, stream: usize, Route { tables, stride, .. }: Route) {
        let ([base, step], mut index) = (SCRATCH, CURSOR);
        for Table { address, width, gap } in tables {
            self.constant(base, address);
            self.constant(step, width + gap);
            self.put(MADD | u32::from(base) << 10, base, index, step);
            self.put(if width == 1 { LDRB } else { LDR_W }, to, base, 0);
            index = to;
        }
        self.load_address(base, Operand::Memory(BASES, 8 * stream as i32));
        self.constant(step, stride);
        self.put(MADD | u32::from(base) << 10, to, index, step);
    }

    fn load_address(&mut self, to: Register, from: Operand) {
        self.access(LDR_X, 8, to, from);
    }

    fn store_address(&mut self, to: Operand, from: Register) {
        self.access(STR_X, 8, from, to);
    }

    fn address_of(&mut self, to: Register, memory: Operand) {
        match memory {
            Operand::Memory(base, bytes @ ..4096) => {
                self.put(ADD_IMMEDIATE | (bytes as u32) << 10, to, base, 0)
            }
            Operand::Memory(base, bytes) => {
                self.constant(SCRATCH[1], bytes as usize);
                self.put(ADD, to, base, SCRATCH[1]);
            }
            Operand::Register(_) => unreachable!("only memory has an address"),
        }
    }

    fn prefetch(&mut self, memory: Operand) {
        self.access(PRFM, 8, PLDL2KEEP, memory);
    }

    fn call(&mut self, function: usize) {
        self.constant(SCRATCH[0], function);
        self.put(BLR, 0, SCRATCH[0], 0);
    }

    fn load(&mut self, to: Register, from: Operand) {
        match from {
            Operand::Memory(base, bytes) => self.access_row([LDP_Q, LDR_Q], to, base, bytes),
            Operand::Register(from) => {
                (0..2).for_each(|k| self.copy_half(halves(to)[k], halves(from)[k]))
            }
        }
    }

    fn store(&mut self, to: Operand, from: Register) {
        match to {
            Operand::Memory(base, bytes) => self.access_row([STP_Q, STR_Q], from, base, bytes),
            Operand::Register(to) => self.load(to, Operand::Register(from)),
        }
    }

    fn unary(&mut self, op: Unary, to: Register, from: Operand) {
        let from = self.fetch(from);
        match op {
            Unary::Floor => self.on_row(FRINTM, to, from),
            Unary::Sqrt => self.on_row(FSQRT, to, from),
        }
    }

    fn binary(&mut self, op: Binary, to: Register, first: Register, second: Operand) {
        let second = self.fetch(second);
        match op {
            Binary::And => self.on_rows(AND, to, first, second),
            Binary::Xor => self.on_rows(EOR, to, first, second),
            Binary::Add => self.on_rows(FADD, to, first, second),
            Binary::Sub => self.on_rows(FSUB, to, first, second),
            Binary::Mul => self.on_rows(FMUL, to, first, second),
            Binary::Div => self.on_rows(FDIV, to, first, second),
            // The instructions of these names treat what is not a number otherwise.
            Binary::Min | Binary::Max => {
                let [larger, smaller] =
                    if op == Binary::Max { [first, second] } else { [second, first] };
                self.on_rows(FCMGT, TEMPORARY, larger, smaller);
                self.blend(to, second, Operand::Register(first), TEMPORARY);
            }
            Binary::Less => self.on_rows(FCMGT, to, second, first),
            Binary::LessOrEqual => self.on_rows(FCMGE, to, second, first),
            Binary::Unequal => {
                self.on_rows(FCMEQ, to, first, second);
                self.on_row(NOT, to, to);
            }
            Binary::Merge(lanes) => self.merge(lanes, to, first, second),
            Binary::Rotate(lanes) => self.rotate(lanes, to, second),
            Binary::Halves(_) => unreachable!("{ONE_ROW}"),
        }
    }

    fn blend(&mut self, to: Register, first: Register, second: Operand, mut mask: Register) {
        let second = self.fetch(second);
        if to == second {
            return self.on_rows(BIF, to, first, mask);
        }
        if to == mask {
            self.load(TEMPORARY, Operand::Register(mask));
            mask = TEMPORARY;
        }
        self.load(to, Operand::Register(first));
        self.on_rows(BIT, to, second, mask);
    }

    fn fused(&mut self, op: Fused, _: Form, to: Register, first: Register, second: Operand) {
        let second = self.fetch(second);
        match op {
            Fused::Add => self.on_rows(FMLA, to, first, second),
            Fused::LessProduct => self.on_rows(FMLS, to, first, second),
            Fused::ProductLess => {
                let sum = if [first, second].contains(&to) { TEMPORARY } else { to };
                self.on_row(FNEG, sum, to);
                self.on_rows(FMLA, sum, first, second);
                self.load(to, Operand::Register(sum));
            }
        }
    }
}
