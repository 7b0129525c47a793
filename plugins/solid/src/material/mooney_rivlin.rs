use piola_core::prelude::*;

use super::rubber::{first_invariant, rubber_material, second_invariant};
use crate::split_energy::SplitEnergy;

rubber_material! {
    /// `W = c10 (Ī1 - 3) + c01 (Ī2 - 3)`, with a shear modulus of `2 (c10 + c01)`.
    MooneyRivlin {
        /// The constant of the first invariant.
        c10: Number,
        /// The constant of the second.
        c01: Number,
    }
}

impl MooneyRivlin {
    fn terms(&self, f: Matrix, reader: Reader<'_>) -> Result<SplitEnergy> {
        let c10 = reader.property(&self.c10, Dimension::STRESS)?;
        let c01 = reader.property(&self.c01, Dimension::STRESS)?;
        let shape = c10 * (first_invariant(f) - 3.0) + c01 * (second_invariant(f) - 3.0);
        self.with_volume(shape, f, 2.0 * (c10 + c01), reader)
    }
}
