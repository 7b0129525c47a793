//! Registers, and the operations of a tape on them.

use fearless_simd::prelude::*;
use piola_expr::Op;

use super::Row;
use super::memory::CacheLine;
use super::plan::{Offset, Plan};
use crate::real::Real;
use crate::tasks::WIDTH;

/// The registers of one plan on one thread.
#[derive(Clone, Copy)]
pub(super) struct Registers<R>(*mut [R; WIDTH]);

impl<R: Real> Registers<R> {
    /// Registers for each of up to two plans, with their invariants in place. They are valid until
    /// `scratch` is next used.
    #[inline(always)]
    pub fn banks(
        scratch: &mut Vec<CacheLine>,
        plans: &[Plan],
        invariants: &[Vec<R>],
    ) -> [Registers<R>; 2] {
        let count: usize = plans.iter().map(|plan| plan.registers).sum();
        let lines = count * size_of::<[R; WIDTH]>() / size_of::<CacheLine>();
        if scratch.len() < lines {
            scratch.resize(lines, CacheLine::ZERO);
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
    pub fn at(self, register: Offset, k: usize) -> *mut Row<R> {
        self.0.cast::<R>().wrapping_add(register as usize).cast::<Row<R>>().wrapping_add(k)
    }

    /// # Safety
    /// The registers exist, and `to` is none of `from`.
    #[inline(always)]
    pub unsafe fn apply<S: Simd>(self, simd: S, op: Op, to: Offset, [a, b, c]: [Offset; 3]) {
        let at = |register: Offset| self.at(register, 0).cast::<[R; WIDTH]>();
        // SAFETY: the caller's.
        unsafe { apply(simd, op, &mut *at(to), [&*at(a), &*at(b), &*at(c)]) }
    }
}

#[inline(always)]
fn apply<R: Real, S: Simd>(simd: S, op: Op, to: &mut [R; WIDTH], [a, b, c]: [&[R; WIDTH]; 3]) {
    let step = R::Line::<S>::LEN;
    let (zero, one) =
        (R::Line::<S>::simd_from(simd, R::ZERO), R::Line::<S>::simd_from(simd, R::ONE));
    macro_rules! each {
        (|$x:pat_param, $y:pat_param, $z:pat_param| $value:expr) => {
            for k in 0..WIDTH / step {
                let $x = R::Line::<S>::from_slice(simd, &a[k * step..][..step]);
                let $y = R::Line::<S>::from_slice(simd, &b[k * step..][..step]);
                let $z = R::Line::<S>::from_slice(simd, &c[k * step..][..step]);
                $value.store_slice(&mut to[k * step..][..step]);
            }
        };
    }
    macro_rules! single {
        ($function:ident) => {
            for k in 0..WIDTH {
                to[k] = R::from_f64(crate::elementary::$function(a[k].to_f64() as f32).into());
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
        Op::Min => each!(|x, y, _| x.simd_lt(y).select(x, y)),
        Op::Max => each!(|x, y, _| y.simd_lt(x).select(x, y)),
        Op::Less => each!(|x, y, _| x.simd_lt(y).select(one, zero)),
        Op::LessEq => each!(|x, y, _| x.simd_le(y).select(one, zero)),
        Op::Select => each!(|x, y, z| x.simd_eq(zero).select(z, y)),
        Op::MulAdd => each!(|x, y, z| x.mul_add(y, z)),
        Op::MulSub => each!(|x, y, z| x.mul_sub(y, z)),
        Op::NegMulAdd => each!(|x, y, z| (-x).mul_add(y, z)),
        Op::Exp if size_of::<R>() == 4 => single!(exp),
        Op::ExpM1 if size_of::<R>() == 4 => single!(exp_m1),
        Op::Ln if size_of::<R>() == 4 => single!(ln),
        Op::Ln1p if size_of::<R>() == 4 => single!(ln_1p),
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
