use piola_core::prelude::*;

super::elastic::isotropic_material! {
    /// Hooke's law in the small strain `ε`: `W = μ ε:ε + λ/2 (tr ε)²`. Rotations must be small too.
    LinearElastic
}

impl super::Material for LinearElastic {
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr> {
        let (mu, lambda) = self.constants(reader)?;
        let strain = (f + f.transpose()) * 0.5 - Matrix::identity();
        Ok(mu * strain.contract(strain) + lambda / 2.0 * strain.trace().pow(2.0))
    }
}
