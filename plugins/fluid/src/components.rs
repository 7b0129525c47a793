//! What a scene says of a fluid.

use bevy_ecs::lifecycle::HookContext;
use bevy_ecs::world::DeferredWorld;
use piola_core::prelude::*;
use piola_core::{DiagonalLinks, MadeBy};
use piola_geometry::Shape;
use serde::Deserialize;

/// A body of incompressible fluid, which also needs a `Density`. Its boundaries may have a `Velocity`, a `Pressure` or `Symmetry`, and
/// the rest is a wall with no slip. In a motion, the solids within its shape displace it and feel its forces.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[component(on_insert = make_body)]
#[require(DiagonalLinks)]
#[non_exhaustive]
pub struct Fluid {
    /// The space that it may fill, with that of the solids in it. It does not move.
    pub shape: Shape,
    /// The dynamic viscosity.
    pub viscosity: Number,
    /// The lattice's Mach number at the prescribed speed; by default about 0.07 in a motion and 0.15 in a steady flow. Halve it to see what compressibility does.
    #[serde(default)]
    pub mach: Option<Number>,
}

impl Fluid {
    /// A fluid of this shape and dynamic viscosity.
    pub fn new(shape: Shape, viscosity: impl Into<Number>) -> Fluid {
        Fluid { shape, viscosity: viscosity.into(), mach: None }
    }
}

fn make_body(mut world: DeferredWorld<'_>, HookContext { entity, .. }: HookContext) {
    let is_free = world.get::<Body>(entity).is_none() || world.get::<MadeBy>(entity).is_some();
    if let Some(shape) = world.get::<Fluid>(entity).filter(|_| is_free).map(|it| it.shape.clone()) {
        world.commands().entity(entity).insert((Body::new(shape), MadeBy("Fluid")));
    }
}

/// The velocity of a fluid at a boundary: an inlet, or a wall that slides along itself.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Velocity(pub Vec<Number>);
