//! Expressions, evaluated on the host for a batch of points at a time.

use std::sync::atomic::{AtomicU64, Ordering};

use fearless_simd::{Level, dispatch};
use piola_core::prelude::*;
use piola_expr::{Instruction, Op, Symbol, Tape};
use rustc_hash::FxHashMap;

use crate::lanes::{Aligned, LANES, Lanes, product};

/// The outputs that are not plainly zero, as a tape.
#[derive(Debug)]
pub(crate) struct Program {
    tape: Tape,
    /// The number of each of its outputs among all.
    numbers: Vec<usize>,
    lines: Vec<Line>,
}

/// An instruction of a tape, in a form that is quick to decode.
#[derive(Clone, Copy, Debug)]
struct Line {
    /// With none, it loads the row of the inputs that its first argument gives.
    op: Option<Op>,
    to: u32,
    from: [u32; 3],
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
        let line = |instruction: &Instruction| match *instruction {
            Instruction::Load(to, symbol) => {
                Line { op: None, to, from: [rows[&Expr::symbol(symbol)] as u32; 3] }
            }
            Instruction::Apply(to, op, from) => Line { op: Some(op), to, from },
        };
        Program { lines: tape.instructions.iter().map(line).collect(), tape, numbers }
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

/// The operations that are rare.
#[inline(never)]
fn apply_slowly(&Line { op, to, from }: &Line, registers: &mut [Lanes]) {
    let from = from.map(|it| &registers[it as usize]);
    registers[to as usize] = op.map_or(*from[0], |op| apply(op, from));
}

#[inline(always)]
fn apply(op: Op, [a, b, c]: [&Lanes; 3]) -> Lanes {
    let mut result = [0.0; LANES];
    for lane in 0..LANES {
        result[lane] = op.apply([a[lane], b[lane], c[lane]]);
    }
    result
}

/// Whether the series below hold to round-off, as they do for most changes of volume.
#[inline(always)]
fn is_small(x: &Lanes) -> bool {
    x.iter().fold(true, |all, x| all & (x.abs() < 0.3))
}

/// The polynomial with these coefficients, from the highest down.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: [f64; N], x: &Lanes) -> Lanes {
    let mut sum = [0.0; LANES];
    for coefficient in coefficients {
        for lane in 0..LANES {
            sum[lane] = sum[lane] * x[lane] + coefficient;
        }
    }
    sum
}

#[inline(always)]
fn ln_1p(x: &Lanes) -> Lanes {
    const ARTANH: [f64; 11] = {
        let (mut all, mut k) = ([0.0; 11], 0);
        while k < 11 {
            (all[10 - k], k) = (2.0 / (2 * k + 1) as f64, k + 1);
        }
        all
    };
    let mut s = *x;
    for lane in 0..LANES {
        s[lane] /= 2.0 + x[lane];
    }
    product(&s, &polynomial(ARTANH, &product(&s, &s)))
}

#[inline(always)]
fn exp_m1(x: &Lanes) -> Lanes {
    const TAYLOR: [f64; 13] = {
        let (mut all, mut k) = ([1.0; 13], 1);
        while k < 13 {
            (all[12 - k], k) = (all[13 - k] / (k + 1) as f64, k + 1);
        }
        all
    };
    product(x, &polynomial(TAYLOR, x))
}

#[inline(always)]
fn interpret(lines: &[Line], inputs: &[Lanes], registers: &mut [Lanes]) {
    for line in lines {
        // Named here, the common operations become vector instructions, and look up only the arguments that they have.
        macro_rules! named {
            ($($name:ident $arguments:expr),*) => {
                match line.op {
                    None => registers[line.to as usize] = inputs[line.from[0] as usize],
                    $(Some(Op::$name) => {
                        let [a, b, c]: [usize; 3] = $arguments;
                        let from = [&registers[line.from[a] as usize], &registers[line.from[b] as usize], &registers[line.from[c] as usize]];
                        registers[line.to as usize] = apply(Op::$name, from);
                    })*
                    Some(op @ (Op::Ln1p | Op::ExpM1)) if is_small(&registers[line.from[0] as usize]) => {
                        let x = &registers[line.from[0] as usize];
                        registers[line.to as usize] = if op == Op::Ln1p { ln_1p(x) } else { exp_m1(x) };
                    }
                    _ => apply_slowly(line, registers),
                }
            };
        }
        named!(
            Neg [0; 3], Abs [0; 3], Sqrt [0; 3], Add [0, 1, 1], Sub [0, 1, 1], Mul [0, 1, 1], Div [0, 1, 1], Max [0, 1, 1],
            MulAdd [0, 1, 2], MulSub [0, 1, 2], NegMulAdd [0, 1, 2], Select [0, 1, 2]
        )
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
        let Program { tape, numbers, lines } = self.program;
        let is_new = registers.holder.replace(self.number) != Some(self.number);
        let registers = registers.values.room(tape.registers, [0.0; LANES]);
        if is_new {
            registers
                .iter_mut()
                .zip(&self.invariants)
                .for_each(|(to, &value)| *to = [value; LANES]);
        }
        dispatch!(Level::new(), _ => interpret(lines, inputs, registers));
        let registers = &*registers;
        numbers
            .iter()
            .zip(&tape.outputs)
            .map(|(&number, &from)| (number, &registers[from as usize]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_are_within_round_off_of_the_library() {
        for scale in [1e-12, 1e-3, 0.1, 0.2999] {
            let x: Lanes = std::array::from_fn(|k| scale * (k as f64 / 7.5 - 1.0));
            assert!(is_small(&x));
            for (found, exact) in [(ln_1p(&x), x.map(f64::ln_1p)), (exp_m1(&x), x.map(f64::exp_m1))]
            {
                assert!(
                    found.iter().zip(exact).all(|(a, b)| (a / b - 1.0).abs() < 5e-16),
                    "{found:?}"
                );
            }
        }
    }
}
