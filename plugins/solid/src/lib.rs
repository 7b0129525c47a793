//! Hyperelastic solids under large deformation, as a plugin.
//!
//! Materials and conditions add their terms to [`Mechanics`], and so can any other plugin. The
//! rest of the crate turns those terms into the passes of the lattice Boltzmann method, and picks
//! the lattice speed so that the user has nothing to tune. The search for equilibrium is a plugin
//! of its own, which steers through [`control`].

mod cavity;
mod checks;
mod closest_points;
mod conditions;
mod constitutive;
mod contact;
pub mod control;
mod controls;
mod deformation;
mod dissipation;
mod free_pieces;
mod growth;
mod guard;
mod handover;
mod inelastic;
mod judges;
mod mass;
mod material;
mod material_point;
mod measures;
mod mechanics;
mod model;
mod numerical_loss;
mod observables;
mod overlap;
mod patches;
mod phase;
mod pressure;
mod reactions;
mod revolution;
mod scheme;
mod sharpening;
mod sleeve;
mod softening;
mod spectral;
mod split_energy;
mod spot;
mod step;
mod surface;
mod symbols;
mod terms;
mod unknowns;
mod variables;
mod weak_form;
mod weights;

pub use cavity::{CavityVolume, Filled, SealedGas, SealedLiquid};
pub use conditions::{
    Absorbing, Acceleration, Centrifugal, Damping, Density, Displacement, Fixed, Force, Foundation,
    Hold, InitialDisplacement, InitialVelocity, MeanDeformation, MeanStress, NominalPressure,
    PlaneStress, Pressure, RigidMotion, RigidSleeve, Roller, SpatialTraction, Symmetry, Traction,
};

pub use deformation::Deformation;
pub use growth::Growth;
pub use inelastic::{Inelastic, RegisterInelastic};
pub use material::{
    ArrudaBoyce, Energy, Gent, Guccione, HolzapfelGasserOgden, IsochoricNeoHookean, LinearElastic,
    Material, MooneyRivlin, NeoHookean, Ogden, RegisterMaterial, Response, SaintVenantKirchhoff,
    Specimen, Test, Yeoh,
};
pub use material_point::{InternalVariable, MaterialPoint};
pub use measures::Energies;
pub use mechanics::{Mechanics, TermProperties};
use piola_core::BodyState;
use piola_core::prelude::*;
pub use scheme::{Closure, Preset, Scheme, Tangents};
pub use spectral::eigenvalues as principal_values;

pub use split_energy::{SplitEnergy, Volumetric};
pub use step::SolidStage;

/// Simulates each body that has a material.
#[derive(Clone, Copy, Debug, Default)]
pub struct SolidPlugin;

impl Plugin for SolidPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Absorbing, Acceleration, Centrifugal, Damping, Density, Displacement, Fixed);
        explain!(app: Force, Foundation, Hold, InitialDisplacement, InitialVelocity, Pressure);
        explain!(app: MeanDeformation, NominalPressure, PlaneStress, RigidMotion, RigidSleeve);
        explain!(app: Roller, SpatialTraction, Symmetry, Traction, CavityVolume, Energies, Scheme);
        explain!(app: ArrudaBoyce, Energy, Gent, HolzapfelGasserOgden, IsochoricNeoHookean, Ogden);
        explain!(app: Guccione, LinearElastic, MooneyRivlin, NeoHookean, SaintVenantKirchhoff, Yeoh);
        explain!(app: Filled, Growth, MeanStress, SealedGas, SealedLiquid);
        app.each_body_starts_with(controls::Controls::default());
        app.each_body_starts_with(contact::Touching::default());
        app.set_up(SetupSet::Relate, contact::name_bodies);
        app.each_body_starts_with(Mechanics::default()).body_state::<Deformation>();

        app.add_plugins((material::plugin, conditions::plugin, growth::plugin));
        app.scene_component_on::<Scheme, Body>().set_up(SetupSet::Resolve, scheme::resolve);

        let compose = (
            (handover::take, controls::add_guides, variables::allocate).chain(),
            model::compose,
            free_pieces::restrain,
            surface::compose,
            step::compose,
            (observables::compose, variables::compose).chain(),
            handover::offer,
            reactions::compose,
            (guard::stiffness_limit::compose, guard::compose).chain(),
            overlap::compose,
            judges::compose(),
            numerical_loss::compose,
        );
        app.set_up(SetupSet::Compose, compose.chain());
        app.set_up(SetupSet::Initialize, (checks::check_springs, guard::begin).chain());
        app.set_up(
            SetupSet::Audit,
            (
                checks::check_steering,
                controls::check,
                control::inelastic::check,
                checks::check_values,
                free_pieces::check_balance,
            )
                .chain(),
        );

        app.add_to(StepSet::Project, "momentum", reactions::record_momentum)
            .add_plugins(step::plugin);

        app.add_to(SyncSet::Prepare, "rigid motion", free_pieces::measure);
        app.add_to(SyncSet::Collect, "reactions", reactions::collect)
            .add_plugins((cavity::plugin, measures::plugin));
        app.add_to(SyncSet::Collect, "softening", guard::stiffness_limit::judge);
        app.add_to(
            SyncSet::Check,
            "solid",
            (guard::check, overlap::check, numerical_loss::estimate).chain(),
        );
        app.add_to(SyncSet::Output, "overlap of bodies", overlap::compare);
        app.add_plugins((judges::plugin, variables::plugin));

        let keep = (
            reactions::keep,
            guard::keep,
            guard::stiffness_limit::keep,
            overlap::keep,
            numerical_loss::keep,
            free_pieces::keep,
            control::correction::keep,
            controls::keep,
            contact::keep,
        );
        app.add_to(CheckpointSet::Keep, "solid", keep.chain());
        app.add_to(FinishSet::Output, "free the populations", step::make_room);
    }
}
