//! `piola devices`: the graphics adapters of this machine.

use std::process::ExitCode;

use indicatif::HumanBytes;

use super::report::conclude;

pub(super) fn list() -> ExitCode {
    let line = |(number, adapter): (usize, &piola_gpu::Adapter)| {
        let kind = if adapter.is_hardware() { "hardware" } else { "software" };
        let precision = if adapter.has_f64() { "f32 and f64" } else { "f32 only" };
        format!(
            "{number}  {}: {kind}, {precision}, {} a binding\n",
            adapter.name(),
            HumanBytes(adapter.binding_bytes())
        )
    };
    let adapters = piola_gpu::adapters();
    let record = |adapter: &piola_gpu::Adapter| serde_json::json!({ "name": adapter.name(), "hardware": adapter.is_hardware(), "f64": adapter.has_f64(), "binding_bytes": adapter.binding_bytes() });
    let text: String = adapters.iter().enumerate().map(line).collect();
    conclude(
        if text.is_empty() {
            "No graphics adapter can compute here. Scenes run on the CPU."
        } else {
            &text
        },
        &adapters.iter().map(record).collect(),
    );
    ExitCode::SUCCESS
}
