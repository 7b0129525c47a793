//! Newton's method where surfaces touch. The forces then have kinks, so each step is kept from going deep or uphill.

use std::sync::Arc;

use crate::inverse::{Inverse, add, dot, sum};
use crate::krylov::gmres;
use crate::model::SplineModel;
use crate::newton::{Fault, MOST_PRODUCTS, MOST_SLOPE, Norm, Stride};

const MOST_ITERATIONS: usize = 60;
/// The most that a step changes the gradient by.
const LONGEST_SLOPE: f64 = 0.3;
/// A way is searched for overlaps every so many cells, and at most so often.
const SAMPLING: (f64, usize) = (1.5, 24);
/// It ends where a point has gone this many cells deep.
const DEEP: f64 = 0.75;
/// Above the first depth in cells the springs are made stiff enough for the second.
const STIFFENING: [f64; 2] = [0.12, 0.06];
/// The first few steps are taken whole, since that finds the points in contact soonest.
const WHOLE_STEPS: usize = 4;
/// After those the force along a step may turn round by at most this share.
const OVERSHOOT: f64 = 0.6;
/// The tangent is kept while the same points touch and the gradient changes by less than this.
const STALE_SLOPE: f64 = 2e-3;
/// What the shift of a tangent that is not positive is multiplied by, and how often at most.
const SHIFT: (f64, usize) = (4.0, 8);
/// A body that needs a shift in this many steps has snapped.
const SNAP: usize = 10;

impl SplineModel {
    /// Solves a stride, and says whether the body has plainly snapped on the way.
    pub(crate) fn converge(&mut self, stride: &Stride<'_>, norm: &Norm) -> Result<bool, Fault> {
        if !self.has_contact() {
            return self.iterate(stride, norm).map(|()| false);
        }
        let has_snapped = self.descend(stride, norm)?;
        let deepest = self.deepest(&self.progress.unknowns, stride);
        if deepest > STIFFENING[0] {
            self.for_each_history(|_, it| it.stiffen(deepest / STIFFENING[1]));
            self.descend(stride, norm)?;
        }
        Ok(has_snapped)
    }

    /// The deepest overlap of some unknowns, in cells. It is found also while contact is left out.
    pub(crate) fn deepest(&self, unknowns: &[f64], stride: &Stride<'_>) -> f64 {
        let mut joint = self.joint_in(unknowns, stride);
        joint.histories = self.bodies().map(|it| &it.progress.history).collect();
        joint.contact().map_or(0.0, |it| it.deepest())
    }

    /// How far a change moves any point or obstacle, in the least cells.
    pub(crate) fn travel_of(&self, change: &[f64]) -> f64 {
        let (joint, lengths) =
            (self.joint(), self.middles(change).into_iter().map(|it| it.1.length()));
        let shifts = joint.members.iter().flat_map(|it| it.guides()).map(|it| change[it].abs());
        let cell = self.bodies().map(|it| it.mesh.spacing()).fold(f64::MAX, f64::min);
        (lengths.fold(0.0, f64::max) * self.mesh.spacing() + shifts.fold(0.0, f64::max)) / cell
    }

    /// The share of a way of so many cells that goes no deeper than it may, from the depth at each share.
    pub(crate) fn clear_share(travel: f64, depth: impl Fn(f64) -> f64) -> f64 {
        let most = (SAMPLING.0 * SAMPLING.1 as f64 / travel).min(1.0);
        let count = (most * travel / SAMPLING.0).ceil().max(1.0);
        let limit = std::cell::LazyCell::new(|| DEEP.max(1.2 * depth(0.0)));
        let is_deep = |share: f64| Some(depth(share)).is_some_and(|it| it > DEEP && it > *limit);
        let Some(k) = (1..=count as usize).find(|&k| is_deep(most * k as f64 / count)) else {
            return most;
        };
        let [mut clear, mut deep] = [k - 1, k].map(|k| most * k as f64 / count);
        for _ in 0..4 {
            let middle = 0.5 * (clear + deep);
            *if is_deep(middle) { &mut deep } else { &mut clear } = middle;
        }
        0.5 * (clear + deep)
    }

    /// The share of a step, up to the `most`, at which contact has not turned the force along it round.
    fn downhill_share(&self, step: &[f64], (force, most): (f64, f64), stride: &Stride<'_>) -> f64 {
        let of_contact = |share: f64| {
            let (unknowns, mut forces) =
                (sum(&self.progress.unknowns, -share, step), vec![0.0; step.len()]);
            let joint = self.joint_in(&unknowns, stride);
            joint.contact().iter().for_each(|it| _ = it.add_forces(&it.gaps(0.0), &mut forces));
            dot(step, &forces)
        };
        // All else is taken as linear, and the step would end the force if contact were so too.
        let (here, nudge) = (of_contact(0.0), 1e-6 * most);
        let rate = (of_contact(nudge) - here) / nudge;
        let left = |share: f64| 1.0 - share + (of_contact(share) - here - share * rate) / force;
        let (mut low, mut high, mut share) = (0.0, most, most);
        for _ in 0..12 {
            match left(share) {
                found if found < -OVERSHOOT => high = share,
                found if found > 0.0 && share < most => low = share,
                _ => return share,
            }
            share = if low > 0.0 { 0.5 * (low + high) } else { 0.3 * high };
        }
        share
    }

