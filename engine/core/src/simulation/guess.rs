//! The earlier way to ask for a start from a coarser lattice.

#![allow(deprecated)]

use std::collections::BTreeMap;

use bevy_ecs::prelude::*;

use super::Simulation;
use crate::Result;

/// A request for a field from a coarser lattice. It is never filled in.
#[deprecated = "predict the state in the `Start` schedule"]
#[derive(Resource, Debug, Default)]
#[non_exhaustive]
pub struct Guess {
    /// The [`Observable`](crate::Observable) that it wants.
    pub field: String,
    /// Its components for each place in storage, or nothing.
    pub values: Vec<f32>,
    /// The [notes](crate::Report::notes) of the run that they come from.
    pub notes: BTreeMap<String, f64>,
}

impl Guess {
    /// Asks for a field.
    pub fn of(field: &str) -> Guess {
        Guess { field: field.into(), ..Guess::default() }
    }
}

impl Simulation {
    /// Sets up, and does what comes before the first step.
    #[deprecated = "the spline model predicts a static run"]
    pub fn start_from_coarser(&mut self, _again: &dyn Fn() -> Simulation) -> Result {
        self.predict()
    }
}
