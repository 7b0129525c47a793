use piola_core::prelude::*;

use super::rubber::{first_invariant, rubber_material};

rubber_material! {
    /// Rubber up to a strain of about a half: `W = μ/2 (Ī1 - 3)`.
    IsochoricNeoHookean {
        /// The shear modulus.
        mu: Number,
    }
}

impl super::Material for IsochoricNeoHookean {
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr> {
        let mu = reader.positive_property("mu", &self.mu, Dimension::STRESS)?;
        Ok(mu / 2.0 * (first_invariant(f) - 3.0) + self.of_volume(f, mu, reader)?)
    }
}
