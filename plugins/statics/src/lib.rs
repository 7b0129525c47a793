//! The search for equilibrium.
//!
//! Where the spline model can hold the problem, it predicts the equilibrium, and the lattice and the model then
//! correct each other. Elsewhere, and where that fails, the loads rise along a ramp and dynamic relaxation lets the
//! motion die out.

mod correction;
mod cycle;
mod errors;
mod judge;
mod motion;
mod phase;
mod refinement;
mod relaxation;
mod search;
mod stored;

use piola_core::prelude::*;

/// Brings each solid of a static run to equilibrium.
#[derive(Clone, Copy, Debug, Default)]
pub struct StaticsPlugin;

impl Plugin for StaticsPlugin {
    fn build(&self, app: &mut App) {
        app.add_to(SetupSet::Compose, "statics", search::begin);
        app.add_to(SetupSet::Audit, "statics", (search::look_ahead, search::forecast).chain());
        app.add_to(SyncSet::Prepare, "correction", cycle::correct);
        app.add_to(SyncSet::Estimate, "statics", (search::estimate, errors::state).chain());
        app.add_to(SyncSet::Steer, "statics", search::steer);
        app.add_to(SyncSet::Output, "estimated error", errors::warn);
        app.add_to(SyncSet::Advance, "statics", search::follow_load_step);
        app.add_to(CheckpointSet::Keep, "statics", stored::keep);
        app.add_plugins(judge::plugin);
    }
}
