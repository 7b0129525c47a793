//! The components that load, hold and start a solid.

mod axis;
mod body;
mod loads;
mod mean_stress;
mod sleeve;
mod supports;

pub use body::{
    Acceleration, Centrifugal, Damping, Density, InitialDisplacement, InitialVelocity,
    MeanDeformation, PlaneStress,
};
pub use loads::{
    Absorbing, Force, Foundation, NominalPressure, Pressure, SpatialTraction, Traction,
};
pub use mean_stress::MeanStress;
use piola_core::prelude::*;
use serde::de::DeserializeOwned;
pub use sleeve::RigidSleeve;
pub use supports::{Displacement, Fixed, Hold, RigidMotion, Roller, Symmetry};

use crate::Mechanics;

/// Where a component puts its term.
struct Site<'a> {
    entity: Entity,
    reader: Reader<'a>,
    mechanics: &'a mut Mechanics,
}

impl Site<'_> {
    fn ramped_vector(&self, numbers: &[Number], dimension: Dimension) -> Result<Vector> {
        Ok(self.reader.vector(numbers, dimension, Variables::PositionAndTime)?
            * Mechanics::load_factor())
    }

    fn ramped(&self, number: &Number, dimension: Dimension) -> Result<Expr> {
        Ok(self.reader.expression(number, dimension, Variables::PositionAndTime)?
            * Mechanics::load_factor())
    }
}

/// A point that is the origin by default.
fn point(numbers: &Option<Vec<Number>>, reader: Reader<'_>) -> Result<Vector> {
    numbers
        .as_ref()
        .map_or(Ok(Vector::default()), |point| Ok(reader.point(point)?.to_array().into()))
}

/// An axis that is Z by default in the plane.
fn axis(numbers: &Option<Vec<Number>>, reader: Reader<'_>) -> Result<glam::DVec3> {
    match numbers.as_deref() {
        None if reader.dim() == 2 => Ok(glam::DVec3::Z),
        Some(numbers @ [_, _, _]) => reader.direction("axis", numbers),
        _ => Err(reader.error(
            "a turn needs an axis with three components",
            "add `axis: [0, 0, 1]` or the like",
        )),
    }
}

fn register<T: Component + DeserializeOwned, Host: Component>(
    app: &mut App,
    add: fn(&T, Site<'_>) -> Result,
) {
    let resolve = move |mut bodies: Query<(Entity, &Context, &mut Mechanics)>,
                        all: Attached<(Entity, &Name, &T)>|
          -> Outcome {
        for (body, context, mut mechanics) in &mut bodies {
            for (entity, name, component) in all.of(body) {
                add(
                    component,
                    Site { entity, reader: context.reader::<T>(name), mechanics: &mut mechanics },
                )?;
            }
        }
        Ok(())
    };
    app.scene_component_on::<T, Host>().set_up(SetupSet::Resolve, resolve);
}

pub(crate) fn plugin(app: &mut App) {
    app.add_plugins((
        axis::plugin,
        body::plugin,
        loads::plugin,
        supports::plugin,
        mean_stress::plugin,
    ));
}
