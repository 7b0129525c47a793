//! Newton's method for a material whose stiffness jumps, as it does at yield or where a crack closes.

use std::sync::Arc;

use crate::inverse::Inverse;
use crate::krylov::gmres;
use crate::model::SplineModel;
use crate::newton::{Fault, MOST_PRODUCTS, MOST_SLOPE, Norm, Stride};
use crate::vectors::{dot, scaled, sum};

/// The most iterations, and the same after a crack has grown.
const MOST_ITERATIONS: [usize; 2] = [40, 200];
/// The tangent is kept while each step is at most this share of the one before.
const FAST: f64 = 0.2;
/// The most that a step changes the gradient by, and that all do together, in a body that flows and in any other.
const LONGEST_SLOPE: [[f64; 2]; 2] = [[0.1, 0.4], [0.3, 1.5]];
/// The force along a step may turn round by at most this share.
const OVERSHOOT: f64 = 0.5;
const MOST_TRIALS: usize = 10;
/// A point of a support that is at yield may find no rest, since Nitsche's method has the tangent among its forces. So a state stands if its
/// step and its forces are within these tolerances, and no step has halved or mattered in so many.
const STALLED: ([f64; 2], usize) = ([1e-4, 5e-3], 3);
/// An iteration has failed if none has in so many.
const HOPELESS: usize = 14;
/// The most that a tangent is shifted by, over the shear modulus.
const MOST_SHIFT: f64 = 100.0;

/// The forces that are left, and about the integral of the size of the stress.
type Forces = (Vec<f64>, f64);

impl SplineModel {
    /// The part of a step that is no change of a Lagrange multiplier.
    fn primal_part(&self, step: &[f64]) -> Vec<f64> {
        let mut primal = step.to_vec();
        for member in self.joint().members {
            let (system, space) = (member.state.system, member.space());
            for (k, own) in
                primal[member.range()].chunks_mut(system.rows).take(space.unknowns()).enumerate()
            {
                if system.problem.scalar_modulus(space.owner(k).medium) < 0.0 {
                    own[space.grid.dim..].fill(0.0);
                }
            }
        }
        primal
    }

    /// Takes so much of a step that the force along it does not turn round far. Multipliers take all of theirs. It returns
    /// that share, and the forces there.
    pub(crate) fn search_line(
        &mut self,
        step: &[f64],
        residual: &[f64],
        stride: &Stride<'_>,
    ) -> Option<(f64, Forces)> {
        let primal = self.primal_part(step);
        let at = |share: f64| sum(&sum(&self.progress.unknowns, -1.0, step), 1.0 - share, &primal);
        let (mut share, mut first) = (1.0, dot(&primal, residual).abs());
        let (mut low, mut high) = ((0.0, first), (1.0, f64::NAN));
        for trial in 0..MOST_TRIALS {
            let forces = self.forces(&at(share), stride);
            let force = dot(&primal, &forces.0);
            if trial == 0 && force < -OVERSHOOT * first && primal != step {
                first = first.max(dot(&primal, &self.forces(&at(0.0), stride).0));
                low.1 = first;
            }
            let is_last = trial + 1 == MOST_TRIALS && force.is_finite();
            if is_last
                || (force >= -OVERSHOOT * first
                    && (trial == 0 || force <= OVERSHOOT * first || high.1.is_nan()))
            {
                self.progress.unknowns = at(share);
                return Some((share, forces));
            }
            *if force > 0.0 { &mut low } else { &mut high } = (share, force);
            let secant = low.1 / (low.1 - high.1);
            share = low.0
                + (high.0 - low.0) * if secant.is_nan() { 0.5 } else { secant.clamp(0.2, 0.8) };
        }
        None
    }

    /// Solves a stride that has no contact.
    pub(crate) fn iterate_with_search(
        &mut self,
        stride: &Stride<'_>,
        norm: &Norm,
    ) -> Result<(), Fault> {
        let (start, longest) =
            (self.progress.unknowns.clone(), LONGEST_SLOPE[usize::from(!self.flows())]);
        let (mut residual, mut stress) = self.forces(&start, stride);
        let mut known: Option<(Arc<Inverse>, f64)> = self
            .inverse
            .clone()
            .filter(|_| !self.has_variables() && stride.drag.is_none())
            .map(|it| (it, 0.0));
        let (mut before, mut best, mut within) = (f64::INFINITY, (f64::INFINITY, 0), 0);
        // A crack that has grown lets the body spring back however far, and no shorter stride would help.
        let is_released = !self.has_variables() && !stride.is_wary;
        for iteration in 0..MOST_ITERATIONS[usize::from(is_released)] {
            let mut step = known.as_ref().map_or(Vec::new(), |it| it.0.apply(&residual));
            if known.is_none() || norm.of(&step) > FAST * before {
                let last = known.take().map_or(0.0, |it| it.1);
                let seeking = Stride { seeks_minimum: self.progress.heading.is_none(), ..*stride };
                known = self.positive_inverse(&seeking, (last, MOST_SHIFT), true).flatten();
                tracing::trace!(is_positive = known.is_some(), "factored");
                step = known.as_ref().ok_or(Fault::Diverged)?.0.apply(&residual);
            }
            let (inverse, shift) = known.clone().ok_or(Fault::Diverged)?;
            let (size, goal) = (norm.of(&step), self.goal(stride, norm));
            tracing::trace!(iteration, shift, step = size / goal);
            if size < 0.5 * best.0 || (is_released && before == 0.0 && size > goal) {
                best = (size, iteration);
            }
            within = if size <= goal { within + 1 } else { 0 };
            let is_within = |[of_step, of_forces]: [f64; 2]| {
                let loose =
                    |least: f64| Stride { tolerance: stride.tolerance.max(least), ..*stride };
                size <= self.goal(&loose(of_step), norm)
                    && self.is_small((&residual, stress), &inverse.held(), &loose(of_forces))
            };
            let has_stalled = iteration >= best.1 + STALLED.1 || within > STALLED.1;
            if is_within(if has_stalled { STALLED.0 } else { [0.0; 2] }) {
                self.search_line(&step, &residual, stride).ok_or(Fault::Diverged)?;
                self.inverse = (shift == 0.0).then_some(inverse);
                return Ok(());
            }
            // The true derivative is no guide while supports are far from met.
            if iteration > 0 && shift == 0.0 && !self.is_conservative() {
                let product =
                    |along: &[f64]| inverse.apply(&self.derivative(along, &residual, stride, norm));
                step = gmres(product, &step, &norm.weights, 0.05, MOST_PRODUCTS).0;
            }
            let (slope, gone) =
                (self.slope(&step), self.slope(&sum(&self.progress.unknowns, -1.0, &start)));
            if iteration == 0 && slope > MOST_SLOPE && stride.drag.is_none() && !is_released {
                return Err(Fault::TooFar(slope / MOST_SLOPE));
            } else if !slope.is_finite()
                || (gone > longest[1] && !is_released)
                || iteration >= best.1 + HOPELESS
            {
                break;
            }
            let most =
                if iteration == 0 && !is_released { 1.0 } else { (longest[0] / slope).min(1.0) };
            let (share, forces) =
                self.search_line(&scaled(&step, most), &residual, stride).ok_or(Fault::Diverged)?;
            ((residual, stress), before) = (forces, if share * most == 1.0 { size } else { 0.0 });
        }
        Err(Fault::Diverged)
    }
}
