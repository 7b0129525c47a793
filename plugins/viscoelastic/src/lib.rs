//! A finite-strain Prony series over any material, as a plugin.
//!
//! This is Simo's model. Each term filters the history of the material's stress from its change of
//! shape. Over one interval that history enters the energy as a term that is linear in `C̄`, so the
//! engine gets the stress and its tangent as it does for any material.

mod history;

use piola_core::prelude::*;
use piola_solid::{Inelastic, MaterialPoint, RegisterInelastic};
use serde::Deserialize;

const MOST_TERMS: usize = 8;

/// Makes a body or a region viscoelastic. Its material is the relaxed one, and after a sudden change
/// of shape its stress is that times `1 + Σ weight exp(-t / time)`.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Prony {
    /// The modulus of each term over the relaxed one.
    pub weights: Vec<Number>,
    /// The relaxation time of each term.
    pub times: Vec<Number>,
}

impl Prony {
    /// The series with these weights and relaxation times.
    pub fn new<const N: usize>(weights: [f64; N], times: [f64; N]) -> Prony {
        Prony { weights: Number::list(weights), times: Number::list(times) }
    }

    fn terms(&self, reader: Reader<'_>) -> Result<Vec<[Expr; 2]>> {
        if self.weights.len() != self.times.len() || !(1..=MOST_TERMS).contains(&self.times.len()) {
            return Err(reader.error(
                format!("the lists do not make one to {MOST_TERMS} terms"),
                "give one time for each weight",
            ));
        }
        let term = |(weight, time)| {
            Ok([
                reader.positive_property("weights", weight, Dimension::NONE)?,
                reader.positive_property("times", time, Dimension::TIME)?,
            ])
        };
        self.weights.iter().zip(&self.times).map(term).collect()
    }
}

/// Relaxes the parts that have a [`Prony`] series.
#[derive(Clone, Copy, Debug, Default)]
pub struct ViscoelasticPlugin;

impl Plugin for ViscoelasticPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Prony);
        app.inelastic::<Prony>();
    }
}

impl Inelastic for Prony {
    const ACTS_ON_OTHER_MATERIALS: bool = true;

    fn apply(&self, point: &mut MaterialPoint, reader: Reader<'_>) -> Result {
        point.refuse_beside(&["Plasticity"], reader)?;
        let (terms, shape) = (self.terms(reader)?, point.isochoric_energy());
        match point.is_relaxed() {
            true => point.add_vibration(|frequency| history::vibration(shape, &terms, frequency)),
            false => history::relax(point, &terms, reader.is_static()),
        }
        Ok(())
    }
}
