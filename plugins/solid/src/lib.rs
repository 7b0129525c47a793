//! Hyperelastic solids under large deformation, as a plugin.
//!
//! Materials and conditions add their terms to [`Mechanics`], and so can any other plugin. The
//! rest of the crate turns those terms into the passes of the lattice Boltzmann method, and steers
//! the run so that the user has nothing to tune.

mod coarse;
mod conditions;
mod constitutive;
mod control;
mod deformation;
mod feet;
mod mass;
mod material;
mod measures;
mod mechanics;
mod model;
mod observables;
mod patches;
mod reactions;
mod scheme;
mod sleeve;
mod spectral;
mod spot;
mod stages;
mod step;
mod surface;
mod weights;

pub use conditions::{
    Absorbing, Acceleration, Centrifugal, Damping, Density, Displacement, Fixed, Force, Foundation,
    Hold, InitialDisplacement, InitialVelocity, MeanDeformation, NominalPressure, PlaneStress,
    Pressure, RigidMotion, Roller, SpatialTraction, Symmetry, Traction,
};
pub use deformation::Deformation;
pub use material::{
    ArrudaBoyce, Energy, Gent, HolzapfelGasserOgden, IsochoricNeoHookean, LinearElastic, Material,
    MooneyRivlin, NeoHookean, Ogden, RegisterMaterial, Response, SaintVenantKirchhoff, Specimen,
    Test, Volumetric, Yeoh,
};
pub use measures::{CavityVolume, Energies};
pub use mechanics::Mechanics;
use piola_core::prelude::*;
pub use scheme::{Closure, Preset, Scheme, Tangents};
pub use sleeve::RigidSleeve;
pub use step::SolidStage;

/// Simulates a body that has a material.
#[derive(Clone, Copy, Debug, Default)]
pub struct SolidPlugin;

impl Plugin for SolidPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Absorbing, Acceleration, Centrifugal, Damping, Density, Displacement, Fixed);
        explain!(app: Force, Foundation, Hold, InitialDisplacement, InitialVelocity, Pressure);
        explain!(app: MeanDeformation, NominalPressure, PlaneStress, RigidMotion, RigidSleeve);
        explain!(app: Roller, SpatialTraction, Symmetry, Traction, CavityVolume, Energies, Scheme);
        explain!(app: ArrudaBoyce, Energy, Gent, HolzapfelGasserOgden, IsochoricNeoHookean, Ogden);
        explain!(app: LinearElastic, MooneyRivlin, NeoHookean, SaintVenantKirchhoff, Yeoh);
        app.init_resource::<Mechanics>();
        app.add_plugins((material::plugin, conditions::plugin, scheme::plugin));
        let compose = (
            stages::take,
            model::compose,
            (
                control::hold_free_pieces,
                surface::compose,
                step::compose,
                observables::compose,
                stages::offer,
                reactions::compose,
                control::compose,
            )
                .chain()
                .run_if(resource_exists::<model::Model>),
        );
        app.add_systems(Setup, compose.chain().in_set(SetupSet::Compose));
        app.add_systems(
            Setup,
            patches::forget_geometry
                .in_set(SetupSet::Audit)
                .run_if(resource_exists::<surface::Surface>),
        );
        app.add_plugins((step::plugin, reactions::plugin, control::plugin, measures::plugin));
    }
}
