//! Why a shape or a selector cannot be used.

use piola_expr::FormulaError;

/// Why a shape or a selector cannot be used.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ShapeError {
    /// One of its numbers is wrong.
    #[error(transparent)]
    Formula(#[from] FormulaError),
    /// The numbers do not make a shape.
    #[error("{message}")]
    Invalid {
        /// What is wrong.
        message: String,
        /// What to do about it.
        help: String,
        /// A word of the scene that marks the place.
        near: String,
    },
}

impl ShapeError {
    pub(crate) fn invalid(
        near: &str,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> ShapeError {
        ShapeError::Invalid { message: message.into(), help: help.into(), near: near.into() }
    }
}
