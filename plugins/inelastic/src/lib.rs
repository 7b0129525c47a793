//! Softening, plasticity, fracture and pore fluid, each as a plugin on the public API.
//!
//! Their components give way to those of the same names in a user's own plugin, which may be older.

mod fracture;
mod hardening;
mod mullins;
mod plasticity;
mod porous;

pub use fracture::{Fracture, FracturePlugin};
pub use mullins::{Mullins, MullinsPlugin};
pub use plasticity::{Plasticity, PlasticityPlugin};
pub use porous::{PorePressure, Porous, PorousPlugin};
