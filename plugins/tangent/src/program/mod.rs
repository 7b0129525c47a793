//! Expressions, evaluated on the host for a batch of points at a time.

mod interpreter;
mod order;

use std::sync::atomic::{AtomicU64, Ordering};

use fearless_simd::{Level, dispatch};
use piola_core::prelude::*;
use piola_expr::{Symbol, Tape};
use rustc_hash::FxHashMap;

use self::interpreter::interpret;
use self::order::Ordered;
use crate::lanes::{Aligned, LANES, Lanes};

/// The outputs that are not plainly zero, as a tape.
#[derive(Debug)]
pub(crate) struct Program {
    tape: Tape,
    /// The number of each of its outputs among all.
    numbers: Vec<usize>,
    ordered: Ordered,
}

/// A program with the values of its uniforms.
pub(crate) struct Bound<'a> {
    program: &'a Program,
    invariants: Vec<f64>,
    /// Tells it from every other.
    number: u64,
}

/// Scratch space for programs.
#[derive(Default)]
pub(crate) struct Registers {
    values: Aligned<Lanes>,
    /// The number of the [`Bound`] whose invariants they hold.
    holder: Option<u64>,
}

impl Program {
    /// `rows` has the symbols that differ from point to point.
    pub fn new(outputs: &[Expr], rows: &FxHashMap<Expr, usize>) -> Program {
        let (numbers, outputs): (Vec<usize>, Vec<Expr>) =
            outputs.iter().copied().enumerate().filter(|it| !it.1.is_zero()).unzip();
        let tape = Tape::new(&outputs, |symbol| !rows.contains_key(&Expr::symbol(symbol)));
        Program {
            ordered: Ordered::new(&tape, |symbol| rows[&Expr::symbol(symbol)]),
            tape,
            numbers,
        }
    }

    pub fn is_zero(&self) -> bool {
        self.numbers.is_empty()
    }

    pub fn bind(&self, uniform: &dyn Fn(Symbol) -> f64) -> Bound<'_> {
        let value = |it: &Expr| it.as_constant().unwrap_or_else(|| it.evaluate(uniform));
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let number = COUNT.fetch_add(1, Ordering::Relaxed);
        Bound {
            program: self,
            invariants: self.tape.invariants.iter().map(value).collect(),
            number,
        }
    }
}

impl Bound<'_> {
    /// How many outputs it has, up to the last that is not zero.
    pub fn outputs(&self) -> usize {
        self.program.numbers.last().map_or(0, |last| last + 1)
    }

    /// Each output that is not zero, with its number.
    pub fn run<'a>(
        &'a self,
        inputs: &[Lanes],
        registers: &'a mut Registers,
    ) -> impl Iterator<Item = (usize, &'a Lanes)> + use<'a> {
        let Program { numbers, ordered, .. } = self.program;
        let is_new = registers.holder.replace(self.number) != Some(self.number);
        let registers = registers.values.room(ordered.registers, [0.0; LANES]);
        if is_new {
            registers
                .iter_mut()
                .zip(&self.invariants)
                .for_each(|(to, &value)| *to = [value; LANES]);
        }
        dispatch!(Level::new(), _ => interpret(&ordered.runs, &ordered.lines, inputs, registers));
        let registers = &*registers;
        numbers
            .iter()
            .zip(&ordered.outputs)
            .map(|(&number, &from)| (number, &registers[from as usize]))
    }
}
