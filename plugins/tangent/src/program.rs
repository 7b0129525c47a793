//! Expressions, evaluated on the host for a batch of points at a time.

use fearless_simd::{Level, dispatch};
use piola_core::prelude::*;
use piola_expr::{Instruction, Op, Symbol, Tape};
use rustc_hash::FxHashMap;

use crate::lanes::{LANES, Lanes};

/// The outputs that are not plainly zero, as a tape.
#[derive(Debug)]
pub(crate) struct Program {
    tape: Tape,
    /// The number of each of its outputs among all.
    numbers: Vec<usize>,
    /// For each load in turn, its row of the inputs.
    loads: Vec<usize>,
}

/// A program with the values of its uniforms.
pub(crate) struct Bound<'a> {
    program: &'a Program,
    invariants: Vec<f64>,
}

impl Program {
    /// `rows` has the symbols that differ from point to point.
    pub fn new(outputs: &[Expr], rows: &FxHashMap<Expr, usize>) -> Program {
        let (numbers, outputs): (Vec<usize>, Vec<Expr>) =
            outputs.iter().copied().enumerate().filter(|it| !it.1.is_zero()).unzip();
        let tape = Tape::new(&outputs, |symbol| !rows.contains_key(&Expr::symbol(symbol)));
        let load = |instruction: &Instruction| match *instruction {
            Instruction::Load(_, symbol) => Some(rows[&Expr::symbol(symbol)]),
            Instruction::Apply(..) => None,
        };
        Program { loads: tape.instructions.iter().filter_map(load).collect(), tape, numbers }
    }

    pub fn is_zero(&self) -> bool {
        self.numbers.is_empty()
    }

    pub fn bind(&self, uniform: &dyn Fn(Symbol) -> f64) -> Bound<'_> {
        let value = |it: &Expr| it.as_constant().unwrap_or_else(|| it.evaluate(uniform));
        Bound { program: self, invariants: self.tape.invariants.iter().map(value).collect() }
    }
}

#[inline(never)]
fn apply_slowly(op: Op, from: [&Lanes; 3]) -> Lanes {
    apply(op, from)
}

#[inline(always)]
fn apply(op: Op, [a, b, c]: [&Lanes; 3]) -> Lanes {
    let mut result = [0.0; LANES];
    for lane in 0..LANES {
        result[lane] = op.apply([a[lane], b[lane], c[lane]]);
    }
    result
}

#[inline(always)]
fn interpret(
    instructions: &[Instruction],
    loads: &[usize],
    inputs: &[Lanes],
    registers: &mut [Lanes],
) {
    let mut loads = loads.iter();
    for instruction in instructions {
        match *instruction {
            Instruction::Load(to, _) => {
                registers[to as usize] = loads.next().map_or([0.0; LANES], |&row| inputs[row])
            }
            Instruction::Apply(to, op, [a, b, c]) => {
                // Named here, the common operations become vector instructions with stores of their own.
                macro_rules! named {
                    ($($name:ident)*) => {{
                        let from = [&registers[a as usize], &registers[b as usize], &registers[c as usize]];
                        match op {
                            $(Op::$name => registers[to as usize] = apply(Op::$name, from),)*
                            other => registers[to as usize] = apply_slowly(other, from),
                        }
                    }};
                }
                named!(Add Sub Mul Div Neg MulAdd MulSub NegMulAdd Select Max Sqrt)
            }
        }
    }
}

impl Bound<'_> {
    /// Each output that is not zero, with its number.
    pub fn run<'a>(
        &'a self,
        inputs: &[Lanes],
        registers: &'a mut Vec<Lanes>,
    ) -> impl Iterator<Item = (usize, &'a Lanes)> + use<'a> {
        let Program { tape, numbers, loads } = self.program;
        registers.resize(registers.len().max(tape.registers), [0.0; LANES]);
        registers.iter_mut().zip(&self.invariants).for_each(|(to, &value)| *to = [value; LANES]);
        dispatch!(Level::new(), _ => interpret(&tape.instructions, loads, inputs, registers));
        let registers = &*registers;
        numbers
            .iter()
            .zip(&tape.outputs)
            .map(|(&number, &from)| (number, &registers[from as usize]))
    }
}
