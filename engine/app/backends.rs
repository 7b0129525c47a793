//! Choosing where passes run.

use std::sync::Arc;

use piola_core::backend::{Backend, Layout};
use piola_core::{BackendChoice, Error, Options, Precision, Result};

/// A smaller body is done on the processor before an adapter has compiled its shaders.
const WORTH_A_GPU: usize = 100_000;

pub(crate) fn open(
    layout: Arc<Layout>,
    options: &Options,
    bytes: usize,
) -> Result<Box<dyn Backend>> {
    match (options.backend, options.device.as_deref()) {
        (BackendChoice::Cpu, Some(_)) => {
            Err(Error::input("--device names a graphics adapter", "leave out --backend cpu"))
        }
        (BackendChoice::Cpu, None) => piola_cpu::open(layout, options),
        (BackendChoice::Auto, None) => best_gpu(&layout, options, bytes).or_else(|reason| {
            tracing::info!("using the CPU, as {reason}");
            piola_cpu::open(layout, options)
        }),
        (_, wanted) => piola_gpu::open(&piola_gpu::choose(wanted)?, layout, options, bytes),
    }
}

/// A hardware adapter that gains on this body, or why there is none.
fn best_gpu(
    layout: &Arc<Layout>,
    options: &Options,
    bytes: usize,
) -> Result<Box<dyn Backend>, String> {
    if layout.lattice.node_count() < WORTH_A_GPU {
        return Err("the body is too small to gain from a GPU".into());
    }
    let suits = |adapter: &piola_gpu::Adapter| {
        adapter.is_hardware() && (options.precision != Precision::F64 || adapter.has_f64())
    };
    let adapter = piola_gpu::adapters().into_iter().find(suits);
    let adapter =
        adapter.ok_or(format!("no hardware adapter computes in {}", options.precision.name()))?;
    piola_gpu::open(&adapter, layout.clone(), options, bytes).map_err(|error| error.message())
}
