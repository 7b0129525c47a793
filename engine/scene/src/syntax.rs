//! Reading a piece of RON, with errors in the user's terms.

use piola_expr::suggest;
use ron::error::{Position, SpannedError};
use ron::extensions::Extensions;

use crate::limits::MAX_DEPTH;
use piola_base::Error;
use piola_base::SourceMap;

/// Reads a value in which `Some` may be left out.
pub(crate) fn from_ron<'a, T: serde::Deserialize<'a>>(text: &'a str) -> Result<T, SpannedError> {
    let options = ron::Options::default().with_default_extension(Extensions::IMPLICIT_SOME);
    options.with_recursion_limit(4 * MAX_DEPTH).from_str(text)
}

fn offset(text: &str, position: Position) -> usize {
    let line: usize =
        text.split_inclusive('\n').take(position.line.saturating_sub(1)).map(str::len).sum();
    text[line..]
        .char_indices()
        .nth(position.col.saturating_sub(1))
        .map_or(text.len(), |c| line + c.0)
}

/// The error for a fault in `piece`, a slice of the map's text.
pub(crate) fn explain(map: &SourceMap, piece: &str, fault: SpannedError) -> Error {
    use ron::Error::*;
    let names = |found: &str, expected: &[&'static str]| match expected {
        [] => "it takes none".to_string(),
        _ => suggest(found, expected.iter().copied()),
    };
    let (message, help) = match &fault.code {
        NoSuchStructField { expected, found, .. } => {
            (format!("unknown field `{found}`"), names(found, expected))
        }
        NoSuchEnumVariant { expected, found, .. } => {
            (format!("unknown name `{found}`"), names(found, expected))
        }
        MissingStructField { field, .. } => {
            (format!("the field `{field}` is missing"), format!("add `{field}: …`"))
        }
        DuplicateStructField { field, .. } => {
            (format!("the field `{field}` is given twice"), "keep one".into())
        }
        other => {
            let help = match other {
                ExpectedComma | ExpectedArrayEnd | ExpectedMapEnd | ExpectedStructLikeEnd => {
                    "look for a missing comma or bracket just before this; a formula needs double quotes"
                }
                ExpectedArray => "write a list or a vector in square brackets, like [0, 1]",
                ExpectedString => "write names and paths in double quotes",
                InvalidEscape(_) => "write a path with / or with doubled backslashes",
                ExpectedIdentifier | ExpectedNamedStructLike(_) | ExpectedStructLike => {
                    "write the fields in round brackets as `name: value`"
                }
                InvalidValueForType { .. } => {
                    "a formula, a unit or a parameter needs double quotes"
                }
                _ => "compare with an example from `piola new`",
            };
            let mut message = other.to_string();
            if let Some(first) = message.get_mut(..1) {
                first.make_ascii_lowercase();
            }
            (message, help.to_string())
        }
    };
    let base = map.span_of(piece).start;
    let [start, end] = [fault.span.start, fault.span.end].map(|position| offset(piece, position));
    let start = end - piece[start.min(end)..end].trim_start().len();
    map.place(Error::input(message, help), base + start..base + end)
}
