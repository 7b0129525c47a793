//! Scene files: named entities with components that plugins register.

mod context;
mod limits;
mod parse;
mod registry;
mod source;
mod syntax;

pub use context::{Context, Reader};
pub(crate) use limits::read_scene;
pub(crate) use parse::load;
pub use registry::RegisterComponents;
pub(crate) use registry::{Registry, check_components};
pub(crate) use source::SourceMap;
