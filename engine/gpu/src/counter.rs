//! Proof that submitted work was done. Metal reports no command buffer that has failed.

use piola_base::{Error, Result};
use wgpu::BufferUsages;

use crate::device::Device;

/// The bytes of the count.
pub(crate) const COUNT_BYTES: u64 = 4;

/// The number of submissions, as the host and the device have each counted them.
pub(crate) struct Counter {
    pub submitted: u32,
    pub done: wgpu::Buffer,
    pipeline: wgpu::ComputePipeline,
    group: wgpu::BindGroup,
}

impl Counter {
    pub fn new(device: &Device) -> Counter {
        let done = device.buffer(COUNT_BYTES, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
        let source = wgpu::ShaderSource::Wgsl(piola_shaders::COUNT.into());
        let module =
            device.inner.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        let pipeline = device.inner.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &module,
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        let group = device.inner.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &[wgpu::BindGroupEntry { binding: 0, resource: done.as_entire_binding() }],
        });
        Counter { submitted: 0, done, pipeline, group }
    }

    /// Counts the submission that this pass belongs to, after the rest of the pass.
    pub fn count(&mut self, pass: &mut wgpu::ComputePass<'_>) {
        self.submitted = self.submitted.wrapping_add(1);
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.group, &[]);
        pass.dispatch_workgroups(1, 1, 1);
    }
}

/// Compares the device's count, as some bytes, with the host's.
pub(crate) fn check(done: &[u8], submitted: u32, device: &Device) -> Result {
    if done == submitted.to_le_bytes() {
        return Ok(());
    }
    Err(device.fail(Error::run(
        "the graphics adapter left out some of its work, as one does that is short of memory or held up for too long",
        "close other programs and run again, raise the spacing, or use --backend cpu",
    )))
}
