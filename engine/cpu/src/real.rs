//! What kernels need of `f32` and `f64`.

use std::ops::{Add, Div, Mul, Neg, Sub};

pub(crate) trait Real:
    bytemuck::Pod
    + Send
    + Sync
    + PartialOrd
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
{
    const ZERO: Self;
    const ONE: Self;
    fn from_f64(value: f64) -> Self;
    fn to_f64(self) -> f64;
    fn abs(self) -> Self;
    fn floor(self) -> Self;
    fn sqrt(self) -> Self;
    /// `self * b + c`, in one instruction if `FUSED`. Without that instruction, fusing is slow.
    fn mul_add<const FUSED: bool>(self, b: Self, c: Self) -> Self;
}

macro_rules! real {
    ($($T:ident),*) => {$(
        impl Real for $T {
            const ZERO: $T = 0.0;
            const ONE: $T = 1.0;
            #[inline(always)]
            fn from_f64(value: f64) -> $T {
                value as $T
            }
            #[inline(always)]
            fn to_f64(self) -> f64 {
                self.into()
            }
            #[inline(always)]
            fn abs(self) -> $T {
                $T::abs(self)
            }
            #[inline(always)]
            fn floor(self) -> $T {
                $T::floor(self)
            }
            #[inline(always)]
            fn sqrt(self) -> $T {
                $T::sqrt(self)
            }
            #[inline(always)]
            fn mul_add<const FUSED: bool>(self, b: $T, c: $T) -> $T {
                if FUSED { $T::mul_add(self, b, c) } else { self * b + c }
            }
        }
    )*};
}

real!(f32, f64);
