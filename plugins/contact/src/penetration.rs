//! A pressure that reaches only as far as its fluid can.

use piola_core::BoundaryBit;
use piola_core::prelude::*;
use piola_solid::control::{Touching, needs_correction};
use piola_tangent::{Fluid, Party};
use serde::Deserialize;

use crate::obstacle::whole_surface;

/// The pressure of a fluid that wets the surface from one place on, until contact presses harder than it does. With a
/// [`Boundary`] beside it, only that part of the surface can be wetted.
///
/// The entity reports the `force` of the fluid and the deformed `wetted_area`. It needs a static run.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PenetratingPressure {
    /// The pressure at full load.
    pub pressure: Number,
    /// A point in the fluid. The undeformed surface that is nearest to it is always wet.
    pub from: Vec<Number>,
}

impl PenetratingPressure {
    /// A pressure from a point.
    pub fn new(pressure: impl Into<Number>, from: Vec<Number>) -> PenetratingPressure {
        PenetratingPressure { pressure: pressure.into(), from }
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.scene_component_of_body::<PenetratingPressure>();
    app.set_up(SetupSet::Offer, expose);
    app.set_up(SetupSet::Declare, declare);
    app.set_up(SetupSet::Audit, check);
    app.add_to(SyncSet::Collect, "penetrating pressure", measure);
}

fn expose(
    mut commands: Commands,
    all: Query<Entity, (With<PenetratingPressure>, Without<Boundary>)>,
) {
    all.iter().for_each(|entity| _ = commands.entity(entity).insert(whole_surface()));
}

fn declare(
    mut bodies: Query<(&mut Touching, &Context)>,
    all: Query<(&Name, &PenetratingPressure, &BoundaryBit, &LoadFactor, &BelongsTo)>,
) -> Outcome {
    for (name, given, bit, factor, body) in &all {
        let (mut touching, context) = bodies.get_mut(body.0)?;
        let reader = context.reader::<PenetratingPressure>(name);
        let pressure = reader.constant(&given.pressure, Dimension::STRESS)? * factor.0;
        touching.surroundings.fluids.push(Fluid {
            bit: bit.0,
            pressure,
            source: reader.point(&given.from)?,
        });
    }
    Ok(())
}

fn check(
    bodies: Query<(&Touching, &Context)>,
    all: Query<(&Name, &BelongsTo), With<PenetratingPressure>>,
) -> Outcome {
    for (name, body) in &all {
        let (touching, context) = bodies.get(body.0)?;
        if !touching.is_solved {
            return Err(needs_correction(
                "PenetratingPressure",
                context.reader::<PenetratingPressure>(name),
            )
            .into());
        }
    }
    Ok(())
}

fn measure(
    bodies: Query<&Touching, With<Active>>,
    mut all: Query<(&BoundaryBit, &mut Quantities, &BelongsTo), With<PenetratingPressure>>,
) {
    for (bit, mut quantities, body) in &mut all {
        let Ok(touching) = bodies.get(body.0) else { continue };
        let area = touching.interfaces.get(&Party::Fluid(bit.0)).map_or(0.0, |it| it.area);
        quantities.set(Quantity::scalar("wetted_area", area, Dimension::AREA));
    }
}
