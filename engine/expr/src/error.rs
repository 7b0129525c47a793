//! The error of a formula.

use std::ops::Range;

/// Why a number of a scene cannot be used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct FormulaError {
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub help: String,
    /// The formula at fault, which may be a parameter's, and the bytes at fault in it.
    pub excerpt: Option<(String, Range<usize>)>,
}

impl FormulaError {
    pub(crate) fn new(message: impl Into<String>, help: impl Into<String>) -> FormulaError {
        FormulaError { message: message.into(), help: help.into(), excerpt: None }
    }

    /// Adds the place, unless a more precise one is known.
    pub(crate) fn within(mut self, text: &str, range: Range<usize>) -> FormulaError {
        self.excerpt.get_or_insert_with(|| (text.to_string(), range));
        self
    }
}
