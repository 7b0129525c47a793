//! Keeping a far stiffer material out of the cells that are mostly soft, in statics.
//!
//! The fractions of an interface spread over three cells, as the differences across it do. But a node
//! on the soft side moves with the soft material's shear, which any stiff share there would lock. So
//! the stiffness is gathered on the stiff side, and a filler that is only a little stiff takes its place.

use piola_core::prelude::*;

use crate::Mechanics;
use crate::softening::Stiffness;

/// Up to this ratio of the shear moduli, locking is no larger than the lattice's other errors.
const HARMLESS: f64 = 30.0;
/// The filler's moduli over the softest material's.
const FILLER: f64 = 10.0;
/// The fraction of a node that lies half a cell outside its material.
const OUTSIDE: f64 = 0.25;

/// What changes for one stiff phase.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sharpening {
    /// The factor on its energy. Over the nodes across an interface it keeps the sum of the fractions.
    pub factor: Expr,
    /// The share of the filler, and its energy in the scene's units.
    pub filler: [Expr; 2],
}

impl Sharpening {
    /// For each phase, from its stiffness in the unit `stress` and its fraction.
    pub fn all(
        phases: &[Option<Stiffness>],
        fractions: &[Expr],
        stress: f64,
    ) -> Vec<Option<Sharpening>> {
        let moduli = phases.iter().flatten().map(|phase| phase.moduli);
        let softest = moduli.min_by(|a, b| a[1].total_cmp(&b[1])).unwrap_or_default();
        let sharpen = |(phase, &fraction): (&Option<Stiffness>, &Expr)| {
            let [along, across] = phase.as_ref()?.moduli;
            let blend =
                Some(1.0 - (HARMLESS * softest[1] / across).powi(2)).filter(|&it| it > 0.0)?;
            let within = ((fraction - OUTSIDE) / (1.0 - 2.0 * OUTSIDE)).max(0.0).min(1.0);
            let excess = (within / fraction.max(OUTSIDE) - 1.0) * blend;
            let (mu, f) = (FILLER * softest[1], Mechanics::deformation_gradient());
            let lambda = ((FILLER * softest[0]).min(along) - 2.0 * mu).max(0.0);
            let energy = mu * (0.5 * (f.contract(f) - 3.0) - f.determinant().ln())
                + 0.5 * lambda * (f.determinant() - 1.0).pow(2.0);
            Some(Sharpening { factor: 1.0 + excess, filler: [(-excess).max(0.0), energy * stress] })
        };
        phases.iter().zip(fractions).map(sharpen).collect()
    }

    /// The stress of the true material, from that of its law at a gradient of the sharpened one. They
    /// have the same strain along the interface, and the same traction across it.
    pub fn true_stress(&self, of_law: Matrix, gradient: Matrix, normal: Vector) -> Matrix {
        let f = Matrix::identity() + gradient;
        let traction = f.inverse() * (of_law * normal) * (self.factor - 1.0);
        let across =
            traction.outer(normal) + normal.outer(traction - normal * traction.dot(normal));
        of_law + f * across
    }
}
