//! The engine of Piola's Python package. It passes text and bytes; `python/piola` makes objects and arrays of them.

mod handle;
mod registry;
mod worker;

#[pyo3::pymodule]
mod _engine {
    use std::ffi::OsString;
    use std::process::ExitCode;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::handle::Handle;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn registry() -> String {
        crate::registry::describe().to_string()
    }

    #[pyfunction]
    fn main(py: Python<'_>, launcher: (OsString, Vec<OsString>), arguments: Vec<OsString>) -> u8 {
        let code = py.detach(|| piola::host::main_within(launcher, arguments));
        (0..=u8::MAX).find(|&number| ExitCode::from(number) == code).unwrap_or(1)
    }
}
