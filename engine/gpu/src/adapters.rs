//! Finding graphics adapters, and choosing one.

use std::sync::LazyLock;

use piola_base::{Error, Result};
use wgpu::DeviceType;

/// A graphics adapter of this machine.
#[derive(Clone, Debug)]
pub struct Adapter {
    pub(crate) inner: wgpu::Adapter,
    info: wgpu::AdapterInfo,
}

impl Adapter {
    /// Its name and its driver's interface.
    pub fn name(&self) -> String {
        format!("{}, {:?}", self.info.name, self.info.backend)
    }

    /// Whether it is real hardware, and not the processor in disguise.
    pub fn is_hardware(&self) -> bool {
        matches!(
            self.info.device_type,
            DeviceType::DiscreteGpu | DeviceType::IntegratedGpu | DeviceType::VirtualGpu
        )
    }

    /// Whether its shaders can compute in f64.
    pub fn has_f64(&self) -> bool {
        self.inner.features().contains(wgpu::Features::SHADER_F64)
    }

    /// The most bytes that a shader can reach through one binding.
    pub fn binding_bytes(&self) -> u64 {
        let limits = self.inner.limits();
        limits.max_storage_buffer_binding_size.min(limits.max_buffer_size)
    }
}

/// It is never dropped. That would unload the driver, and NVIDIA's then crashes each thread that has used it, when the thread ends.
static INSTANCE: LazyLock<wgpu::Instance> = LazyLock::new(|| {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
    // Without a budget, some drivers page to the host or lose the device in place of an error.
    descriptor.memory_budget_thresholds.for_resource_creation = Some(95);
    wgpu::Instance::new(descriptor)
});

/// The adapters that can run compute shaders, the most capable first.
pub fn adapters() -> Vec<Adapter> {
    let found = pollster::block_on(INSTANCE.enumerate_adapters(wgpu::Backends::all()));
    let computes = |adapter: &wgpu::Adapter| {
        adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
    };
    let mut adapters: Vec<Adapter> = found
        .into_iter()
        .filter(computes)
        .map(|inner| Adapter { info: inner.get_info(), inner })
        .collect();
    adapters.sort_by_key(|adapter| {
        (adapter.info.device_type != DeviceType::DiscreteGpu, !adapter.is_hardware())
    });
    adapters
}

/// The adapter with this number in [`adapters`], or with this text in its name; by default the first.
pub fn choose(wanted: Option<&str>) -> Result<Adapter> {
    let all = adapters();
    if all.is_empty() {
        let help = "install a Vulkan, Metal or DirectX 12 driver, or use --backend cpu";
        return Err(Error::input("this machine has no graphics adapter that can compute", help));
    }
    let wanted = wanted.unwrap_or("0").to_lowercase();
    let found = match wanted.parse::<usize>() {
        Ok(number) if number < 100 => all.get(number),
        _ => all.iter().find(|adapter| adapter.name().to_lowercase().contains(&wanted)),
    };
    found.cloned().ok_or_else(|| {
        Error::input(format!("there is no adapter `{wanted}`"), "`piola devices` lists them")
    })
}
