//! Scene files: named entities with components that plugins register.

mod context;
mod document;
mod inputs;
mod limits;
mod parse;
mod registry;
mod source;
mod syntax;

pub use context::{Context, Reader};
pub(crate) use document::Document;
pub use inputs::Inputs;
pub(crate) use limits::read_scene;
pub use registry::RegisterComponents;
pub(crate) use registry::{Registry, check_components};
use source::SourceMap;
