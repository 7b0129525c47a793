//! Scene files: named entities with components that plugins register.

mod context;
mod document;
mod explain;
mod inputs;
mod limits;
mod parse;
mod registry;
mod source;
mod syntax;

pub use context::{Context, Reader};
pub(crate) use document::Document;
pub use explain::{Explain, Explanation};
pub use inputs::Inputs;
pub(crate) use limits::read_scene;
pub use piola_derive::Explain;
pub use registry::RegisterComponents;
pub(crate) use registry::{Registry, check_components};
use source::SourceMap;