    /// A new tangent, plus the least multiple of the mass that makes it positive, sought from the last one.
    fn positive_inverse(&mut self, stride: &Stride<'_>, last: f64) -> Option<(Arc<Inverse>, f64)> {
        let (mut coupling, drag) = (self.coupling.take(), stride.drag.map_or(0.0, |it| it.0));
        self.inverse = None;
        let joint = self.joint_in(&self.progress.unknowns, stride);
        let (matrix, mut shift) = (joint.tangent(&mut coupling)?, 0.0);
        for _ in 0..SHIFT.1 {
            let inverse = self.invert(matrix.clone(), &joint, drag + shift)?;
            if inverse.unstable_modes == 0 || !stride.seeks_minimum {
                self.coupling = coupling;
                return Some((Arc::new(inverse), shift));
            }
            shift = match (shift > 0.0, last > 0.0) {
                (true, _) => SHIFT.0 * shift,
                (_, true) => 0.5 * last,
                _ => 2.0 * self.softest_mode(&inverse, |compliance| -compliance)?.stiffness.abs(),
            };
        }
        None
    }

    /// Lets each fluid in as far as it gets. It returns the points in contact, and whether the forces derive from an energy.
    fn survey(&mut self, stride: &Stride<'_>) -> Option<(Vec<(usize, usize, bool)>, bool)> {
        let mut floods = self.joint_in(&self.progress.unknowns, stride).contact()?.floods();
        self.for_each_history(|k, it| it.set_floods(std::mem::take(&mut floods[k])));
        let joint = self.joint_in(&self.progress.unknowns, stride);
        let contact = joint.contact()?;
        let gaps = contact.gaps(0.0);
        Some((contact.active_set(&gaps), self.is_conservative() && contact.is_conservative(&gaps)))
    }

    fn descend(&mut self, stride: &Stride<'_>, norm: &Norm) -> Result<bool, Fault> {
        let (mut known, mut shifted, mut was_small) = (None, 0, false);
        let (mut touching, mut slope, mut share) = (Vec::new(), f64::MAX, 0.0);
        let is_held = self
            .joint()
            .members
            .iter()
            .all(|it| it.state.system.modes.is_empty() && it.guides().count() == 0);
        let mut retreat: Option<Vec<f64>> = None;
        for iteration in 0..MOST_ITERATIONS {
            let (active, is_conservative) = self.survey(stride).ok_or(Fault::Diverged)?;
            let (residual, stress) = self.forces(&self.progress.unknowns, stride);
            if !residual.iter().all(|force| force.is_finite()) {
                let back = retreat.as_mut().ok_or(Fault::Diverged)?;
                back.iter_mut().for_each(|it| *it *= 0.5);
                add(&mut self.progress.unknowns, 1.0, back);
                continue;
            }
            let last = known.as_ref().map_or(0.0, |it: &(_, f64)| it.1);
            if std::mem::replace(&mut touching, active) != touching
                || slope > STALE_SLOPE
                || last > 0.0
            {
                drop(known.take());
                known = self.positive_inverse(stride, last);
            }
            let (inverse, shift) = known.clone().ok_or(Fault::Diverged)?;
            shifted += usize::from(shift > 0.0);
            let (mut step, goal) = (inverse.apply(&residual), self.goal(stride, norm));
            let size = norm.of(&step);
            let is_small =
                size <= goal && self.is_small((&residual, stress), &inverse.held(), stride);
            tracing::trace!(
                iteration,
                points = touching.len(),
                shift,
                step = size / goal,
                is_small,
                share,
                slope
            );
            if is_small && (was_small || size <= 0.1 * goal) {
                self.inverse = (shift == 0.0).then_some(inverse);
                return Ok(shifted >= SNAP);
            }
            was_small = is_small;
            // The true derivative is no guide while supports are far from met.
            if !is_conservative && share == 1.0 {
                let product = |along: &[f64]| {
                    let image = self.derivative(along, &residual, stride, norm);
                    inverse.apply(&sum(&image, shift, &self.lumped(along)))
                };
                let found = gmres(product, &step, &norm.weights, 0.05, MOST_PRODUCTS / 2).0;
                if dot(&found, &residual) > 0.0 {
                    step = found;
                }
            }
            slope = self.slope(&step);
            if !slope.is_finite() {
                break;
            } else if iteration == 0 && is_held && slope > MOST_SLOPE && stride.drag.is_none() {
                return Err(Fault::TooFar(slope / MOST_SLOPE));
            }
            let most = (LONGEST_SLOPE / slope).min(1.0);
            let depth = |share: f64| {
                self.deepest(&sum(&self.progress.unknowns, -most * share, &step), stride)
            };
            share = most * SplineModel::clear_share(most * self.travel_of(&step), depth);
            if iteration >= WHOLE_STEPS && !is_small {
                share = self.downhill_share(&step, (dot(&step, &residual).abs(), share), stride);
            }
            step.iter_mut().for_each(|it| *it *= share);
            add(&mut self.progress.unknowns, -1.0, &step);
            (slope, retreat) = (slope * share, Some(step));
        }
        Err(Fault::Diverged)
    }
}
