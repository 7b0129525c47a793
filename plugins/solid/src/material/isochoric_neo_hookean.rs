use piola_core::prelude::*;

use super::rubber::{first_invariant, rubber_material};
use crate::split_energy::SplitEnergy;

rubber_material! {
    /// Rubber up to a strain of about a half: `W = μ/2 (Ī1 - 3)`.
    IsochoricNeoHookean {
        /// The shear modulus.
        mu: Number,
    }
}

impl IsochoricNeoHookean {
    fn terms(&self, f: Matrix, reader: Reader<'_>) -> Result<SplitEnergy> {
        let mu = reader.positive_property("mu", &self.mu, Dimension::STRESS)?;
        self.with_volume(mu / 2.0 * (first_invariant(f) - 3.0), f, mu, reader)
    }
}
