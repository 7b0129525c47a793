//! Copies on their way from the device to the host.

use std::sync::{Arc, Mutex};

use piola_base::{Error, Result};
use wgpu::BufferUsages;

use crate::counter::{self, COUNT_BYTES};
use crate::device::Device;

/// The most bytes of one copy.
pub(crate) const STAGING_BYTES: u64 = 1 << 22;

/// The buffers that copies come back through. Each is used again, so the pool grows only until it
/// holds the few frames that can wait for the disk.
#[derive(Clone, Default)]
pub(crate) struct Staging(Arc<Mutex<Vec<wgpu::Buffer>>>);

impl Staging {
    /// A free buffer for this many bytes and the count of submissions.
    pub fn take(&self, device: &Device, bytes: u64) -> wgpu::Buffer {
        let size = bytes.next_power_of_two().max(1 << 14) + 4 * COUNT_BYTES;
        let free = self.0.lock().ok().and_then(|mut free| {
            let found = free.iter().position(|buffer| buffer.size() == size)?;
            Some(free.swap_remove(found))
        });
        free.unwrap_or_else(|| device.buffer(size, BufferUsages::MAP_READ | BufferUsages::COPY_DST))
    }
}

/// A copy that has been submitted.
pub(crate) struct Transfer {
    buffer: wgpu::Buffer,
    bytes: u64,
    submission: Option<wgpu::SubmissionIndex>,
    /// The count that must follow its bytes.
    submitted: u32,
    /// Gets a message once the buffer is mapped, which the poll of any thread can bring about.
    mapped: Mutex<std::sync::mpsc::Receiver<()>>,
    pool: Staging,
}

impl Transfer {
    pub fn new(
        buffer: wgpu::Buffer,
        bytes: u64,
        (submission, submitted): (Option<wgpu::SubmissionIndex>, u32),
        pool: &Staging,
    ) -> Transfer {
        let (done, mapped) = std::sync::mpsc::channel();
        // A failure shows when the range is asked for.
        buffer.map_async(wgpu::MapMode::Read, ..bytes + COUNT_BYTES, move |_| _ = done.send(()));
        Transfer { buffer, bytes, submission, submitted, mapped: mapped.into(), pool: pool.clone() }
    }

    /// Waits for this copy alone, and hands its bytes to `take`.
    pub fn finish(self, device: &Device, take: impl FnOnce(&[u8])) -> Result {
        device.wait(self.submission)?;
        _ = self.mapped.into_inner().map(|mapped| mapped.recv());
        let view = self.buffer.get_mapped_range(..self.bytes + COUNT_BYTES).map_err(|error| {
            Error::run(
                format!("cannot read from the graphics adapter: {error}"),
                "run again, or use --backend cpu",
            )
        })?;
        let (bytes, done) = view.split_at(self.bytes as usize);
        counter::check(done, self.submitted, device)?;
        take(bytes);
        drop(view);
        self.buffer.unmap();
        _ = self.pool.0.lock().map(|mut free| free.push(self.buffer));
        device.status()
    }
}
