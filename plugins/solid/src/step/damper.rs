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
    /// A displacement that a projection can add with no velocity.
    pub shift: Field,
    /// Takes the state of a sync for the origin.
    pub reset: PassId,
    /// Adds the shift to the projected displacement, whose gradient the repair then takes.
    pub(super) add_shift: PassId,
    /// Takes the place of the collision after a projection.
    pub(super) collide: PassId,
}

impl Damper {
    pub(crate) fn new(model: &Model, settings: &Settings, engine: &mut Engine) -> Damper {
        let (dim, rate) = (model.dim, engine.uniform(0.0));
        let [origin, shift] =
            ["damper origin", "coarse shift"].map(|name| engine.field(name, Domain::NODES, dim));
        let pass = || Pass::new("coarse shift", Domain::NODES);
        let shifted = |field: Field| (field.vector() + shift.vector()).entries(dim);
        let impulse = (origin.vector() - model.displacement.vector()) * rate.expr();
        let collide = super::bulk::collide(model, settings, engine, true, impulse);
        Damper {
            rate,
            origin,
            shift,
            reset: engine.declare(pass().store(origin, &model.displacement.rows())),
            add_shift: engine.declare(
                pass()
                    .store(model.displacement, &shifted(model.displacement))
                    .store(origin, &shifted(origin)),
            ),
            collide: engine.declare(collide.store(origin, &model.displacement.rows())),
        }
    }
}
