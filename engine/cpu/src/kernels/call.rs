//! Calling a plan's machine code, and the functions that it calls back.

use fearless_simd::prelude::*;
use piola_core::backend::Place;
use piola_expr::Op;
use piola_geometry::LANES;

use super::load::{mask_beside, walk};
use super::streams::Streams;
use super::{Row, Work};
use crate::native::{CONSTANTS, Native, Stream};
use crate::real::Real;
use crate::tasks::CHUNKS;

/// The address of a stream for each chunk of a block.
pub(super) type Addresses = [usize; CHUNKS];

/// Declares functions with the calling convention of the code, whatever the system's own.
macro_rules! system_v {
    ($($item:tt)*) => {
        /// Takes the table of addresses, the block's registers, the constants and the count of chunks.
        type Entry = unsafe extern $($item)* fn(*const Addresses, *mut u8, *const u8, usize);

        /// The address of the function that applies an operation to two rows.
        pub(crate) fn function_address(op: Op) -> usize {
            macro_rules! on_rows {
                ($value:expr) => {{
                    #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
                    extern $($item)* fn apply(to: &mut Row<f32>, a: &Row<f32>, b: &Row<f32>) {
                        for lane in 0..LANES {
                            to[lane] = $value(a[lane], b[lane]);
                        }
                    }
                    apply as *const () as usize
                }};
            }
            match op {
                Op::Exp => on_rows!(|a, _| crate::elementary::exp(a)),
                Op::ExpM1 => on_rows!(|a, _| crate::elementary::exp_m1(a)),
                Op::Ln => on_rows!(|a, _| crate::elementary::ln(a)),
                Op::Ln1p => on_rows!(|a, _| crate::elementary::ln_1p(a)),
                Op::Sin => on_rows!(|a, b| in_double(Op::Sin, a, b)),
                Op::Cos => on_rows!(|a, b| in_double(Op::Cos, a, b)),
                Op::Pow => on_rows!(|a, b| in_double(Op::Pow, a, b)),
                Op::Atan2 => on_rows!(|a, b| in_double(Op::Atan2, a, b)),
                _ => unreachable!("the other operations are instructions"),
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
system_v!("sysv64");
#[cfg(not(target_arch = "x86_64"))]
system_v!("C");

fn in_double(op: Op, a: f32, b: f32) -> f32 {
    op.apply([a.into(), b.into(), 0.0]) as f32
}

impl<R: Real, S: Simd> Work<'_, R, S> {
    /// # Safety
    /// The contract, `native` is the code of this block's plan, and `streams` are this block's.
    #[inline(always)]
    pub(super) unsafe fn call<const D: usize>(
        self,
        native: &Native,
        streams: &Streams<R, D>,
        table: &mut [Addresses],
    ) {
        let (chunks, lattice) = (self.block.chunks(), &*self.memory.layout.lattice);
        let mask = |lanes: u8| CONSTANTS.masks[usize::from(lanes)].as_ptr();
        for (addresses, &stream) in table.iter_mut().zip(&native.streams) {
            macro_rules! each {
                (|$k:pat_param, $chunk:pat_param| $pointer:expr) => {
                    for (k, &chunk) in chunks.iter().enumerate() {
                        let ($k, $chunk) = (k, chunk as usize);
                        addresses[k] = $pointer.expose_provenance();
                    }
                };
            }
            match stream {
                Stream::Field(id, place) => {
                    let field = &self.memory.fields[id];
                    match place {
                        Place::Beside(way, steps) => {
                            each!(|_, chunk| field.chunk_or_zeros(walk(lattice, chunk, way, steps)))
                        }
                        _ => each!(|_, chunk| field.chunk(chunk)),
                    }
                }
                Stream::Mask(Place::Beside(way, steps)) => {
                    each!(|_, chunk| mask(mask_beside(lattice, chunk, way, steps)))
                }
                Stream::Mask(_) => each!(|k, _| mask(self.block.masks[k])),
                Stream::High(axis) => each!(|k, _| streams.0[k].high[axis]),
                Stream::Low(axis) => each!(|k, _| streams.0[k].low[axis]),
                Stream::Edge => each!(|k, _| streams.0[k].edge.wrapping_sub(LANES - 1)),
            }
        }
        // SAFETY: the code is a function of this type, made only for a machine that can run it. A block
        // has at least one chunk. The code touches the rows that the interpreter would, and registers
        // that the plan counts.
        unsafe {
            let entry = std::mem::transmute::<*const u8, Entry>(native.code.as_ptr());
            entry(
                table.as_ptr(),
                self.registers.at(0, 0).cast(),
                (&raw const CONSTANTS).cast(),
                chunks.len(),
            );
        }
    }
}
