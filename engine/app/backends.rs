//! Choosing where passes run.

use std::sync::Arc;

use piola_core::backend::{Backend, Layout};
use piola_core::{BackendChoice, Error, Options, Result};

pub(crate) fn open(
    layout: Arc<Layout>,
    options: &Options,
    _bytes: usize,
) -> Result<Box<dyn Backend>> {
    match options.backend {
        BackendChoice::Gpu => {
            Err(Error::input("this release has no GPU back end", "use --backend cpu"))
        }
        _ => piola_cpu::open(layout, options),
    }
}
