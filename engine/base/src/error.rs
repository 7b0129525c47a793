//! The one error type, which says what went wrong, where, and what to do.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use piola_expr::FormulaError;
use piola_geometry::ShapeError;

/// A result whose error is an [`Error`].
pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// What a system that can fail returns. An [`Error`] converts with `?` or `into`.
pub type Outcome = bevy_ecs::error::Result;

/// Who is at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The scene, an option or a plugin. Nothing has run.
    Input,
    /// The run: it diverged, did not converge, or lost its device or its disk.
    Run,
}

/// A place in a scene file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Location {
    /// The file, as the user named it.
    pub file: String,
    /// Its whole text.
    pub text: Arc<str>,
    /// The bytes at fault.
    pub span: Range<usize>,
}

impl Location {
    /// The line and the column where the fault starts, counted from 1.
    pub fn line_and_column(&self) -> (usize, usize) {
        let before = &self.text[..self.span.start];
        let line = before.rsplit('\n').next().unwrap_or_default();
        (before.matches('\n').count() + 1, line.chars().count() + 1)
    }
}

/// What went wrong, where, and what to do about it.
#[derive(Clone, Debug)]
pub struct Error(pub(crate) Box<Details>);

#[derive(Clone, Debug)]
pub(crate) struct Details {
    kind: ErrorKind,
    message: String,
    help: String,
    pub entity: Option<String>,
    /// A component of the entity; with no entity, a section of the scene.
    pub part: Option<String>,
    /// Text to look for there, and the bytes at fault within it.
    pub near: Option<(String, Range<usize>)>,
    pub location: Option<Location>,
}

impl Error {
    fn new(kind: ErrorKind, message: String, help: String) -> Error {
        let (entity, part, near, location) = (None, None, None, None);
        Error(Box::new(Details { kind, message, help, entity, part, near, location }))
    }

    /// Bad input, and its remedy.
    pub fn input(message: impl Into<String>, help: impl Into<String>) -> Error {
        Error::new(ErrorKind::Input, message.into(), help.into())
    }

    /// A failed run, and its remedy.
    pub fn run(message: impl Into<String>, help: impl Into<String>) -> Error {
        Error::new(ErrorKind::Run, message.into(), help.into())
    }

    /// Blames an entity.
    pub fn of_entity(mut self, name: &str) -> Error {
        self.0.entity = Some(name.to_string());
        self
    }

    /// Blames a body, unless an entity is blamed already.
    pub fn of_body(mut self, name: &str) -> Error {
        self.0.entity.get_or_insert_with(|| name.to_string());
        self
    }

    /// Blames a component of the entity or, with no entity, a section of the scene.
    pub fn of_part(mut self, name: &str) -> Error {
        self.0.part = Some(name.to_string());
        self
    }

    /// Points at a word within what is blamed, unless a more precise place is known.
    pub fn near(mut self, word: &str) -> Error {
        self.0.near.get_or_insert_with(|| (word.to_string(), 0..word.len()));
        self
    }

    /// Says what was going on, such as the line of a script.
    pub fn during(mut self, activity: &str) -> Error {
        self.0.message = format!("{activity}: {}", self.message());
        (self.0.entity, self.0.part) = (None, None);
        self
    }

    /// Who is at fault.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// What went wrong, with the entity and component if they are known.
    pub fn message(&self) -> String {
        let message = &self.0.message;
        match (&self.0.entity, &self.0.part) {
            (Some(entity), Some(part)) => format!("{part} of {entity:?}: {message}"),
            (Some(entity), None) => format!("{entity:?}: {message}"),
            (None, Some(part)) => format!("{part}: {message}"),
            (None, None) => message.clone(),
        }
    }

    /// What to do about it.
    pub fn help(&self) -> &str {
        &self.0.help
    }

    /// The place in the scene file, if the fault lies in one.
    pub fn location(&self) -> Option<&Location> {
        self.0.location.as_ref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(location) = self.location() {
            let (line, column) = location.line_and_column();
            write!(f, "{}:{line}:{column}: ", location.file)?;
        }
        write!(f, "{}; {}", self.message(), self.help())
    }
}

impl std::error::Error for Error {}

impl From<FormulaError> for Error {
    fn from(error: FormulaError) -> Error {
        let mut converted = Error::input(error.message, error.help);
        converted.0.near = error.excerpt;
        converted
    }
}

impl From<ShapeError> for Error {
    fn from(error: ShapeError) -> Error {
        match error {
            ShapeError::Formula(error) => error.into(),
            ShapeError::Invalid { message, help, near } => Error::input(message, help).near(&near),
            other => Error::input(other.to_string(), "check the shape"),
        }
    }
}
