use piola_core::prelude::*;

super::elastic::isotropic_material! {
    /// Hooke's law in the Green strain `E`, for large rotation at small strain:
    /// `W = μ E:E + λ/2 (tr E)²`. It is unstable in strong compression.
    SaintVenantKirchhoff
}

impl super::Material for SaintVenantKirchhoff {
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr> {
        let (mu, lambda) = self.constants(reader)?;
        let strain = (f.transpose() * f - Matrix::identity()) * 0.5;
        Ok(mu * strain.contract(strain) + lambda / 2.0 * strain.trace().pow(2.0))
    }
}
