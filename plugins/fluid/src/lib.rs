//! Incompressible flow by the lattice Boltzmann method, and its coupling to solids, as a plugin.
//!
//! A [`Fluid`] is a body whose lattice has diagonal links: D2Q9 in the plane and D3Q19 in space. Its populations are
//! two node fields, and a step pulls them from one into the other. Solids are walls that the host moves between steps.

mod admission;
mod boundaries;
mod closure;
mod collision;
mod components;
mod coupling;
mod drive;
mod guard;
mod links;
mod problem;
mod state;
mod steady;
mod step;

pub use admission::AdmitInFluids;
pub use components::{Fluid, Velocity};
use piola_core::prelude::*;

/// Simulates each [`Fluid`], and the solids in it. It needs the solid's plugin, whose components it shares.
#[derive(Clone, Copy, Debug, Default)]
pub struct FluidPlugin;

impl Plugin for FluidPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Fluid, Velocity);
        app.scene_component::<Fluid>().scene_component_on::<Velocity, Boundary>();
        app.let_replace::<Fluid>().let_replace::<Velocity>();
        app.add_plugins((admission::plugin, problem::plugin, step::plugin, boundaries::plugin));
        app.add_plugins((guard::plugin, steady::plugin, coupling::plugin));
    }
}
