//! Hyperelastic solids under large deformation, in motion and in equilibrium.

use bevy_app::{App, Plugin};
use piola_core::DiffusionPlugin;
pub use piola_solid::*;
use piola_statics::StaticsPlugin;
pub use piola_statics::{
    AllowUnstable, ArcLength, Buckling, DynamicStiffness, Gradient, Imperfection, MeanTangent,
    Modes,
};

/// Simulates each body that has a material, with the search for equilibrium and with the diffusions
/// that other plugins couple to it.
#[derive(Clone, Copy, Debug, Default)]
pub struct SolidPlugin;

impl Plugin for SolidPlugin {
    fn build(&self, app: &mut App) {
        if !app.is_plugin_added::<DiffusionPlugin>() {
            app.add_plugins(DiffusionPlugin);
        }
        app.add_plugins((piola_solid::SolidPlugin, StaticsPlugin));
    }
}
