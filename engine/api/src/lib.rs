//! The whole plugin API in one crate, which `piola::engine` names: the runtime, and diffusion.

pub use piola_diffusion::{Diffusion, DiffusionPlugin};
pub use piola_runtime::*;

/// What most plugins need.
pub mod prelude {
    pub use piola_diffusion::Diffusion;
    pub use piola_runtime::prelude::*;
}
