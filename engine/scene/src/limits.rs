//! The limits on a scene file, which keep reading it quick and its errors clear.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use piola_base::{Error, Result};

/// The largest scene file, in bytes.
const MAX_BYTES: u64 = 4 << 20;

/// The deepest nesting of brackets.
pub(crate) const MAX_DEPTH: usize = 64;

/// The text of a scene file.
pub fn read_scene(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let read =
        std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    let name = path.display();
    if let Err(error) = read {
        let help = "check the path, or write an example with `piola new`";
        return Err(Error::input(format!("cannot read the scene {name}: {error}"), help));
    }
    if bytes.len() as u64 > MAX_BYTES {
        let message =
            format!("{name} is larger than the limit of {} MiB for a scene", MAX_BYTES >> 20);
        return Err(Error::input(message, "keep long lists of points in files of their own"));
    }
    if bytes.starts_with(&[0xff, 0xfe]) || bytes.starts_with(&[0xfe, 0xff]) || bytes.contains(&0) {
        return Err(Error::input(
            format!("{name} is UTF-16 or binary"),
            "save the scene as UTF-8 text",
        ));
    }
    if bytes.iter().all(u8::is_ascii_whitespace) {
        return Err(Error::input(format!("{name} is empty"), "write an example with `piola new`"));
    }
    // Old Mac line ends would let the first comment run to the end of the file.
    if !bytes.contains(&b'\n') {
        bytes.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    String::from_utf8(bytes).map_err(|error| {
        let line = 1 + error.as_bytes()[..error.utf8_error().valid_up_to()]
            .iter()
            .filter(|&&b| b == b'\n')
            .count();
        Error::input(
            format!("{name}:{line}: this line is not UTF-8"),
            "save the scene as UTF-8 text",
        )
    })
}

/// The first bracket that lies deeper than [`MAX_DEPTH`], outside strings and comments.
pub(crate) fn too_deep(text: &str) -> Option<Range<usize>> {
    let (bytes, mut depth, mut at) = (text.as_bytes(), 0usize, 0);
    let until = |from: usize, end: &str| {
        text[from..].find(end).map_or(text.len(), |k| from + k + end.len())
    };
    while at < bytes.len() {
        at = match bytes[at..] {
            [b'/', b'/', ..] => until(at, "\n"),
            [b'/', b'*', ..] => until(at + 2, "*/"),
            [b'"', ..] => {
                let mut end = at + 1;
                while end < bytes.len() && bytes[end] != b'"' {
                    end += 1 + usize::from(bytes[end] == b'\\');
                }
                end + 1
            }
            [b'(' | b'[' | b'{', ..] if depth == MAX_DEPTH => return Some(at..at + 1),
            [b'(' | b'[' | b'{', ..] => (at + 1, depth += 1).0,
            [b')' | b']' | b'}', ..] => (at + 1, depth = depth.saturating_sub(1)).0,
            _ => at + 1,
        };
    }
    None
}
