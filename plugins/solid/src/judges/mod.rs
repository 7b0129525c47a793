//! Tests of a converged state that the scheme cannot pass by construction.

mod locking;
mod oscillation;
pub(crate) mod residual;
mod symmetry;

use bevy_ecs::schedule::ScheduleConfigs;
use bevy_ecs::system::ScheduleSystem;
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
