use piola_core::prelude::*;

use crate::split_energy::{RUBBER, SplitEnergy, Volumetric};

super::elastic::isotropic_material! {
    /// Compressible rubber: `W = μ/2 (|F|² - 3) - (μ + λ/2) ln J + λ/4 (J² - 1)`.
    NeoHookean
}

impl super::Material for NeoHookean {
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr> {
        let ((mu, lambda), j) = (self.constants(reader)?, f.determinant());
        let lambda = lambda.unwrap_or(RUBBER * mu);
        Ok(mu / 2.0 * (f.contract(f) - 3.0) - (mu + lambda / 2.0) * j.ln()
            + lambda / 4.0 * (j * j - 1.0))
    }

    fn split(&self, f: Matrix, reader: Reader<'_>) -> Result<Option<SplitEnergy>> {
        let ((mu, lambda), j) = (self.constants(reader)?, f.determinant());
        let rest = mu / 2.0 * (f.contract(f) - 3.0) - mu * j.ln();
        Ok(Some(SplitEnergy::new(rest, mu, lambda, Volumetric::SimoTaylor, j)))
    }
}
