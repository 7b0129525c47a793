//! Fields that spread by diffusion, on a clock of their own.
//!
//! Diffusion is far slower than sound, so it is not stepped with the waves. It is solved implicitly
//! over whole intervals: a load step, some dozens of time steps, or for ever.

mod acceleration;
mod course;
mod law;
mod operator;
mod solver;
mod systems;

use bevy_app::{App, Plugin};
use piola_runtime::{AddToSetup, AddToStage, CheckpointSet, SetupSet, StepSet, SyncSet};

pub use crate::law::Diffusion;

/// Solves every [`Diffusion`] that other plugins spawn.
#[derive(Debug, Default)]
pub struct DiffusionPlugin;

impl Plugin for DiffusionPlugin {
    fn build(&self, app: &mut App) {
        app.set_up(SetupSet::Clocks, systems::begin);
        app.add_to(StepSet::Loads, "diffusion", systems::blend);
        app.add_to(SyncSet::Prepare, "diffusion", systems::blend);
        app.add_to(SyncSet::Collect, "diffusion", systems::collect);
        app.add_to(SyncSet::Couple, "diffusion", systems::revise);
        app.add_to(SyncSet::Commit, "diffusion", systems::close);
        app.add_to(SyncSet::Advance, "diffusion", systems::open);
        app.add_to(CheckpointSet::Keep, "diffusion", systems::keep);
    }
}
