use piola_core::prelude::*;

use crate::split_energy::{RUBBER, SplitEnergy, Volumetric};

super::elastic::isotropic_material! {
    /// Hooke's law in the Green strain `E`, for large rotation at small strain:
    /// `W = μ E:E + λ/2 (tr E)²`. It is unstable in strong compression.
    SaintVenantKirchhoff
}

impl super::Material for SaintVenantKirchhoff {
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
    (f.transpose() * f - Matrix::identity()) * 0.5
}
