//! An open adapter, whose faults become errors.

use std::sync::{Arc, OnceLock};

use piola_base::{Error, Result};
use piola_compute::{Options, Precision};
use piola_geometry::{Lattice, without_panic};

use crate::Adapter;

/// The bindings that a pass may need beside those of the populations.
const OTHER_BINDINGS: u64 = 6;

/// Some drivers offer a million, but a shader must choose among the segments of an array at each access.
const MOST_BINDINGS: u32 = 48;

#[derive(Clone)]
pub(crate) struct Device {
    pub inner: wgpu::Device,
    pub queue: wgpu::Queue,
    pub name: String,
    pub is_hardware: bool,
    pub precision: Precision,
    /// The size of the largest binding that is used, in whole pages.
    pub binding_bytes: u64,
    /// The most workgroups in one dimension of a dispatch.
    pub dispatch_width: u32,
    /// The first thing that went wrong. After it, no result is trusted.
    fault: Arc<OnceLock<Error>>,
}

fn explain(error: wgpu::Error) -> Error {
    match error {
        wgpu::Error::OutOfMemory { .. } => Error::run(
            "the graphics adapter ran out of memory",
            "raise the spacing, or use --backend cpu",
        ),
        other => Error::run(
            format!("the graphics adapter refused its work: {other}"),
            "use --backend cpu, and report this",
        ),
    }
}

fn lost(reason: &str) -> Error {
    Error::run(
        format!("the graphics adapter was lost: {reason}"),
        "run again, or use --backend cpu",
    )
}

impl Device {
    pub fn open(adapter: &Adapter, options: &Options) -> Result<Device> {
        let (name, double) = (adapter.name(), options.precision == Precision::F64);
        if double && !adapter.has_f64() {
            return Err(Error::input(
                format!("{name} cannot compute in f64"),
                "use --precision f32 or --backend cpu",
            ));
        }
        let clock = adapter.inner.features() & wgpu::Features::TIMESTAMP_QUERY;
        let descriptor = wgpu::DeviceDescriptor {
            required_features: if double { clock | wgpu::Features::SHADER_F64 } else { clock },
            required_limits: adapter.inner.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (inner, queue) = pollster::block_on(adapter.inner.request_device(&descriptor))
            .map_err(|error| {
                Error::run(
                    format!("cannot open {name}: {error}"),
                    "check its driver, or use --backend cpu",
                )
            })?;
        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (fault.clone(), fault.clone());
        inner.on_uncaptured_error(Arc::new(move |error| _ = on_error.set(explain(error))));
        inner.set_device_lost_callback(move |_, reason| {
            _ = on_loss.set(lost(&reason));
        });
        // Addresses within a binding must stay clear of the sign bit on some drivers.
        let largest = adapter
            .binding_bytes()
            .min(options.binding_limit.unwrap_or(u64::MAX))
            .clamp(1 << 12, i32::MAX as u64);
        // A lowered limit narrows dispatches too, so that small bodies take the paths of large ones.
        let dispatch_width =
            inner.limits().max_compute_workgroups_per_dimension.min((largest >> 11).max(8) as u32);
        let (precision, is_hardware) = (options.precision, adapter.is_hardware());
        Ok(Device {
            inner,
            queue,
            name,
            is_hardware,
            precision,
            binding_bytes: largest >> 12 << 12,
            dispatch_width,
            fault,
        })
    }

    pub fn status(&self) -> Result {
        self.fault.get().cloned().map_or(Ok(()), Err)
    }

    /// Notes a fault, and gives the first one.
    pub fn fail(&self, error: Error) -> Error {
        self.fault.get_or_init(|| error).clone()
    }

    /// Waits for a submission, or for all of them.
    pub fn wait(&self, submission_index: Option<wgpu::SubmissionIndex>) -> Result {
        // wgpu panics if the device is lost during the wait.
        let wait = || self.inner.poll(wgpu::PollType::Wait { submission_index, timeout: None });
        let waited = without_panic(wait).ok_or_else(|| self.fail(lost("its driver gave up")))?;
        self.status()?;
        waited.map(drop).map_err(|error| {
            Error::run(
                format!("the graphics adapter does not answer: {error}"),
                "run again, or use --backend cpu",
            )
        })
    }

    pub fn buffer(&self, bytes: u64, usage: wgpu::BufferUsages) -> wgpu::Buffer {
        self.inner.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes.max(16),
            usage,
            mapped_at_creation: false,
        })
    }

    /// The storage buffers that one shader can bind.
    pub fn bindings(&self) -> u64 {
        self.inner.limits().max_storage_buffers_per_shader_stage.min(MOST_BINDINGS).into()
    }

    /// Refuses a body that needs more than shaders can address or the device can allocate. No API
    /// tells the latter, so it is tried.
    pub fn check_room(&self, bytes: u64, lattice: &Lattice) -> Result {
        let numbers = u64::from(u32::MAX) * self.precision.bytes() as u64;
        let reach = (self.bindings().saturating_sub(OTHER_BINDINGS).max(1) * self.binding_bytes)
            .min(numbers);
        let (piece, mut held) = (self.binding_bytes.min(1 << 26), Vec::new());
        while held.len() as u64 * piece < bytes.min(reach) {
            let scope = self.inner.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
            let buffer = self.buffer(piece, wgpu::BufferUsages::STORAGE);
            if pollster::block_on(scope.pop()).is_some() {
                break;
            }
            held.push(buffer);
        }
        let room = (held.len() as u64 * piece).min(reach);
        held.iter().for_each(wgpu::Buffer::destroy);
        self.wait(None)?;
        if bytes <= room {
            return Ok(());
        }
        let fitting = lattice.spacing()
            * (bytes as f64 / (0.7 * room.max(1) as f64)).powf(1.0 / lattice.dim() as f64);
        let [need, room] = [bytes, room].map(|bytes| bytes as f64 / 1e6);
        let message = format!(
            "the body needs {need:.1} MB of memory, but {} can use only {room:.1} MB",
            self.name
        );
        Err(Error::input(message, format!("a spacing of {fitting:.2e} fits; or use --backend cpu"))
            .of_part("lattice"))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_lost_device_is_an_error() {
        let Ok(adapter) = crate::choose(None) else {
            assert!(std::env::var_os("CI").is_none(), "there is no graphics adapter");
            return writeln!(std::io::stderr(), "SKIPPED: there is no graphics adapter").unwrap();
        };
        let device = Device::open(&adapter, &Options::default()).unwrap();
        device.wait(None).unwrap();
        device.inner.destroy();
        assert!(device.wait(None).unwrap_err().to_string().contains("lost"));
    }
}
