//! Starting from the state of an earlier simulation, and leaving one for the next.

use piola_core::prelude::*;

use crate::model::Model;
use crate::{Deformation, Mechanics};

pub(crate) fn take(mut bodies: Query<(&mut Handover, &mut Engine, &mut Mechanics, &Context)>) {
    for (mut handover, mut engine, mut mechanics, context) in &mut bodies {
        let dim = context.dim();
        mechanics.initial_gradient = Deformation::earlier_gradient(&mut handover, &mut engine);
        if let Some(moved) = handover.take("displacement", dim, &mut engine) {
            mechanics.initial_displacement = Vector::from_slice(&moved);
        }
        if let Some(velocity) =
            handover.take("velocity", dim, &mut engine).filter(|_| !context.is_static())
        {
            mechanics.initial_velocity = mechanics.initial_velocity + Vector::from_slice(&velocity);
        }
    }
}

pub(crate) fn offer(mut bodies: Query<(&mut Handover, &Model, &Deformation, &Context)>) {
    for (mut handover, model, solid, context) in &mut bodies {
        handover.offer(
            "displacement",
            (model.displacement.vector() * model.scale.length).entries(model.dim),
        );
        handover.offer("displacement gradient", solid.gradient.entries(3));
        if !context.is_static() {
            handover.offer(
                "velocity",
                (model.velocity.vector() * model.scale.speed).entries(model.dim),
            );
        }
    }
}
