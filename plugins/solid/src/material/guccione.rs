use piola_core::prelude::*;

use super::rubber::{direction, rubber_material, shrinkage};
use crate::split_energy::SplitEnergy;

rubber_material! {
    /// Heart muscle: `W = c/2 (exp(Q) - 1)`, where `Q` sums the squares of the Green strain of the change of shape:
    /// `bf` times that along the fibre, `bt` times those across it, and `bfs` times the shears between the two.
    Guccione {
        /// The scale of the stress.
        c: Number,
        /// The exponent along the fibre.
        bf: Number,
        /// That across it.
        bt: Number,
        /// That of the shear along it.
        bfs: Number,
        /// Its direction, of any length, which may vary with `X`, `Y` and `Z`.
        fibre: Vec<Number>,
    }
}

impl Guccione {
    fn terms(&self, f: Matrix, reader: Reader<'_>) -> Result<SplitEnergy> {
        let c = reader.positive_property("c", &self.c, Dimension::STRESS)?;
        let exponent = |name, number| reader.positive_property(name, number, Dimension::NONE);
        let (bf, bt, bfs) =
            (exponent("bf", &self.bf)?, exponent("bt", &self.bt)?, exponent("bfs", &self.bfs)?);
        let fibre = direction("fibre", &self.fibre, reader)?;
        let fibre = fibre * (1.0 / fibre.length());
        let strain = (f.transpose() * f * shrinkage(f) - Matrix::identity()) * 0.5;
        let (image, along) = (strain * fibre, fibre.dot(strain * fibre).pow(2.0));
        let shears = 2.0 * (image.dot(image) - along);
        let exponent = bf * along + bfs * shears + bt * (strain.contract(strain) - along - shears);
        self.with_volume(c / 2.0 * exponent.exp_m1(), f, c * bt.min(bfs) / 2.0, reader)
    }
}
