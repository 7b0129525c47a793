//! The back end that runs passes on the processor, in SIMD and on all threads.
//!
//! A kernel works on blocks of 64 elements. It loads their inputs into registers, runs its tape one
//! operation at a time over the whole block, and stores the results. Each loop is built for AVX-512,
//! AVX2, SSE and NEON, and the widest that the machine has is chosen at run time. In single precision
//! with AVX2, AVX-512 or NEON, a kernel becomes machine code instead. Work is cut into tasks that do not depend
//! on the number of threads, so neither do the results.

mod batch;
mod contract;
mod cycles;
mod device;
mod elementary;
mod footprint;
mod jit;
mod kernels;
mod pass;
mod real;
mod relay;
mod sweep;
mod tasks;
mod team;
mod tiles;

use std::sync::Arc;

pub use kernels::limit_heaps;
use piola_base::Result;
use piola_compute::backend::{Backend, Layout};
use piola_compute::{Options, Precision};

/// Opens the processor as a back end.
pub fn open(layout: Arc<Layout>, options: &Options) -> Result<Box<dyn Backend>> {
    Ok(match options.precision {
        Precision::F64 => Box::new(device::Cpu::<f64>::new(layout, options.threads)?),
        _ => Box::new(device::Cpu::<f32>::new(layout, options.threads)?),
    })
}
