//! Tests of a converged state that the scheme cannot pass by construction.

mod locking;
mod oscillation;
pub(crate) mod residual;
mod symmetry;

use bevy_ecs::schedule::ScheduleConfigs;
use bevy_ecs::system::ScheduleSystem;
use piola_core::Status;
use piola_core::prelude::*;

/// Declares the passes of them all.
pub(crate) fn compose() -> ScheduleConfigs<ScheduleSystem> {
    (oscillation::compose, residual::compose, symmetry::compose, locking::compose).chain()
}

pub(crate) fn plugin(app: &mut App) {
    app.add_to(
        SyncSet::Output,
        "judges",
        (oscillation::check, symmetry::check, locking::check).chain(),
    );
    app.add_to(
        CheckpointSet::Keep,
        "judges",
        (oscillation::keep, symmetry::keep, locking::keep).chain(),
    );
}

/// Whether the state at this sync is a result.
fn is_result(clock: &Clock, report: &Report) -> bool {
    clock.is_at_load_step() || report.status() == Status::Done
}

/// The words of a warning for the rows that a fault at this sync concerns; none if there is only one.
fn since(clock: &Clock) -> String {
    clock.load_step().map_or(String::new(), |(t, _)| format!(" from the load step t = {t:.4} on"))
}
