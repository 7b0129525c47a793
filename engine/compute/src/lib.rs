//! Work as data: fields, and passes over them that any back end can run.

pub mod backend;
mod bonds;
mod catalog;
pub mod driver;
mod engine;
mod handle;
pub mod inputs;
mod kept;
mod kernel;
mod options;
mod pass;
mod polyline;
mod source;
mod transfer;

pub use engine::{Engine, Evaluation, Timing};
pub use handle::{Domain, Field, Index, Law, PassId, Uniform};
pub use options::{BackendChoice, Options, Precision};
pub use pass::{Gather, Pass, Total};
