//! Linear buckling: the multiples of the loads at which the tangent, with their stress and their own stiffness, is singular.

use glam::DVec3;
use piola_core::prelude::*;

use super::error::Motion;
use super::{Findings, Mode};
use crate::batch::State;
use crate::inverse::Inverse;
use crate::lanczos::{Pair, eigenpairs};
use crate::model::SplineModel;
use crate::problem::{Medium, Point};
use crate::sparse::Symmetric;
use crate::terms::whole_gradient;
use crate::vectors::{scaled, sum};

/// The change of the factor on the loads in a difference of the residual.
const NUDGE: f64 = 1e-5;
/// The most that the gradient and that factor change in a difference of the stress.
const PROBE: [f64; 2] = [1e-5, 0.1];
/// The tolerance of the unloaded state.
const UNLOADING: f64 = 1e-6;
/// A factor that would change the gradient by more than this in linear theory means nothing.
const MOST_SLOPE: f64 = 20.0;

impl SplineModel {
    /// How the unknowns change with the uniform `scale`, which has the value `now`.
    fn rates(&self, inverse: &Inverse, (scale, now): (Expr, f64)) -> Vec<f64> {
        let forces = |change: f64| {
            State { fields: &self.fields.with(scale, now + change), ..self.state() }.residual().0
        };
        scaled(&inverse.apply(&sum(&forces(-NUDGE), -1.0, &forces(NUDGE))), 0.5 / NUDGE)
    }

    /// The stiffness that the stress and the loads add for a unit of that uniform.
    fn initial_stress_matrix(&self, rates: &[f64], (scale, now): (Expr, f64)) -> Option<Symmetric> {
        let f = Matrix::identity() + whole_gradient(&self.system.space.grid);
        // Its second Piola stress does not answer a motion.
        let medium = |it: &Medium| Medium {
            stress: f * (f.inverse() * it.stress).map_all(Point::frozen),
            scalar: Some((Expr::zero(), 0.0)),
            ..it.clone()
        };
        let problem = self.with_media(medium);
        let (terms, probe) = (
            self.terms_of(|_| Some(problem.clone())),
            (PROBE[0] / self.slope(rates)).min(PROBE[1]),
        );
        let matrix = |change: f64| {
            let (unknowns, fields) = (
                &sum(&self.progress.unknowns, change, rates),
                &self.fields.with(scale, now + change),
            );
            State { terms: &terms, unknowns, fields, ..self.state() }.matrix(false)
        };
        let change = matrix(probe)?.plus(-1.0, &matrix(-probe)?);
        Some(Symmetric::zeros(self.system.pattern()?).plus(0.5 / probe, &change))
    }

    /// Up to `count` of the least values of the uniform `scale` at which the body buckles, in order. It must be in equilibrium
    /// where that has the value `now`. If it is not stable there, they are found about the state where that is zero.
    pub fn buckling(&self, count: usize, scale: Expr, now: f64) -> Option<Findings<Mode>> {
        let mut model = SplineModel { fields: self.fields.with(scale, now), ..self.stressed() };
        let inverse = model.fresh_inverse()?;
        if inverse.unstable_modes > 0 {
            model = SplineModel { fields: self.fields.with(scale, 0.0), ..self.clone() };
            model.progress.heading = None;
            model.balance(UNLOADING).filter(|_| now != 0.0)?;
            return model.buckling(count, scale, 0.0);
        }
        let rates = model.rates(&inverse, (scale, now));
        let (stiffening, slope) =
            (model.initial_stress_matrix(&rates, (scale, now))?, self.slope(&rates));
        let step = |pair: &Pair| {
            let forces = scaled(&stiffening.times(&pair[0]), -1.0);
            [inverse.apply(&forces), forces]
        };
        let mut found = eigenpairs(step, self.size(), count, |value| value);
        found.retain(|pair| slope < MOST_SLOPE * pair.0);
        let error = |(value, [unknowns, _]): &(f64, Pair)| {
            self.shares(&Motion {
                about: model.state(),
                unknowns,
                parameter: None,
                energy: 1.0 + now * value,
                vibration: 0.0,
            })
        };
        let errors = found.iter().map(error).collect();
        let mode = |(value, [unknowns, _]): (f64, Pair)| Mode {
            value: now + 1.0 / value,
            effective_mass: DVec3::ZERO,
            unknowns,
        };
        Some(self.findings(found.into_iter().map(mode).collect(), errors))
    }
}
