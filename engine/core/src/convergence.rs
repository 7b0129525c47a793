//! How far a body is from equilibrium.

use std::collections::BTreeMap;

use bevy_ecs::prelude::*;

/// How far each physics of a body is from its steady state. Present in static runs.
#[derive(Component, Clone, Debug)]
pub struct Convergence {
    tolerance: f64,
    /// The estimated error, and whether more steps would be of no use.
    pub(crate) errors: BTreeMap<String, (f64, bool)>,
    /// Whether the body has converged at its present load step, so that it only waits for others.
    pub(crate) is_reached: bool,
    /// Whether it counts as converged only together with the other bodies that have this.
    pub(crate) is_coupled: bool,
    /// The step at which it was last within the tolerance, unless it has left that since.
    pub(crate) within_at: Option<u64>,
}

impl Resource for Convergence {}

impl Convergence {
    pub(crate) fn new(tolerance: f64) -> Convergence {
        Convergence {
            tolerance,
            errors: BTreeMap::new(),
            is_reached: false,
            is_coupled: false,
            within_at: None,
        }
    }

    /// The relative error at which the run stops.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// States the relative error that a physics has left.
    pub fn report(&mut self, physics: &str, error: f64) {
        self.errors.insert(physics.into(), (error, false));
    }

    /// States an error that more steps will not reduce, and which may stand.
    pub fn accept(&mut self, physics: &str, error: f64) {
        self.errors.insert(physics.into(), (error, true));
    }

    /// States that the body acts on others that state so too. None of them stops before all have converged.
    pub fn couple(&mut self) {
        self.is_coupled = true;
    }

    /// The physics that have stated an error.
    pub fn physics(&self) -> impl Iterator<Item = &str> {
        self.errors.keys().map(String::as_str)
    }

    /// The largest error of the other physics that more steps can reduce.
    pub fn error_without(&self, physics: &[&str]) -> f64 {
        let others = self
            .errors
            .iter()
            .filter(|(name, entry)| !physics.contains(&name.as_str()) && !entry.1);
        others.map(|(_, entry)| entry.0).fold(0.0, f64::max)
    }

    /// The largest error that is left.
    pub fn error(&self) -> f64 {
        self.errors.values().map(|entry| entry.0).fold(0.0, f64::max)
    }

    pub(crate) fn is_within(&self, tolerance: f64) -> bool {
        self.errors.values().all(|&(error, stands)| stands || error <= tolerance)
    }

    /// How much of the way to the tolerance is done. The error falls about exponentially.
    pub(crate) fn progress(&self) -> f64 {
        (self.error().ln() / self.tolerance.ln()).clamp(0.0, 1.0)
    }

    pub(crate) fn reset(&mut self) {
        self.errors.values_mut().for_each(|entry| *entry = (1.0, false));
        (self.is_reached, self.within_at) = (false, None);
    }
}
