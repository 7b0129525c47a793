use piola_core::prelude::*;

use super::rubber::{first_invariant, rubber_material};
use crate::split_energy::SplitEnergy;

rubber_material! {
    /// The eight-chain model to five terms: `W = μ Σ cᵢ (Ī1ⁱ - 3ⁱ) / λm²ⁱ⁻²`.
    ArrudaBoyce {
        /// The shear modulus of chains that never lock.
        mu: Number,
        /// The stretch at which a chain locks.
        lambda_m: Number,
    }
}

impl ArrudaBoyce {
    fn terms(&self, f: Matrix, reader: Reader<'_>) -> Result<SplitEnergy> {
        let mu = reader.positive_property("mu", &self.mu, Dimension::STRESS)?;
        let locking = reader.positive_property("lambda_m", &self.lambda_m, Dimension::NONE)?;
        let (mut shape, mut shear) = (Expr::zero(), Expr::zero());
        for (factor, order) in SERIES.into_iter().zip(1..) {
            let (term, power) =
                (mu * factor * locking.pow(f64::from(2 - 2 * order)), f64::from(order));
            shape += term * (first_invariant(f).pow(power) - 3f64.powi(order));
            shear += term * 2.0 * power * 3f64.powi(order - 1);
        }
        self.with_volume(shape, f, shear, reader)
    }
}

/// From the series of the inverse Langevin function.
const SERIES: [f64; 5] = [1.0 / 2.0, 1.0 / 20.0, 11.0 / 1050.0, 19.0 / 7000.0, 519.0 / 673_750.0];
