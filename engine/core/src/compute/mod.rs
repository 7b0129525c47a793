//! Work as data: fields, and passes over them that any back end can run.

pub mod backend;
mod bonds;
mod catalog;
mod differences;
mod engine;
mod evaluate;
mod handle;
pub mod inputs;
mod kernel;
mod pass;
pub(crate) mod snapshot;
mod source;

pub(crate) use bonds::Spares;
pub use engine::Engine;
pub use evaluate::Evaluation;
pub use handle::{Domain, Field, Index, Law, PassId, Uniform};
pub use pass::{Gather, Pass, Total};
