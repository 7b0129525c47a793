//! Quantities of the whole body and of its cavities.

mod cavity;
mod cell;
mod energies;

pub use cavity::CavityVolume;
pub use energies::Energies;
use piola_core::prelude::*;

pub(crate) fn plugin(app: &mut App) {
    app.add_plugins((cavity::plugin, cell::plugin, energies::plugin));
}
