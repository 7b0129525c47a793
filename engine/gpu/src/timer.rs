//! Timing each launch by the device's own clock.

use wgpu::{BufferUsages, Features};

use crate::device::Device;

/// The most launches of a submission that is timed.
pub(crate) const MOST_TIMED: usize = 1024;

pub(crate) struct Timer {
    stamps: wgpu::QuerySet,
    resolved: wgpu::Buffer,
    staging: wgpu::Buffer,
    /// The pipeline of each launch in the submission.
    launches: Vec<usize>,
    /// The time that each pipeline has taken.
    pub seconds: Vec<f64>,
}

impl Timer {
    /// `None` if the device has no clock.
    pub fn new(device: &Device) -> Option<Timer> {
        let (count, bytes) = (2 * MOST_TIMED as u32, 16 * MOST_TIMED as u64);
        let set = wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count };
        device.inner.features().contains(Features::TIMESTAMP_QUERY).then(|| Timer {
            stamps: device.inner.create_query_set(&set),
            resolved: device.buffer(bytes, BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC),
            staging: device.buffer(bytes, BufferUsages::MAP_READ | BufferUsages::COPY_DST),
            launches: Vec::new(),
            seconds: Vec::new(),
        })
    }

    /// A compute pass for one launch of a pipeline.
    pub fn begin<'a>(
        &mut self,
        pipeline: usize,
        encoder: &'a mut wgpu::CommandEncoder,
    ) -> wgpu::ComputePass<'a> {
        let first = 2 * self.launches.len() as u32;
        self.launches.push(pipeline);
        let timestamp_writes = Some(wgpu::ComputePassTimestampWrites {
            query_set: &self.stamps,
            beginning_of_pass_write_index: Some(first),
            end_of_pass_write_index: Some(first + 1),
        });
        encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes })
    }

    pub fn resolve(&self, encoder: &mut wgpu::CommandEncoder) {
        encoder.resolve_query_set(
            &self.stamps,
            0..2 * self.launches.len() as u32,
            &self.resolved,
            0,
        );
        encoder.copy_buffer_to_buffer(&self.resolved, 0, &self.staging, 0, self.staging.size());
    }

    /// Waits for the submission, and adds up its times. A fault stays with the device.
    pub fn collect(&mut self, device: &Device) {
        self.staging.map_async(wgpu::MapMode::Read, .., drop);
        let (tick, launches) = (
            1e-9 * f64::from(device.queue.get_timestamp_period()),
            std::mem::take(&mut self.launches),
        );
        if let Some(view) =
            device.wait(None).ok().and_then(|()| self.staging.get_mapped_range(..).ok())
        {
            for (pipeline, stamps) in launches.into_iter().zip(view.chunks(16)) {
                let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(stamps);
                self.seconds.resize(self.seconds.len().max(pipeline + 1), 0.0);
                self.seconds[pipeline] += tick * end.saturating_sub(start) as f64;
            }
        }
        self.staging.unmap();
    }
}
