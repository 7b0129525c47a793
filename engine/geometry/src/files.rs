//! Reading geometry files, within stated limits.

use std::io::Read;
use std::path::Path;

use crate::ShapeError;
use crate::unwind::without_panic;

/// The most bytes that a file may have, or expand to.
pub(crate) const MAX_BYTES: u64 = 1 << 30;

/// What is wrong with a file, and the remedy.
pub(crate) type Fault = (String, &'static str);

pub(crate) fn too_large() -> Fault {
    (format!("it is larger than the limit of {} MiB", MAX_BYTES >> 20), "crop or coarsen it")
}

pub(crate) fn unreadable(error: std::io::Error) -> Fault {
    (error.to_string(), "check the path, which is relative to the scene")
}

/// The last part of a file's name before any `.gz`, in lower case, to tell its format by.
pub(crate) fn extension(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.trim_end_matches(".gz").rsplit('.').next().unwrap_or_default().to_string()
}

pub(crate) fn blame(path: &Path, (message, help): Fault) -> ShapeError {
    ShapeError::invalid("path", format!("cannot use {}: {message}", path.display()), help)
}

/// Some decoders of other crates index past the end of damaged data. That is a fault of the file, and is reported as one.
fn contained<T>(parse: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    without_panic(parse)
        .unwrap_or_else(|| Err(("it cannot be decoded".into(), "it may be damaged; save it again")))
}

/// Parses the bytes of a file, and names it in any error.
pub(crate) fn read<T>(
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
) -> Result<T, ShapeError> {
    let attempt = || {
        let (file, mut bytes) = (std::fs::File::open(path).map_err(unreadable)?, Vec::new());
        match file.metadata().map_err(unreadable)? {
            about if !about.is_file() => Err(("it is not a plain file".to_string(), "name a file")),
            about if about.len() > MAX_BYTES => Err(too_large()),
            _ => file.take(MAX_BYTES).read_to_end(&mut bytes).map_err(unreadable),
        }?;
        contained(|| parse(&bytes))
    };
    attempt().map_err(|fault| blame(path, fault))
}

/// [`read`], unless some bytes are `attached` in place of the file.
pub(crate) fn take_or_read<T>(
    attached: Option<&[u8]>,
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
) -> Result<T, ShapeError> {
    match attached {
        Some(bytes) => contained(|| parse(bytes)).map_err(|fault| blame(path, fault)),
        None => read(path, parse),
    }
}

/// The metres in a unit of length, as files spell it.
pub(crate) fn metres(unit: &str) -> Option<f64> {
    let unit = unit.trim().to_lowercase().replace("metre", "meter");
    let unit = unit.replace(['µ', 'μ'], "u").replace("\\u00b5", "u").replace("\\u03bc", "u");
    Some(match unit.strip_suffix('s').unwrap_or(&unit) {
        "m" | "meter" => 1.0,
        "cm" | "centimeter" => 1e-2,
        "mm" | "millimeter" => 1e-3,
        "um" | "micron" | "micrometer" => 1e-6,
        "nm" | "nanometer" => 1e-9,
        "å" | "\\u00c5" | "angstrom" => 1e-10,
        "pm" | "picometer" => 1e-12,
        "in" | "inch" | "inche" => 0.0254,
        "ft" | "foot" | "feet" => 0.3048,
        _ => return None,
    })
}
