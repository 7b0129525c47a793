//! An energy whose stiffness against a change of volume stands apart.

use piola_core::prelude::*;
use serde::Deserialize;

/// The bulk modulus of an incompressible material over its shear modulus, where the lattice must bear it
/// alone: that of real rubber.
pub(crate) const RUBBER: f64 = 2000.0;
/// The same where a pressure is an unknown. It keeps that of a sealed body determinate.
const INCOMPRESSIBLE: f64 = 1e9;

/// What a run says if the lattice must bear an incompressible material alone.
pub(crate) fn finite_bulk_warning() -> String {
    format!(
        "with no correction, a Poisson's ratio of 0.5 is taken as a bulk modulus of {RUBBER} shear moduli, which is slow and may lock; check the result on a finer lattice"
    )
}

/// The energy of a change of volume `J`, for the bulk modulus `κ`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Explain)]
#[non_exhaustive]
pub enum Volumetric {
    /// `κ/4 (J² - 1 - 2 ln J)`, which is convex and resists any crushing.
    #[default]
    SimoTaylor,
    /// `κ/2 (J - 1)²`.
    Quadratic,
    /// `κ/2 (ln J)²`.
    Logarithmic,
}

/// An energy as a [`Volumetric`] term and the rest. A static run can then carry a large bulk modulus as a pressure.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SplitEnergy {
    /// The rest.
    pub rest: Expr,
    /// The shear modulus at rest.
    pub shear: Expr,
    /// The modulus `κ` of the term; none if it is infinite.
    pub bulk: Option<Expr>,
    /// Its form.
    pub form: Volumetric,
    /// Its `J`.
    pub volume: Expr,
    /// The most of the modulus that may stay in the material, if it flows. More would lock.
    pub(crate) most_kept: Option<Expr>,
}

impl SplitEnergy {
    /// An energy from those five.
    pub fn new(
        rest: Expr,
        shear: Expr,
        bulk: Option<Expr>,
        form: Volumetric,
        volume: Expr,
    ) -> SplitEnergy {
        SplitEnergy { rest, shear, bulk, form, volume, most_kept: None }
    }

    /// All of it. An infinite modulus is taken as 2000 shear moduli.
    pub fn whole(&self) -> Expr {
        self.with_bulk(self.finite_bulk())
    }

    /// The modulus that this has.
    pub fn finite_bulk(&self) -> Expr {
        self.bulk.unwrap_or(RUBBER * self.shear)
    }

    pub(crate) fn exact_bulk(&self) -> Expr {
        self.bulk.unwrap_or(INCOMPRESSIBLE * self.shear)
    }

    pub(crate) fn with_bulk(&self, bulk: Expr) -> Expr {
        let j = self.volume;
        self.rest
            + match self.form {
                Volumetric::SimoTaylor => bulk / 4.0 * (j * j - 1.0 - 2.0 * j.ln()),
                Volumetric::Quadratic => bulk / 2.0 * (j - 1.0).pow(2.0),
                Volumetric::Logarithmic => bulk / 2.0 * j.ln().pow(2.0),
            }
    }

    /// The strain that a pressure does work on.
    pub(crate) fn strain(&self) -> Expr {
        if self.form == Volumetric::Logarithmic { self.volume.ln() } else { self.volume - 1.0 }
    }

    /// That strain where the term has this stress over its modulus.
    pub(crate) fn strain_at(&self, stress: Expr) -> Expr {
        match self.form {
            Volumetric::SimoTaylor => {
                stress + stress * stress / (1.0 + (1.0 + stress * stress).sqrt())
            }
            _ => stress,
        }
    }
}
