use piola_core::prelude::*;

use super::rubber::{first_invariant, rubber_material};
use crate::split_energy::SplitEnergy;

rubber_material! {
    /// Rubber whose chains lock: `W = -μ jm/2 ln(1 - (Ī1 - 3) / jm)`.
    Gent {
        /// The shear modulus.
        mu: Number,
        /// The value of `Ī1 - 3` at which it locks.
        jm: Number,
    }
}

impl Gent {
    fn terms(&self, f: Matrix, reader: Reader<'_>) -> Result<SplitEnergy> {
        let mu = reader.positive_property("mu", &self.mu, Dimension::STRESS)?;
        let jm = reader.positive_property("jm", &self.jm, Dimension::NONE)?;
        self.with_volume(-mu * jm / 2.0 * ((3.0 - first_invariant(f)) / jm).ln_1p(), f, mu, reader)
    }
}
