//! Calling a plan's machine code, and the functions that it calls back.

use memmap2::{Mmap, MmapMut};
use piola_expr::Op;
use piola_geometry::{LANES, NO_CHUNK};

use super::native::{CONSTANTS, Native, Stream};
use super::plan::Plan;
use super::tape::Registers;
use super::{Memory, Row};
use crate::real::Real;
use crate::tasks::{Block, CHUNKS};

/// Declares functions with the calling convention of the code, whatever the system's own.
macro_rules! system_v {
    ($($item:tt)*) => {
        /// Takes the bases of the streams, the block's registers and its chunks.
        type Entry = unsafe extern $($item)* fn(*const usize, *mut u8, *const u32);

        /// The address of the function that applies an operation to two vectors, each a row of so many chunks.
        pub(crate) fn function_address(op: Op, chunks: usize) -> usize {
            macro_rules! on_lanes {
                ($value:expr, $feature:literal, $lanes:expr) => {{
                    type Vector = [f32; $lanes];
                    #[cfg_attr(target_arch = "x86_64", target_feature(enable = $feature))]
                    extern $($item)* fn apply(to: &mut Vector, a: &Vector, b: &Vector) {
                        for lane in 0..$lanes {
                            to[lane] = $value(a[lane], b[lane]);
                        }
                    }
                    apply as *const () as usize
                }};
            }
            macro_rules! on_rows {
                ($value:expr) => {
                    match chunks {
                        1 => on_lanes!($value, "avx2", LANES),
                        _ => on_lanes!($value, "avx512f", 2 * LANES),
                    }
                };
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

/// Puts code where the processor can run it.
pub(crate) fn executable(bytes: &[u8]) -> std::io::Result<Mmap> {
    let mut map = MmapMut::map_anon(bytes.len())?;
    map.copy_from_slice(bytes);
    let code = map.make_exec()?;
    // Arm's instruction cache does not follow writes.
    #[cfg(all(target_arch = "aarch64", unix))]
    // SAFETY: the system's library declares these so, and they only flush the caches for a mapped range.
    unsafe {
        unsafe extern "C" {
            #[cfg(target_vendor = "apple")]
            fn sys_icache_invalidate(start: *const u8, bytes: usize);
            #[cfg(not(target_vendor = "apple"))]
            fn __clear_cache(start: *const u8, end: *const u8);
        }
        #[cfg(target_vendor = "apple")]
        sys_icache_invalidate(code.as_ptr(), code.len());
        #[cfg(not(target_vendor = "apple"))]
        __clear_cache(code.as_ptr(), code.as_ptr_range().end);
    }
    Ok(code)
}

/// The address from which the column of each stream of a plan's code counts.
pub(super) fn bases<R: Real>(plan: &Plan, memory: &Memory<R>, parities: &[bool]) -> Vec<usize> {
    let (layout, parity) = (&*memory.layout, plan.streamed.is_some_and(|law| parities[law]));
    let base = |stream: &Stream| {
        let Some(storage) = stream.storage(memory, plan.streamed) else {
            return CONSTANTS.masks.as_ptr().expose_provenance();
        };
        let [high, low] = [parity, !parity].map(|slot| usize::from(slot) * layout.entries);
        let own = |j: usize| layout.axis(j) * layout.stride;
        let entry = match *stream {
            Stream::Field(..) | Stream::Mask(_) => 0,
            Stream::High(j) => high + own(j),
            Stream::Low(0) => low + own(0),
            Stream::Low(_) | Stream::Edge => low,
        };
        storage.address() + entry * storage.rows * size_of::<Row<R>>()
    };
    plan.native.iter().flat_map(|native| &native.streams).map(base).collect()
}

/// # Safety
/// The contract, and `native`, `bases` and `registers` belong to the block's plan.
#[inline(always)]
pub(super) unsafe fn call<R: Real>(
    native: &Native,
    bases: &[usize],
    block: &Block,
    registers: Registers<R>,
) {
    let (mut chunks, count) = ([NO_CHUNK; CHUNKS + 1], block.chunks().len());
    chunks.copy_from_slice(block.terminated());
    if !count.is_multiple_of(native.chunks) {
        (chunks[count], chunks[count + 1]) = (chunks[count - 1], NO_CHUNK);
    }
    // SAFETY: the code is a function of this type, made only for a machine that can run it. A block
    // has at least one chunk. The code touches the rows that the interpreter would, and registers
    // that the plan counts.
    unsafe {
        let entry = std::mem::transmute::<*const u8, Entry>(native.code.as_ptr());
        entry(bases.as_ptr(), registers.at(0, 0).cast(), chunks.as_ptr());
    }
}
