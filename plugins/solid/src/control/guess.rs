//! Leaping to a guess of the equilibrium, under the full loads.

use piola_core::prelude::*;
use piola_core::{Guess, StaticRamp};

use super::FreePieces;
use super::guard::{Guard, Levers};
use super::statics::Statics;
use crate::Mechanics;

/// What a material or a surface remembers would depend on the way.
pub(super) fn ask(mut commands: Commands, mechanics: Res<Mechanics>) {
    if mechanics.remembered.is_empty()
        && mechanics.springs == 0.0
        && mechanics.initial_gradient.is_none()
    {
        commands.insert_resource(Guess::of("displacement"));
    }
}

pub(super) fn take(
    (mut guess, ramp): (ResMut<Guess>, Res<StaticRamp>),
    (mut guard, mut statics, mut free): (ResMut<Guard>, ResMut<Statics>, ResMut<FreePieces>),
    mut levers: Levers<'_>,
) -> Outcome {
    let (values, dim, cell) =
        (std::mem::take(&mut guess.values), levers.model.dim, levers.model.scale.length);
    let Some(&damping) = guess.notes.get("damping").filter(|_| !values.is_empty()) else {
        return Ok(());
    };
    levers.engine.write(guard.kept, |node, row| f64::from(values[node * dim + row]) / cell);
    let loaded = ramp.start() + statics.ramp;
    if guard.leap(loaded, &mut levers)? {
        free.measure(&mut levers.engine, &levers.model)?;
        statics.resume_at(loaded, damping);
        levers.model.set_damping(&mut levers.engine, damping);
    }
    Ok(())
}
