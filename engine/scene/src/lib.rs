//! Scene files: named entities with components that plugins register, and the reading of their numbers.

mod context;
mod document;
mod explain;
pub mod host;
mod inputs;
mod limits;
mod parse;
mod quantities;
mod registry;
mod settings;
mod syntax;
mod table;

pub use context::{Context, Reader};
pub use explain::{Explain, Explanation};
pub use inputs::Inputs;
pub use piola_derive::Explain;
pub use quantities::{Quantities, Quantity};
pub use registry::{Part, RegisterComponents, acting_components};
pub use settings::{Lattice, Resolution, Run};
pub use table::Table;
