use piola_core::prelude::*;

use crate::split_energy::{RUBBER, SplitEnergy, Volumetric};

super::elastic::isotropic_material! {
    /// Hooke's law in the small strain `ε`: `W = μ ε:ε + λ/2 (tr ε)²`. Rotations must be small too.
    LinearElastic
}

impl super::Material for LinearElastic {
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr> {
        let ((mu, lambda), strain) = (self.constants(reader)?, strain(f));
        let lambda = lambda.unwrap_or(RUBBER * mu);
        Ok(mu * strain.contract(strain) + lambda / 2.0 * strain.trace().pow(2.0))
    }

    fn split(&self, f: Matrix, reader: Reader<'_>) -> Result<Option<SplitEnergy>> {
        let ((mu, lambda), strain) = (self.constants(reader)?, strain(f));
        let rest = mu * strain.contract(strain);
        Ok(Some(SplitEnergy::new(rest, mu, lambda, Volumetric::Quadratic, 1.0 + strain.trace())))
    }
}

fn strain(f: Matrix) -> Matrix {
    (f + f.transpose()) * 0.5 - Matrix::identity()
}
