//! What a solid that is the section of a body of revolution asks of its conditions.

use piola_core::prelude::*;
use piola_core::{AxisOfRevolution, Axisymmetric};

use super::{PlaneStress, Symmetry};
use crate::Mechanics;

pub(super) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Offer, offer).set_up(SetupSet::Declare, hold_axis);
}

fn offer(
    mut bodies: Query<(&Name, &Context, &mut Mechanics, Has<PlaneStress>), With<Axisymmetric>>,
) -> Outcome {
    for (name, context, mut mechanics, is_thin) in &mut bodies {
        if is_thin {
            let reader = context.reader::<Axisymmetric>(name);
            return Err(reader
                .error("Axisymmetric does not work with PlaneStress", "keep one of them")
                .into());
        }
        mechanics.is_axisymmetric = true;
    }
    Ok(())
}

/// Keeps the axis of a solid on the axis.
fn hold_axis(
    mut commands: Commands,
    mut bodies: Query<&mut Mechanics>,
    axes: Query<(Entity, &BelongsTo), With<AxisOfRevolution>>,
) -> Outcome {
    for (axis, body) in &axes {
        let mut mechanics = bodies.get_mut(body.0)?;
        if !mechanics.materials.is_empty() || mechanics.energy.is_some() {
            mechanics.prescribe_along(
                axis,
                Vector::default(),
                Vector::axis(0).outer(Vector::axis(0)),
            );
            // So that it is judged like one.
            commands.entity(axis).insert(Symmetry);
        }
    }
    Ok(())
}
