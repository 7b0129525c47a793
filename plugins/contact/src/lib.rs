//! Contact with obstacles, between bodies and of a body with itself, with Coulomb friction, as a plugin.
//!
//! In a static run the spline model finds the contact, from the terms that this plugin gives it. Where the lattice works alone,
//! springs do: those of an obstacle are part of each step, and those between surfaces come from the host.

mod drive;
mod exchange;
mod fields;
mod forces;
mod obstacle;
mod pair;
mod pairing;
mod penetration;
mod profile;
mod proximity;
mod results;
mod search;
mod surface;
mod track;

pub use obstacle::Obstacle;
pub use pairing::{Contact, Tie};
pub use penetration::PenetratingPressure;
use piola_core::prelude::*;

/// Keeps bodies out of each other, out of themselves and out of each [`Obstacle`].
#[derive(Clone, Copy, Debug, Default)]
pub struct ContactPlugin;

impl Plugin for ContactPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Contact, Obstacle, PenetratingPressure, Tie);
        app.add_plugins((obstacle::plugin, drive::plugin, pairing::plugin, penetration::plugin));
        app.add_plugins((exchange::plugin, results::plugin, fields::plugin, profile::plugin));
    }
}
