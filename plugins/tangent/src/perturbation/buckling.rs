//! Linear buckling: the multiples of the loads at which the tangent, with their stress and their own stiffness, is singular.

use glam::DVec3;
use piola_core::prelude::*;

use super::error::Motion;
use super::{Findings, Mode};
use crate::batch::State;
use crate::inverse::{Inverse, scaled, sum};
use crate::lanczos::{Pair, eigenpairs};
use crate::model::SplineModel;
use crate::problem::{Medium, Point};
use crate::sparse::Symmetric;
use crate::terms::whole_gradient;

/// The change of the factor on the loads in a difference of the residual.
const NUDGE: f64 = 1e-5;
/// The most that the gradient and that factor change in a difference of the stress.
const PROBE: [f64; 2] = [1e-5, 0.1];
/// A factor that would change the gradient by more than this in linear theory means nothing.
const MOST_SLOPE: f64 = 20.0;

impl SplineModel {
    /// The stiffness that the stress and the loads add for a unit of the uniform `scale`, and the gradient that this brings.
    fn initial_stress_matrix(
        &self,
        state: &State<'_>,
        inverse: &Inverse,
        (scale, now): (Expr, f64),
    ) -> Option<(Symmetric, f64)> {
        let fields = |change: f64| state.fields.with(scale, now + change);
        let forces = |change: f64| State { fields: &fields(change), ..*state }.residual().0;
        let rates =
            scaled(&inverse.apply(&sum(&forces(-NUDGE), -1.0, &forces(NUDGE))), 0.5 / NUDGE);
        let (slope, f) =
            (self.slope(&rates), Matrix::identity() + whole_gradient(&self.system.space.grid));
        // Its second Piola stress does not answer a motion.
        let medium = |it: &Medium| Medium {
            stress: f * (f.inverse() * it.stress).map_all(Point::frozen),
            scalar: Some((Expr::zero(), 0.0)),
            ..it.clone()
        };
        let problem = self.with_media(medium);
        let (terms, probe) =
            (self.terms_of(|_| Some(problem.clone())), (PROBE[0] / slope).min(PROBE[1]));
        let matrix = |change: f64| {
            let unknowns = sum(state.unknowns, change, &rates);
            State { terms: &terms, unknowns: &unknowns, fields: &fields(change), ..*state }
                .matrix(false)
        };
        let change = matrix(probe)?.plus(-1.0, &matrix(-probe)?);
        Some((Symmetric::zeros(self.system.pattern()?).plus(0.5 / probe, &change), slope))
    }

    /// Up to `count` of the least values of the uniform `scale` at which the body buckles, in order. It must be in equilibrium
    /// where that has the value `now`.
    pub fn buckling(&self, count: usize, scale: Expr, now: f64) -> Option<Findings<Mode>> {
        let state = State { fields: &self.fields.with(scale, now), ..self.state() };
        let (mut inverse, mut base) = (Inverse::new(&state, 0.0)?, now);
        let (stiffening, slope) = self.initial_stress_matrix(&state, &inverse, (scale, now))?;
        // The inner product needs a stable state, so from an unstable one the loads are taken off.
        if inverse.unstable_modes > 0 {
            let unloaded = state.tangent()?.plus(-now, &stiffening);
            (inverse, base) = (
                Inverse::of(unloaded, &state, 0.0, &self.system.modes)
                    .filter(|it| it.unstable_modes == 0)?,
                0.0,
            );
        }
        let step = |pair: &Pair| {
            let forces = scaled(&stiffening.times(&pair[0]), -1.0);
            [inverse.apply(&forces), forces]
        };
        let mut found = eigenpairs(step, self.size(), count, |value| value);
        found.retain(|pair| slope < MOST_SLOPE * pair.0);
        let error = |(value, [unknowns, _]): &(f64, Pair)| {
            self.shares(&Motion {
                about: state,
                unknowns,
                parameter: None,
                energy: 1.0 + base * value,
                vibration: 0.0,
            })
        };
        let errors = found.iter().map(error).collect();
        let mode = |(value, [unknowns, _]): (f64, Pair)| Mode {
            value: base + 1.0 / value,
            effective_mass: DVec3::ZERO,
            unknowns,
        };
        Some(self.findings(found.into_iter().map(mode).collect(), errors))
    }
}
