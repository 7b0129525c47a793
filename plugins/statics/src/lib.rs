//! The search for a stable equilibrium, the small motions about it, and its gradients.
//!
//! Where the spline model can hold the problem, it predicts the equilibrium, and the lattice and the model then
//! correct each other. Elsewhere, and where that fails, the loads rise along a ramp and dynamic relaxation lets the
//! motion die out.

mod analyses;
mod arc_length;
mod correction;
mod cycle;
mod errors;
mod gradient;
mod imperfection;
mod judge;
mod motion;
mod phase;
mod refinement;
mod relaxation;
mod search;
mod stability;
mod stored;
mod together;
mod variables;

pub use analyses::{Buckling, DynamicStiffness, MeanTangent, Modes};
pub use arc_length::{AllowUnstable, ArcLength};
pub use gradient::Gradient;
pub use imperfection::Imperfection;
use piola_core::prelude::*;

/// Brings each solid of a static run to equilibrium.
#[derive(Clone, Copy, Debug, Default)]
pub struct StaticsPlugin;

impl Plugin for StaticsPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: AllowUnstable, ArcLength, Imperfection);
        app.scene_component_on::<AllowUnstable, Body>()
            .scene_component_on::<ArcLength, Body>()
            .scene_component_on::<Imperfection, Body>();
        app.set_up(SetupSet::Discretize, (arc_length::declare, imperfection::declare).chain());
        app.set_up(SetupSet::Compose, search::begin);
        let checks = (
            analyses::check_model::<ArcLength>,
            analyses::check_elastic::<ArcLength>,
            analyses::check_model::<Imperfection>,
            analyses::check_elastic::<Imperfection>,
        );
        app.set_up(SetupSet::Audit, checks.chain());
        app.set_up(SetupSet::Audit, (search::look_ahead, search::forecast).chain());
        app.add_to(SyncSet::Prepare, "correction", cycle::correct);
        app.add_to(
            SyncSet::Estimate,
            "statics",
            (search::estimate, stability::measure, errors::state, variables::report_error).chain(),
        );
        app.add_to(SyncSet::Steer, "statics", search::steer);
        app.add_to(SyncSet::Control, "equilibrium path", stability::end_with_path);
        app.add_to(SyncSet::Output, "estimated error", errors::warn);
        app.add_to(SyncSet::Output, "stability", stability::check_linear);
        app.add_to(SyncSet::Commit, "statics", variables::commit);
        app.add_to(SyncSet::Advance, "statics", search::follow_load_step);
        app.add_to(CheckpointSet::Keep, "statics", stored::keep);
        app.add_plugins((judge::plugin, analyses::plugin, gradient::plugin));
    }
}
