use piola_core::prelude::*;

use super::rubber::{direction, first_invariant, rubber_material, shrinkage};
use crate::split_energy::SplitEnergy;

rubber_material! {
    /// Tissue with fibres that carry only tension: `W = c10 (Ī1 - 3) + k1/2k2 Σ (exp(k2 E²) - 1)`,
    /// where a family has `E = max(0, kappa (Ī1 - 3) + (1 - 3 kappa) (Ī4 - 1))`.
    HolzapfelGasserOgden {
        /// Half the shear modulus of the matrix.
        c10: Number,
        /// The stiffness of the fibres.
        k1: Number,
        /// How fast they stiffen.
        k2: Number,
        /// Their dispersion, from 0 (aligned, the default) to 1/3 (isotropic).
        #[serde(default = "super::rubber::zero")]
        kappa: Number,
        /// The direction of each family, of any length, which may vary with `X`, `Y` and `Z`.
        fibres: Vec<Vec<Number>>,
    }
}

impl HolzapfelGasserOgden {
    fn terms(&self, f: Matrix, reader: Reader<'_>) -> Result<SplitEnergy> {
        let c10 = reader.positive_property("c10", &self.c10, Dimension::STRESS)?;
        let k1 = reader.positive_property("k1", &self.k1, Dimension::STRESS)?;
        let k2 = reader.positive_property("k2", &self.k2, Dimension::NONE)?;
        let kappa = reader.property(&self.kappa, Dimension::NONE)?;
        if let Some(kappa) = kappa.nominal().as_constant() {
            reader.within("kappa", &kappa.into(), 0.0..=1.0 / 3.0 + 1e-9)?;
        }
        if self.fibres.is_empty() {
            return Err(reader
                .error("there are no fibres", "list a direction, like [[1, 0, 0]]")
                .near("fibres"));
        }
        let spread = first_invariant(f) - 3.0;
        let mut energy = c10 * spread;
        for fibre in &self.fibres {
            let along = direction("fibres", fibre, reader)?;
            // As a change of length, so that it is exactly zero at rest.
            let moved = (f - Matrix::identity()) * along;
            let grown = moved.dot(along * 2.0 + moved) / along.dot(along);
            let strain = (kappa * spread
                + (1.0 - 3.0 * kappa) * ((1.0 + grown) * shrinkage(f) - 1.0))
                .max(0.0);
            energy += k1 / (2.0 * k2) * (k2 * strain * strain).exp_m1();
        }
        self.with_volume(energy, f, 2.0 * c10, reader)
    }
}
