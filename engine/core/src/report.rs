//! How a run stands.

use std::time::Instant;

use bevy_ecs::prelude::*;

use crate::Error;

/// The stage that a simulation has reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// Not set up yet.
    #[default]
    New,
    /// Set up, and not at its end.
    Running,
    /// At its end.
    Done,
    /// Set up and then closed with no step.
    Checked,
    /// Ended by an error.
    Failed,
    /// Ended early on request.
    Interrupted,
}

impl Status {
    /// The word for it in a summary.
    pub fn name(self) -> &'static str {
        match self {
            Status::New => "new",
            Status::Running => "running",
            Status::Done => "done",
            Status::Checked => "checked",
            Status::Failed => "failed",
            Status::Interrupted => "interrupted",
        }
    }
}

/// How a run stands, and what its user should know.
#[derive(Resource, Debug)]
pub struct Report {
    pub(crate) status: Status,
    pub(crate) error: Option<Error>,
    pub(crate) progress: f64,
    started: Instant,
    pub(crate) warnings: Vec<String>,
    pub(crate) settings: Vec<(String, f64)>,
    /// Whether the scene has several bodies, so that what is said of one must name it.
    pub(crate) names_bodies: bool,
}

impl Default for Report {
    fn default() -> Report {
        let (warnings, settings, started) = (Vec::new(), Vec::new(), Instant::now());
        Report {
            status: Status::New,
            error: None,
            progress: 0.0,
            started,
            warnings,
            settings,
            names_bodies: false,
        }
    }
}

impl Report {
    /// The stage reached.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The error that ended the run.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    /// An estimate of the share of the work that is done.
    pub fn progress(&self) -> f64 {
        self.progress
    }

    /// The wall time since the simulation was made.
    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// Ends the run at this sync.
    pub fn finish(&mut self) {
        self.status = Status::Done;
    }

    pub(crate) fn is_done(&self) -> bool {
        self.status == Status::Done
    }

    /// For warnings and notes about one body. They bear its name if the scene has several.
    pub fn about<'a>(&'a mut self, body: &'a str) -> BodyReport<'a> {
        BodyReport { name: self.names_bodies.then_some(body), report: self }
    }

    /// Tells the user, once, of something that may make the answer worse than they expect.
    pub fn warn(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if !self.warnings.contains(&warning) {
            tracing::warn!("{warning}");
            self.warnings.push(warning);
        }
    }

    /// The warnings so far.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Notes a numerical setting that was chosen for the user, in place of its earlier value.
    pub fn note(&mut self, name: &str, value: f64) {
        match self.settings.iter_mut().find(|setting| setting.0 == name) {
            Some(setting) => setting.1 = value,
            None => self.settings.push((name.to_string(), value)),
        }
    }

    /// The settings that were noted.
    pub fn notes(&self) -> impl Iterator<Item = (&str, f64)> {
        self.settings.iter().map(|(name, value)| (name.as_str(), *value))
    }
}

/// The part of a [`Report`] that is about one body.
#[derive(Debug)]
pub struct BodyReport<'a> {
    report: &'a mut Report,
    name: Option<&'a str>,
}

impl BodyReport<'_> {
    /// [`Report::warn`].
    pub fn warn(&mut self, warning: impl Into<String>) {
        let prefix = self.name.map(|name| format!("{name:?}: ")).unwrap_or_default();
        self.report.warn(prefix + &warning.into());
    }

    /// [`Report::note`], under `body.name`.
    pub fn note(&mut self, name: &str, value: f64) {
        let prefix = self.name.map(|body| format!("{body}.")).unwrap_or_default();
        self.report.note(&(prefix + name), value);
    }

    /// Blames the body for an error that blames no entity yet.
    pub fn blame(&self, error: Error) -> Error {
        self.name.into_iter().fold(error, Error::of_body)
    }
}
