//! What kernels need of `f32` and `f64`.

use std::ops::{Add, Mul};

use fearless_simd::{Simd, SimdFloat, SimdFloatElement, f32x8, f32x16, f64x8};

pub(crate) trait Real:
    SimdFloatElement + bytemuck::Pod + Send + Sync + Add<Output = Self> + Mul<Output = Self>
{
    /// The lanes of a chunk.
    type Lanes<S: Simd>: SimdFloat<S, Element = Self>;
    /// A cache line, which narrower machines split into several vectors.
    type Line<S: Simd>: SimdFloat<S, Element = Self>;
    const ZERO: Self;
    const ONE: Self;
    fn from_f64(value: f64) -> Self;
    fn to_f64(self) -> f64;
}

macro_rules! real {
    ($($T:ident $Lanes:ident $Line:ident;)*) => {$(
        impl Real for $T {
            type Lanes<S: Simd> = $Lanes<S>;
            type Line<S: Simd> = $Line<S>;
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
        }
    )*};
}

real! {
    f32 f32x8 f32x16;
    f64 f64x8 f64x8;
}
