//! What every other crate of Piola uses: the error type, and files that appear whole.

mod error;
mod files;
mod source;

pub use error::{Error, ErrorKind, Location, Outcome, Result};
pub use files::{Summed, checksum, write_whole};
pub use source::SourceMap;
