//! Carrying a large bulk modulus as a pressure field, in the manner of an augmented Lagrangian.
//!
//! The lattice then works with a bulk modulus of a few shear moduli, so its steps do not grow with the true one and its
//! nodes do not lock. The spline model finds the pressure.

use piola_core::Uniform;
use piola_core::prelude::*;

use crate::split_energy::SplitEnergy;

/// The bulk modulus that stays in the material, over the shear modulus.
const KEPT: f64 = 6.0;
/// One that is less than this many times that stays whole.
const LEAST_EXCESS: f64 = 1.5;
/// The lattice keeps at least this many times the largest pressure, which its waves must outrun.
const OVER_PRESSURE: f64 = 3.0;
/// A ratio that no material has.
pub(crate) const UNLIMITED: f64 = 1e12;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PressureField {
    /// For each phase, the stress that the rest of its bulk modulus has, or its pore pressure, in the lattice's unit.
    pub field: Field,
    /// The most that the lattice keeps, over the shear modulus.
    pub limit: Uniform,
}

/// Whether an energy is worth splitting, where its symbols have these values.
pub(crate) fn is_stiff(split: &SplitEnergy, values: impl Fn(piola_expr::Symbol) -> f64) -> bool {
    split.most_kept.is_some()
        || (split.exact_bulk() / split.shear).evaluate(values) > LEAST_EXCESS * KEPT
}

/// The [`PressureField::limit`] for the largest stress of the field over the shear modulus.
pub(crate) fn limit_for(stress: f64) -> f64 {
    KEPT.max(OVER_PRESSURE * stress)
}

fn kept(split: &SplitEnergy) -> Expr {
    split
        .most_kept
        .into_iter()
        .fold((KEPT * split.shear).min(split.exact_bulk() / LEAST_EXCESS), Expr::min)
}

/// The energy where the rest of the bulk modulus has some stress, and the strain that goes with that stress.
pub(crate) fn augmented(split: &SplitEnergy, stress: Expr) -> (Expr, Expr) {
    let strain = split.strain_at(stress / (split.exact_bulk() - kept(split)));
    (split.with_bulk(kept(split)) + stress * split.strain(), strain)
}

/// The further modulus with which the splines must resist a volume that the pressure does not account for, under a deviatoric stress.
/// With less, a rubber that is stretched threefold both ways would wrinkle between the splines of its pressure. One that is stretched
/// one way needs none, and would lock at its corners, so the Lode angle weighs the stress.
pub(crate) fn bracing(split: &SplitEnergy, deviator: Matrix) -> Expr {
    if split.most_kept.is_some() {
        return Expr::zero();
    }
    let square = deviator.contract(deviator);
    let size = square.sqrt().max(split.shear);
    let biaxial = (0.5 * (square - 54f64.sqrt() * deviator.determinant() / size)).max(0.0).sqrt();
    (OVER_PRESSURE * biaxial - kept(split)).min((split.exact_bulk() - kept(split)) / 3.0).max(0.0)
}

impl PressureField {
    /// One that is zero, with all of the bulk modulus in the material.
    pub fn new(phases: usize, engine: &mut Engine) -> PressureField {
        let field = engine.scratch_field("pressure", Domain::NODES, phases);
        PressureField { field, limit: engine.scratch_uniform(UNLIMITED) }
    }

    /// The energy that the lattice has for a phase. `unit` is that of its stress.
    pub fn energy(&self, phase: usize, split: &SplitEnergy, unit: f64) -> Expr {
        let bulk = split.finite_bulk().min(self.limit.expr() * split.shear);
        // Between the splines of the pressure, the volume of a body that flows is too rough for more.
        let bulk = split
            .most_kept
            .map_or(bulk, |_| self.limit.expr().less(0.5 * UNLIMITED).select(kept(split), bulk));
        let (rest, stress) = (split.exact_bulk() - kept(split), self.field.row(phase) * unit);
        let stress = stress * ((split.exact_bulk() - bulk) / rest);
        split.with_bulk(bulk)
            + stress * (split.strain() - 0.5 * self.field.row(phase) * (unit / rest))
    }
}
