//! Compiling a shader and binding its buffers.

use std::sync::{Arc, LazyLock};

use piola_base::{Error, Result};

use crate::device::Device;
use crate::heap::Heap;
use crate::shader::Shader;

/// An entry point. Drivers take a tenth of a second for each, so idle threads compile them, unless a launch needs one first.
type Entry =
    Arc<LazyLock<wgpu::ComputePipeline, Box<dyn FnOnce() -> wgpu::ComputePipeline + Send>>>;

/// A shader with its buffers.
pub(crate) struct Pipeline {
    /// Each entry point, and its workgroups.
    pub dispatches: Vec<(Entry, [u32; 2])>,
    /// The arrays, and the window on the values of a launch.
    pub groups: [wgpu::BindGroup; 2],
    /// The bytes of that window.
    pub window: u64,
    /// The laws whose parities come first in it.
    pub laws: usize,
}

fn bind(
    device: &Device,
    buffers: &[wgpu::BufferBinding<'_>],
    of_launch: bool,
) -> (wgpu::BindGroupLayout, wgpu::BindGroup) {
    let ty = wgpu::BindingType::Buffer {
        ty: wgpu::BufferBindingType::Storage { read_only: of_launch },
        has_dynamic_offset: of_launch,
        min_binding_size: None,
    };
    let slot = |binding: u32| wgpu::BindGroupLayoutEntry {
        binding,
        visibility: wgpu::ShaderStages::COMPUTE,
        ty,
        count: None,
    };
    let slots: Vec<_> = (0..buffers.len() as u32).map(slot).collect();
    let layout = device.inner.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
        label: None,
        entries: &slots,
    });
    let entries = buffers.iter().cloned().map(wgpu::BindingResource::Buffer).zip(0..);
    let entries: Vec<_> =
        entries.map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource }).collect();
    let group = device.inner.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &layout,
        entries: &entries,
    });
    (layout, group)
}

impl Pipeline {
    /// `launches` holds the `window` bytes of each launch, which start with the parities of some `laws`. A shader with `reductions` also runs its
    /// entry point `finish`.
    pub fn new(
        device: &Device,
        heap: &Heap,
        shader: &Shader,
        text: String,
        (launches, window, laws): (&wgpu::Buffer, u64, usize),
        reductions: usize,
    ) -> Result<Pipeline> {
        let needed = shader.bindings.len() as u64 + 1;
        if needed > device.bindings() {
            let message = format!(
                "a pass needs {needed} buffers, but {} can bind only {}",
                device.name,
                device.bindings()
            );
            return Err(
                Error::input(message, "raise the spacing, or use --backend cpu").of_part("lattice")
            );
        }
        let arrays: Vec<_> = shader
            .bindings
            .iter()
            .map(|bound| heap.slabs[bound.0].buffer.as_entire_buffer_binding())
            .collect();
        let launch = wgpu::BufferBinding {
            buffer: launches,
            offset: 0,
            size: wgpu::BufferSize::new(window),
        };
        let (arrays, launch) = (bind(device, &arrays, false), bind(device, &[launch], true));
        let layout = device.inner.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label: None,
            bind_group_layouts: &[Some(&arrays.0), Some(&launch.0)],
            immediate_size: 0,
        });
        let inner = device.inner.clone();
        let source = wgpu::ShaderSource::Wgsl(text.into());
        let module = Arc::new(LazyLock::new(move || {
            inner.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source })
        }));
        let compile = |name: &'static str| {
            let (inner, layout, module) = (device.inner.clone(), layout.clone(), module.clone());
            let entry: Entry = Arc::new(LazyLock::new(Box::new(move || {
                inner.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                    label: None,
                    layout: Some(&layout),
                    module: &module,
                    entry_point: Some(name),
                    compilation_options: wgpu::PipelineCompilationOptions {
                        zero_initialize_workgroup_memory: false,
                        ..Default::default()
                    },
                    cache: None,
                })
            })));
            let ahead = Arc::downgrade(&entry);
            rayon::spawn_fifo(move || {
                ahead.upgrade().iter().for_each(|entry| _ = LazyLock::force(entry))
            });
            entry
        };
        let lines = shader.groups().div_ceil(device.dispatch_width).max(1);
        let mut dispatches = vec![(compile("main"), [shader.groups().div_ceil(lines), lines])];
        dispatches.extend((reductions > 0).then(|| (compile("finish"), [reductions as u32, 1])));
        device.status()?;
        Ok(Pipeline { dispatches, groups: [arrays.1, launch.1], window, laws })
    }

    /// Encodes a launch whose values lie from the byte `start` on.
    pub fn dispatch(&self, start: u32, pass: &mut wgpu::ComputePass<'_>) {
        for (entry, [x, y]) in &self.dispatches {
            pass.set_pipeline(entry);
            pass.set_bind_group(0, &self.groups[0], &[]);
            pass.set_bind_group(1, &self.groups[1], &[start]);
            pass.dispatch_workgroups(*x, *y, 1);
        }
    }
}

impl Drop for Pipeline {
    /// A process must not end while one of its threads is in the driver.
    fn drop(&mut self) {
        for (mut entry, _) in self.dispatches.drain(..) {
            while let Err(shared) = Arc::try_unwrap(entry) {
                entry = shared;
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
        }
    }
}
