//! `piola script`.

use std::process::ExitCode;
use std::sync::atomic::Ordering;

use piola_script::Script;

use super::arguments::Job;
use super::run::{INTERRUPTED, interrupt_flag};
use super::{Extend, new_simulation, report};
use crate::Result;

pub(super) fn script(job: &Job, extend: Extend) -> Result<ExitCode> {
    let (machine, interrupted) = (job.machine.clone(), interrupt_flag());
    let mut script = Script::new(&job.scene, job.folder(), move || {
        let mut simulation = new_simulation(extend);
        machine.apply(&mut simulation);
        simulation
    });
    (script.settings, script.interrupted, script.print) =
        (job.set.iter().cloned().collect(), interrupted.clone(), Box::new(report::say));
    let outcome = script.run();
    if interrupted.load(Ordering::Relaxed) {
        return Ok(ExitCode::from(INTERRUPTED));
    }
    report::conclude(
        &format!("Results are in {}", job.folder().display()),
        &serde_json::json!({ "status": "done", "reported": outcome? }),
    );
    Ok(ExitCode::SUCCESS)
}
