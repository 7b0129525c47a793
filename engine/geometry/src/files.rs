//! Reading geometry files, within stated limits.

use std::io::Read;
use std::path::Path;

use crate::ShapeError;

/// The most bytes that a file may have, or expand to.
pub(crate) const MAX_BYTES: u64 = 1 << 30;

/// What is wrong with a file, and the remedy.
pub(crate) type Fault = (String, &'static str);

pub(crate) fn too_large() -> Fault {
    (format!("it is larger than the limit of {} MiB", MAX_BYTES >> 20), "crop or coarsen it")
}

/// The name of a file in lower case, to tell its format by.
pub(crate) fn lower_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// Parses the bytes of a file, and names it in any error.
pub(crate) fn read<T>(
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
) -> Result<T, ShapeError> {
    let unreadable = |error: std::io::Error| {
        (error.to_string(), "check the path, which is relative to the scene")
    };
    let attempt = || {
        let (file, mut bytes) = (std::fs::File::open(path).map_err(unreadable)?, Vec::new());
        match file.metadata().map_err(unreadable)? {
            about if !about.is_file() => Err(("it is not a plain file".to_string(), "name a file")),
            about if about.len() > MAX_BYTES => Err(too_large()),
            _ => file
                .take(MAX_BYTES)
                .read_to_end(&mut bytes)
                .map_err(unreadable)
                .and_then(|_| parse(&bytes)),
        }
    };
    attempt().map_err(|(message, help)| {
        ShapeError::invalid("path", format!("cannot use {}: {message}", path.display()), help)
    })
}
