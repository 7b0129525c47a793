//! Registers, and the operations of a tape on them.

use piola_expr::{Op, Register};

use super::Lanes;
use crate::plan::Plan;
use crate::real::Real;
use crate::tasks::WIDTH;

/// A cache line of scratch space.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Line([u8; 64]);

/// The registers of one plan on one thread.
#[derive(Clone, Copy)]
pub(super) struct Registers<R>(*mut [R; WIDTH]);

impl<R: Real> Registers<R> {
    /// Registers for each of up to two plans, with their invariants in place. They are valid until
    /// `scratch` is next used.
    #[inline(always)]
    pub fn banks(
        scratch: &mut Vec<Line>,
        plans: &[Plan],
        invariants: &[Vec<R>],
    ) -> [Registers<R>; 2] {
        let count: usize = plans.iter().map(|plan| plan.registers).sum();
        let lines = count * size_of::<[R; WIDTH]>() / size_of::<Line>();
        if scratch.len() < lines {
            scratch.resize(lines, Line([0; 64]));
        }
        let first = scratch.as_mut_ptr().cast::<[R; WIDTH]>();
        let banks = [Registers(first), Registers(first.wrapping_add(plans[0].registers))];
        for (bank, values) in banks.iter().zip(invariants) {
            for (register, &value) in values.iter().enumerate() {
                // SAFETY: a plan's invariants are its first registers, for which there is room.
                unsafe { bank.0.add(register).write([value; WIDTH]) };
            }
        }
        banks
    }

    /// The lanes of chunk `k` of a register.
    #[inline(always)]
    pub fn at(self, register: Register, k: usize) -> *mut Lanes<R> {
        self.0.wrapping_add(register as usize).cast::<Lanes<R>>().wrapping_add(k)
    }

    /// # Safety
    /// The register and the chunk exist.
    #[inline(always)]
    pub unsafe fn lanes(self, register: Register, k: usize) -> Lanes<R> {
        // SAFETY: the caller's.
        unsafe { self.at(register, k).read() }
    }

    /// # Safety
    /// The registers exist, and `to` is none of `from`.
    #[inline(always)]
    pub unsafe fn apply<const FUSED: bool>(self, op: Op, to: Register, [a, b, c]: [Register; 3]) {
        let at = |register: Register| self.0.wrapping_add(register as usize);
        // SAFETY: the caller's.
        unsafe { apply::<R, FUSED>(op, &mut *at(to), &*at(a), &*at(b), &*at(c)) }
    }
}

#[inline(always)]
fn apply<R: Real, const FUSED: bool>(
    op: Op,
    to: &mut [R; WIDTH],
    a: &[R; WIDTH],
    b: &[R; WIDTH],
    c: &[R; WIDTH],
) {
    macro_rules! each {
        (|$x:pat_param, $y:pat_param, $z:pat_param| $value:expr) => {
            for k in 0..WIDTH {
                let ($x, $y, $z) = (a[k], b[k], c[k]);
                to[k] = $value;
            }
        };
    }
    match op {
        Op::Neg => each!(|x, _, _| -x),
        Op::Abs => each!(|x, _, _| x.abs()),
        Op::Floor => each!(|x, _, _| x.floor()),
        Op::Sqrt => each!(|x, _, _| x.sqrt()),
        Op::Add => each!(|x, y, _| x + y),
        Op::Sub => each!(|x, y, _| x - y),
        Op::Mul => each!(|x, y, _| x * y),
        Op::Div => each!(|x, y, _| x / y),
        Op::Min => each!(|x, y, _| if x < y { x } else { y }),
        Op::Max => each!(|x, y, _| if x > y { x } else { y }),
        Op::Less => each!(|x, y, _| if x < y { R::ONE } else { R::ZERO }),
        Op::LessEq => each!(|x, y, _| if x <= y { R::ONE } else { R::ZERO }),
        Op::Select => each!(|x, y, z| if x != R::ZERO { y } else { z }),
        Op::MulAdd => each!(|x, y, z| x.mul_add::<FUSED>(y, z)),
        Op::MulSub => each!(|x, y, z| x.mul_add::<FUSED>(y, -z)),
        Op::NegMulAdd => each!(|x, y, z| (-x).mul_add::<FUSED>(y, z)),
        Op::Exp | Op::ExpM1 | Op::Ln | Op::Ln1p | Op::Sin | Op::Cos | Op::Pow | Op::Atan2 => {
            transcendental(op, to, a, b);
        }
    }
}

#[inline(never)]
fn transcendental<R: Real>(op: Op, to: &mut [R; WIDTH], a: &[R; WIDTH], b: &[R; WIDTH]) {
    for k in 0..WIDTH {
        to[k] = R::from_f64(op.apply([a[k].to_f64(), b[k].to_f64(), 0.0]));
    }
}
