//! The instructions of AVX-512, whose vectors hold a row of two chunks.

use super::{Opcode, Operand, Prefix, RAX, Register, X86, number, opcode};

/// The mask register that comparisons and blends pass through. Those after it hold sets of lanes.
const SCRATCH_MASK: Register = 1;
const MASKS: usize = 6;

/// What an instruction acts on.
#[derive(Clone, Copy)]
pub(super) enum Extent {
    Whole,
    /// The lanes of a mask register.
    Masked(Register),
    /// The lower half of a register, and as much memory.
    Lower,
    /// A whole register, and memory for half of one.
    Half,
}

impl<const CHUNKS: usize> X86<CHUNKS> {
    pub(super) fn evex(
        &mut self,
        opcode: Opcode,
        extent: Extent,
        to: Register,
        first: Register,
        second: Operand,
    ) {
        let (length, mask, unit) = match extent {
            Extent::Whole => (2, 0, 64),
            Extent::Masked(mask) => (2, mask, 64),
            Extent::Lower => (1, 0, 32),
            Extent::Half => (2, 0, 32),
        };
        let extensions =
            (!to >> 3 & 1) << 7 | (!number(second) >> 3 & 3) << 5 | (!to >> 4 & 1) << 4;
        let shape = (!first & 15) << 3 | 1 << 2 | opcode.prefix as u8;
        let masking = length << 5 | (!first >> 4 & 1) << 3 | mask;
        self.bytes.extend([0x62, extensions | opcode.map, shape, masking, opcode.code]);
        self.operands(to, second, unit);
        self.bytes.extend(opcode.immediate);
    }

    /// The mask register that has these lanes of both halves.
    pub(super) fn mask_of(&mut self, lanes: u8) -> Extent {
        let place = self.masks.iter().position(|&held| held == lanes);
        let register = |place: usize| SCRATCH_MASK + 1 + place as Register;
        Extent::Masked(place.map(register).unwrap_or_else(|| {
            self.masks.truncate(MASKS - 1);
            self.masks.push(lanes);
            let register = register(self.masks.len() - 1);
            // `mov` and `kmovw`
            self.bytes.extend([0xb8 | RAX, lanes, lanes, 0, 0]);
            self.bytes.extend([0xc5, 0xf8, 0x92, 0xc0 | register << 3 | RAX]);
            register
        }))
    }

    /// A comparison that sets all bits of the lanes where it holds, as that of AVX2 does.
    pub(super) fn compare(
        &mut self,
        comparison: Opcode,
        to: Register,
        first: Register,
        second: Operand,
    ) {
        self.evex(comparison, Extent::Whole, SCRATCH_MASK, first, second);
        let spread = Opcode { prefix: Prefix::Repeat, ..opcode(2, 0x38) };
        self.evex(spread, Extent::Whole, to, 0, Operand::Register(SCRATCH_MASK));
    }

    /// The lanes in which a vector has all bits set.
    pub(super) fn mask_from(&mut self, vector: Register) -> Extent {
        let signs = Opcode { prefix: Prefix::Repeat, ..opcode(2, 0x39) };
        self.evex(signs, Extent::Whole, SCRATCH_MASK, 0, Operand::Register(vector));
        Extent::Masked(SCRATCH_MASK)
    }

    /// Takes some lanes from `second`, and the others from `first`.
    pub(super) fn blend_lanes(
        &mut self,
        lanes: Extent,
        to: Register,
        first: Register,
        second: Operand,
    ) {
        self.evex(opcode(2, 0x65), lanes, to, first, second);
    }
}
