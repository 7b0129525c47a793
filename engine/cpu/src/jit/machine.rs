//! What an instruction set has to provide. Steps and the allocation of registers are the same for all.

use super::columns::Table;
use super::steps::{Binary, Fused, Unary};

/// The number of a vector register, or of a general one.
pub(super) type Register = u8;

#[derive(Clone, Copy, Debug)]
pub(super) enum Operand {
    Register(Register),
    /// Bytes after the address in a general register.
    Memory(Register, i32),
}

/// The way from the number of a chunk to its place in a stream.
pub(super) struct Route {
    /// Which of the chunks that are taken together.
    pub member: usize,
    pub tables: Vec<Table>,
    pub stride: usize,
}

/// What the registers of a fused instruction hold: first the one that it overwrites, then its operands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    FactorAddendFactor,
    FactorFactorAddend,
    AddendFactorFactor,
}

pub(super) const ONE_ROW: &str = "a vector of one row has no halves";

/// Writes a function that takes the bases of the streams, the block's registers and its chunks.
pub(super) trait Machine: Default {
    /// The chunks that are taken together, one or two. A vector holds as many rows.
    const CHUNKS: usize;
    /// How many vector registers values may have.
    const VECTORS: Register;
    /// The general registers that hold the addresses of the block's registers, of this chunk's
    /// lanes in them and of the constants. Calls leave them alone.
    const BANK: Register;
    const LANES: Register;
    const CONSTANTS: Register;
    /// The general registers that may hold the addresses of streams.
    const POINTERS: &[Register];
    /// Those that take the arguments of a call.
    const ARGUMENTS: [Register; 3];
    /// Whether a fused instruction can overwrite a factor, beside the addend.
    const OVERWRITES_FACTORS: bool;
    /// Whether a rotation reads the order of the lanes from its first operand.
    const ROTATES_BY_TABLE: bool;

    /// Starts the function and its loop over the chunks.
    fn enter(constants: usize) -> Self;
    /// Ends both, and gives the code.
    fn leave(self) -> Vec<u8>;

    /// Works out where the present chunk lies in the stream of this number.
    fn locate(&mut self, to: Register, stream: usize, route: Route);
    fn load_address(&mut self, to: Register, from: Operand);
    fn store_address(&mut self, to: Operand, from: Register);
    fn address_of(&mut self, to: Register, memory: Operand);
    fn prefetch(&mut self, memory: Operand);
    fn call(&mut self, function: usize);

    fn load(&mut self, to: Register, from: Operand);
    fn store(&mut self, to: Operand, from: Register);
    fn unary(&mut self, op: Unary, to: Register, from: Operand);
    fn binary(&mut self, op: Binary, to: Register, first: Register, second: Operand);
    /// Takes `second` in the lanes where `mask` has all bits set, and `first` where it has none.
    fn blend(&mut self, to: Register, first: Register, second: Operand, mask: Register);
    fn fused(&mut self, op: Fused, form: Form, to: Register, first: Register, second: Operand);

    /// Loads a row into half of a vector. The lower half must come first.
    fn load_half(&mut self, _to: Register, _half: usize, _from: Operand) {
        unreachable!("{ONE_ROW}")
    }

    fn store_half(&mut self, _to: Operand, _half: usize, _from: Register) {
        unreachable!("{ONE_ROW}")
    }

    /// Stores the lanes whose bits are set, in both halves.
    fn store_lanes(&mut self, _to: Operand, _lanes: u8, _from: Register) {
        unreachable!("{ONE_ROW}")
    }
}
