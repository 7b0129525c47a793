//! The search for equilibrium.
//!
//! The loads rise along a ramp. Dynamic relaxation then lets the motion die out, and where it can,
//! coarse-grid correction removes the slow modes at once. A large body starts from the equilibrium
//! of a coarser lattice. `phase` says what follows what.

mod coarser;
mod correction;
mod judge;
mod motion;
mod phase;
mod relaxation;
mod search;
mod stored;

use piola_core::StartSet;
use piola_core::prelude::*;

/// Brings each solid of a static run to equilibrium.
#[derive(Clone, Copy, Debug, Default)]
pub struct StaticsPlugin;

impl Plugin for StaticsPlugin {
    fn build(&self, app: &mut App) {
        app.add_plugins((search_for_equilibrium, judge::plugin));
    }
}

/// All that a coarser lattice needs, since its state is no result.
fn search_for_equilibrium(app: &mut App) {
    app.add_to(SetupSet::Compose, "statics", search::begin);
    app.insert_resource(coarser::Plugins(search_for_equilibrium));
    app.add_to(StartSet::Predict, "coarser lattice", coarser::predict);
    app.add_to(SyncSet::Estimate, "statics", search::estimate);
    app.add_to(SyncSet::Steer, "statics", search::steer);
    app.add_to(SyncSet::Advance, "statics", (search::follow_load_step, coarser::leap).chain());
    app.add_to(CheckpointSet::Keep, "statics", stored::keep);
}
