use piola_core::prelude::*;

use super::rubber::{first_invariant, rubber_material};
use crate::split_energy::SplitEnergy;

rubber_material! {
    /// Filled rubber and silicone: `W = c10 x + c20 x² + c30 x³` with `x = Ī1 - 3`.
    Yeoh {
        /// Half the shear modulus.
        c10: Number,
        /// The constant of the square; zero by default.
        #[serde(default = "super::rubber::zero")]
        c20: Number,
        /// The constant of the cube; zero by default.
        #[serde(default = "super::rubber::zero")]
        c30: Number,
    }
}

impl Yeoh {
    fn terms(&self, f: Matrix, reader: Reader<'_>) -> Result<SplitEnergy> {
        let c10 = reader.positive_property("c10", &self.c10, Dimension::STRESS)?;
        let c20 = reader.property(&self.c20, Dimension::STRESS)?;
        let c30 = reader.property(&self.c30, Dimension::STRESS)?;
        let x = first_invariant(f) - 3.0;
        self.with_volume(x * (c10 + x * (c20 + x * c30)), f, 2.0 * c10, reader)
    }
}
