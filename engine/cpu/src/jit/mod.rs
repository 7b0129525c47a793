//! Plans as machine code, for single precision on x86-64 with AVX2 or AVX-512 and on AArch64.
//!
//! The interpreter sends every value through memory. This code takes one chunk, or two with AVX-512, from its loads to its
//! stores in vector registers, and gives the same numbers. Gathers, scatters and reductions stay with
//! the interpreter's loops, which hand their rows over in the block's registers.

mod allocate;
mod arm;
mod columns;
mod lower;
mod machine;
mod steps;
mod x86;

use std::ops::Range;

pub(crate) use columns::Columns;
use machine::{Machine, Route};
use piola_compute::backend::Place;

use crate::kernels::native::{Native, Stream};
use crate::kernels::plan::Plan;
use crate::kernels::{Memory, executable};
use crate::tasks::CHUNKS;

/// Whether this machine runs the code. `PIOLA_INTERPRET` turns it off.
pub(crate) fn is_available<R>() -> bool {
    #[cfg(target_arch = "x86_64")]
    let has_vectors = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
    #[cfg(not(target_arch = "x86_64"))]
    let has_vectors = cfg!(all(target_arch = "aarch64", target_endian = "little", unix));
    has_vectors
        && !cfg!(miri)
        && size_of::<R>() == 4
        && std::env::var_os("PIOLA_INTERPRET").is_none()
}

/// Whether that code is for AVX-512. `PIOLA_AVX2` turns it off.
pub(crate) fn is_wide() -> bool {
    #[cfg(target_arch = "x86_64")]
    let has_vectors = matches!(fearless_simd::Level::new(), fearless_simd::Level::Avx512(_));
    #[cfg(not(target_arch = "x86_64"))]
    let has_vectors = false;
    has_vectors && std::env::var_os("PIOLA_AVX2").is_none()
}

/// Moves all that code can do out of a plan. The plan stays as it is if the system forbids new code.
pub(crate) fn compile<R>(
    plan: &mut Plan,
    range: Option<&Range<usize>>,
    is_interior: bool,
    memory: &Memory<R>,
    columns: &mut Columns,
) {
    // A stencil is mostly loads, each of which would take two instructions.
    let is_stencil = plan.loads.iter().any(|load| matches!(load.0.place, Place::Beside(..)));
    let suits_pairs =
        plan.streamed.map_or(!is_stencil, |law| memory.laws[law].rows.is_multiple_of(2));
    let compile = match cfg!(target_arch = "aarch64") {
        true => compile_for::<arm::Neon, R>,
        false if is_wide() && suits_pairs => compile_for::<x86::Avx512, R>,
        false => compile_for::<x86::Avx2, R>,
    };
    compile(plan, range, is_interior, memory, columns)
}

fn compile_for<M: Machine, R>(
    plan: &mut Plan,
    range: Option<&Range<usize>>,
    is_interior: bool,
    memory: &Memory<R>,
    columns: &mut Columns,
) {
    let (steps, streams) = lower::lower::<M, R>(plan, is_interior, memory);
    let route = |&(stream, member): &(Stream, usize)| {
        let path = stream.columns(&memory.layout, range);
        let rows = stream.storage(memory, plan.streamed).map_or(1, |storage| storage.rows);
        Route {
            member,
            tables: path.into_iter().map(|column| columns.table(column)).collect(),
            stride: rows * steps::ROW,
        }
    };
    let routes = streams.iter().map(route).collect();
    let (bytes, spills) = allocate::emit::<M>(&steps, routes, plan.registers);
    if let Ok(code) = executable(&bytes) {
        plan.loads.retain(|load| !lower::loads(load.0, plan.streamed));
        plan.stores.retain(|store| !lower::stores(store.0));
        (plan.operations, plan.collision) = (Vec::new(), None);
        plan.registers += spills.div_ceil(CHUNKS);
        let streams = streams.into_iter().map(|it| it.0).collect();
        plan.native = Some(Native { code, chunks: M::CHUNKS, streams, _columns: columns.all() });
    }
}
