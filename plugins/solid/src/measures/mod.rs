//! Quantities of the whole body.

mod cell;
mod energies;

pub use energies::Energies;
use piola_core::prelude::*;

pub(crate) fn plugin(app: &mut App) {
    app.add_plugins((cell::plugin, energies::plugin));
}
