//! Damping that acts on the true motion since the last projection.
//!
//! The velocity never quite vanishes, since the sweeps pull against it, so strong damping of the
//! velocity would move the equilibrium. This does not.

use piola_core::Uniform;
use piola_core::prelude::*;

use crate::model::Model;
use crate::scheme::Settings;

/// The passes and fields of damping that acts on the displacement since the last projection.
#[derive(Clone, Copy, Debug)]
pub struct Damper {
    /// The rate, in the lattice's units.
    pub rate: Uniform,
    /// The displacement at the last projection.
    pub origin: Field,
    /// Takes the state of a sync for the origin.
    pub reset: PassId,
    /// Takes the place of the collision after a projection.
    pub(super) collide: PassId,
}

impl Damper {
    pub(crate) fn new(model: &Model, settings: &Settings, engine: &mut Engine) -> Damper {
        let rate = engine.scratch_uniform(0.0);
        let origin = engine.scratch_field("damper origin", Domain::NODES, model.dim);
        let impulse = (origin.vector() - model.displacement.vector()) * rate.expr();
        let collide = super::bulk::collide(model, settings, engine, true, impulse);
        Damper {
            rate,
            origin,
            reset: engine.declare(
                Pass::new("damper", Domain::NODES).store(origin, &model.displacement.rows()),
            ),
            collide: engine.declare(collide.store(origin, &model.displacement.rows())),
        }
    }
}
