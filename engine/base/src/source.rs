//! Finding the place in a scene file that an error is about.

use std::ops::Range;
use std::sync::Arc;

use crate::{Error, Location};

/// Where each part of a scene stands in its file.
#[derive(Clone, Debug)]
pub struct SourceMap {
    /// The file, as the user named it.
    pub file: String,
    /// Its whole text.
    pub text: Arc<str>,
    /// An entity, if any; a component or a section; and its bytes.
    pub parts: Vec<(Option<String>, String, Range<usize>)>,
}

impl SourceMap {
    /// The bytes of a slice of the text.
    pub fn span_of(&self, slice: &str) -> Range<usize> {
        let start = slice.as_ptr().addr() - self.text.as_ptr().addr();
        start..start + slice.len()
    }

    /// Points an error at some bytes of the text.
    pub fn place(&self, mut error: Error, span: Range<usize>) -> Error {
        error.0.location =
            Some(Location { file: self.file.clone(), text: self.text.clone(), span });
        error
    }

    /// Gives an error the place of what it blames.
    pub fn locate(&self, error: Error) -> Error {
        let details = &error.0;
        let blamed = self.parts.iter().find(|(entity, part, _)| {
            *entity == details.entity
                && details.part.as_ref().map_or(entity.is_some(), |name| name == part)
        });
        let Some((.., whole)) = blamed.filter(|_| details.location.is_none()) else { return error };
        let find = |within: &Range<usize>| {
            let ((text, range), haystack) = (details.near.as_ref()?, &self.text[within.clone()]);
            let quoted = haystack.find(&format!("\"{text}\"")).map(|at| at + 1);
            let start = within.start + quoted.or_else(|| find_word(haystack, text))?;
            Some(start + range.start..start + range.end)
        };
        // A formula may be at fault in the parameter that it reads.
        let parameters = self.parts.iter().find(|part| part.0.is_none() && part.1 == "parameters");
        let first_line = whole.start + self.text[whole.clone()].lines().next().map_or(0, str::len);
        let span = find(whole).or_else(|| find(&parameters?.2)).unwrap_or(whole.start..first_line);
        self.place(error, span)
    }
}

fn find_word(haystack: &str, word: &str) -> Option<usize> {
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    let stands_alone = |&at: &usize| {
        !haystack[..at].ends_with(in_word) && !haystack[at + word.len()..].starts_with(in_word)
    };
    haystack.match_indices(word).map(|found| found.0).find(stands_alone)
}
