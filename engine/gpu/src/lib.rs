//! The back end that runs passes on a graphics adapter, through wgpu.
//!
//! Each pass becomes one WGSL shader: the skeletons of `piola-shaders` around its printed tape.
//! Everything is allocated and compiled when it is declared, but for passes that are fused. Stepping only records dispatches, many
//! to a submission, and nothing is read back until it is asked for.

mod adapters;
mod backend;
mod counter;
mod device;
mod heap;
mod pipeline;
mod printer;
mod queue;
mod shader;
mod timer;
mod transfer;

use std::sync::Arc;

pub use adapters::{Adapter, adapters, choose};
use piola_base::Result;
use piola_compute::Options;
use piola_compute::backend::{Backend, Layout};

/// Opens an adapter as a back end, unless it lacks the precision or the room for `bytes`.
pub fn open(
    adapter: &Adapter,
    layout: Arc<Layout>,
    options: &Options,
    bytes: usize,
) -> Result<Box<dyn Backend>> {
    let device = device::Device::open(adapter, options)?;
    device.check_room(bytes as u64, &layout.lattice)?;
    Ok(Box::new(backend::Gpu::new(device, layout)?))
}
