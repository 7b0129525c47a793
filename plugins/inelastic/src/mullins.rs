//! The softening of rubber after it has been stretched, after Ogden and Roxburgh.

use std::f64::consts::FRAC_2_SQRT_PI;

use piola_core::prelude::*;
use piola_solid::{Inelastic, MaterialPoint, RegisterInelastic};
use serde::Deserialize;

/// Softens a rubber below the largest energy `Wm` of a change of shape that it has had. Its stress from a change of shape is then
/// that of its material times `1 - erf((Wm - W) / (m + beta Wm)) / r`.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Mullins {
    /// Above 1. It loses at most one part in this of its stiffness.
    pub r: Number,
    /// The energy per volume over which it softens.
    pub m: Number,
    /// What that grows by with the largest energy; zero by default.
    #[serde(default)]
    pub beta: Option<Number>,
}

impl Mullins {
    /// The softening with these constants.
    pub fn new(r: impl Into<Number>, m: impl Into<Number>, beta: impl Into<Number>) -> Mullins {
        Mullins { r: r.into(), m: m.into(), beta: Some(beta.into()) }
    }
}

/// Softens the parts that have [`Mullins`].
#[derive(Clone, Copy, Debug, Default)]
pub struct MullinsPlugin;

impl Plugin for MullinsPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Mullins);
        app.inelastic::<Mullins>().let_replace::<Mullins>();
    }
}

/// The error function of a number that is not negative, within 3e-7: formula 7.1.28 of Abramowitz and Stegun.
fn erf(x: Expr) -> Expr {
    const TERMS: [f64; 6] =
        [0.0705230784, 0.0422820123, 0.0092705272, 0.0001520143, 0.0002765672, 0.0000430638];
    let x = x.min(6.0);
    1.0 - (1.0 + TERMS.iter().rev().fold(Expr::zero(), |sum, &term| (sum + term) * x)).pow(-16.0)
}

/// Its integral from zero.
fn erf_integral(x: Expr) -> Expr {
    x * erf(x) + 0.5 * FRAC_2_SQRT_PI * (-x * x).exp_m1()
}

impl Inelastic for Mullins {
    fn apply(&self, point: &mut MaterialPoint, reader: Reader<'_>) -> Result {
        let (r, m) = (
            reader.property(&self.r, Dimension::NONE)?,
            reader.property(&self.m, Dimension::STRESS)?,
        );
        let beta = self
            .beta
            .as_ref()
            .map_or(Ok(Expr::zero()), |it| reader.property(it, Dimension::NONE))?;
        let [given_r, given_m, given_beta] = [r, m, beta].map(|it| it.nominal().as_constant());
        if let Some(r) = given_r.filter(|&r| r <= 1.0) {
            return Err(reader
                .error(format!("r is {r}, which would leave no stiffness"), "keep it above 1")
                .near("r"));
        } else if [given_m, given_beta].iter().flatten().any(|&it| it < 0.0)
            || (given_m, given_beta) == (Some(0.0), Some(0.0))
        {
            return Err(reader.error(
                "m and beta give no range of energy to soften over",
                "make one of them positive, and neither negative",
            ));
        }

        let (shape, [shear, _]) = (point.isochoric_energy(), point.moduli());
        let (energy, variables) =
            (MaterialPoint::exact(&[shape])[0], point.variables("mullins softening", 2));
        let (largest, softening) = (variables[0], variables[1]);
        point.update(largest, largest.before.max(energy));
        let range = (m + beta * largest.now).max(1e-12 * shear);
        let below = (largest.now - energy) / range;
        point.update(softening, erf(below) / r);
        point.add_energy(-softening.now * shape);

        let (lost, spared) =
            (range / r * erf_integral(largest.now / range), range / r * erf_integral(below));
        point.add_dissipated(lost);
        point.add_hidden(softening.now * energy + spared - lost);
        point.report(["softening", "softening"], Dimension::NONE, softening.now).range[0] = 0.0;
        Ok(())
    }
}
