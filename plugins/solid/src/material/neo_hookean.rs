use piola_core::prelude::*;

super::elastic::isotropic_material! {
    /// Compressible rubber: `W = μ/2 (|F|² - 3) - (μ + λ/2) ln J + λ/4 (J² - 1)`.
    NeoHookean
}

impl super::Material for NeoHookean {
    fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr> {
        let ((mu, lambda), j) = (self.constants(reader)?, f.determinant());
        Ok(mu / 2.0 * (f.contract(f) - 3.0) - (mu + lambda / 2.0) * j.ln()
            + lambda / 4.0 * (j * j - 1.0))
    }
}
