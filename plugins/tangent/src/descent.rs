//! Newton's method where surfaces touch. The forces then have kinks, so each step is kept from going deep or uphill.

use std::sync::Arc;

use crate::inverse::Inverse;
use crate::joint::Joint;
use crate::krylov::gmres;
use crate::member::Member;
use crate::model::SplineModel;
use crate::newton::{Fault, MOST_PRODUCTS, MOST_SLOPE, Norm, Stride};
use crate::terms::WORK;
use crate::vectors::{add, dot, scaled, sum};

const MOST_ITERATIONS: usize = 60;
/// The most that a step changes the gradient by.
const LONGEST_SLOPE: f64 = 0.3;
/// A way is searched for overlaps every so many cells, and at most so often.
const SAMPLING: (f64, usize) = (1.5, 24);
/// It ends where a point has gone this many cells deep.
const DEEP: f64 = 0.75;
/// Above the first depth in cells the springs are made stiff enough for the second.
const STIFFENING: [f64; 2] = [0.12, 0.06];
/// So they are where they do more than this share of the work, up to so many times what they start with.
const YIELDING: (f64, f64) = (2e-3, 9.0);
/// That is by at most this factor at a time, and at most so often in a stride.
const STIFFER: (f64, usize) = (3.0, 3);
/// The first few steps are taken whole, since that finds the points in contact soonest.
const WHOLE_STEPS: usize = 4;
/// After those the force along a step may turn round by at most this share.
const OVERSHOOT: f64 = 0.6;
/// A point at an edge may find no rest. So a state stands if its step is within the first tolerance, and no step has halved in so many.
const STALLED: (f64, usize) = (5e-4, 4);
/// An iteration has failed if none has in so many.
const HOPELESS: usize = 20;
/// A step that is this share of the one before shows that the tangent lacks something.
const SLOW: f64 = 0.3;
/// The tangent is kept while the same points touch and the gradient changes by less than this.
const STALE_SLOPE: f64 = 2e-3;
/// A tangent that is not positive is shifted by at least this share of the shear modulus over the square of the length, or by
/// the second in a body that flows. The shift falls by the first factor from one step to the next, and rises by the second until it does.
const LEAST_SHIFT: [f64; 2] = [3e-3, 3e-5];
const SHIFT: [f64; 2] = [3.0, 6.0];
/// If more than this share of the shear modulus is needed, a spot within a few cells gives way. A guess may have that,
/// and gets up to the second share. A step with more than a long slope is halved, up to so often. Else the spot is braced.
const LOCAL_SHIFT: ([f64; 2], usize) = ([0.01, 10.0], 8);
const LONG_SLOPE: f64 = 0.02;
const MOST_BRACES: usize = 4;
/// A body that needs a shift in this many steps with the same points in contact has snapped.
const SNAP: usize = 5;

/// For each point with a force, its body, its number and whether it sticks.
type ActiveSet = Vec<(usize, usize, bool)>;

/// How an iteration has gone so far.
#[derive(Default)]
struct Course {
    active: ActiveSet,
    /// The factored tangent with its shift, and whether it is that of overlaps near equilibrium.
    known: Option<(Arc<Inverse>, f64)>,
    is_settled: bool,
    /// The last step as it was taken, its slope, and its share of the whole one.
    step: Option<Vec<f64>>,
    slope: f64,
    share: f64,
    /// The size of the whole one, and whether that was within the tolerance.
    size: f64,
    was_small: bool,
    /// The size that last halved, and its iteration.
    best: (f64, usize),
    /// The steps that have needed a shift, and a local one; and how often spots have been braced.
    shifted: usize,
    folds: usize,
    braces: usize,
}

impl SplineModel {
    /// Solves a stride, and says whether the body has plainly snapped on the way.
    pub(crate) fn converge(&mut self, stride: &Stride<'_>, norm: &Norm) -> Result<bool, Fault> {
        if !self.has_contact() {
            let iterate =
                if self.is_inelastic() { Self::iterate_with_search } else { Self::iterate };
            return iterate(self, stride, norm).map(|()| false);
        }
        let has_snapped = self.descend(stride, norm)?;
        for _ in 0..STIFFER.1 {
            let deepest = self.deepest(&self.progress.unknowns, stride);
            let mut factor = if deepest > STIFFENING[0] { deepest / STIFFENING[1] } else { 1.0 };
            if stride.excused.is_none() {
                let room = YIELDING.1 / self.progress.history.stiffening;
                factor = factor.max((2.0 * self.yielding(stride) / YIELDING.0).min(room));
            }
            if factor < 2.0 {
                break;
            }
            let mut stiffer = self.clone();
            stiffer.for_each_history(|_, it| it.stiffen(factor.min(STIFFER.0)));
            if stiffer.descend(stride, norm).is_err() {
                break;
            }
            *self = stiffer;
        }
        Ok(has_snapped)
    }

    /// The work of the springs of contact, over that of the stress.
    fn yielding(&self, stride: &Stride<'_>) -> f64 {
        let joint = self.joint_in(&self.progress.unknowns, stride);
        let of_body = |it: &Member<'_>| {
            let measures = it.state.measures(|site| site.1.is_none());
            it.energy * measures.iter().filter_map(|sums| sums.get(WORK)).sum::<f64>()
        };
        let work: f64 = joint.members.iter().map(of_body).sum();
        joint.contact().map_or(0.0, |it| it.work(&it.gaps(0.0))) / work.max(f64::MIN_POSITIVE)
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

    /// A new tangent, plus about the least multiple of the mass that makes it positive, sought from the last one. With none up to
    /// the `most` it says so.
    pub(crate) fn positive_inverse(
        &mut self,
        stride: &Stride<'_>,
        (last, most): (f64, f64),
        is_settled: bool,
    ) -> Option<Option<(Arc<Inverse>, f64)>> {
        let (mut coupling, drag) = (self.coupling.take(), stride.drag.map_or(0.0, |it| it.0));
        self.inverse = None;
        let joint = Joint { is_settled, ..self.joint_in(&self.progress.unknowns, stride) };
        let matrix = joint.tangent(&mut coupling)?;
        let modulus = |it: &Member<'_>| it.state.system.problem.softest() * it.energy / it.mass;
        let softest = joint.members.iter().map(modulus).fold(f64::MAX, f64::min);
        let least =
            LEAST_SHIFT[usize::from(self.flows())] * softest / self.state().length().powi(2);
        let mut shift = Some(last / SHIFT[0]).filter(|&it| it >= least).unwrap_or(0.0);
        let found = loop {
            let inverse = self.invert(matrix.clone(), &joint, drag + shift)?;
            if inverse.unstable_modes == 0 || !stride.seeks_minimum {
                break Some((Arc::new(inverse), shift));
            } else if shift >= most * softest {
                break None;
            }
            shift = (SHIFT[1] * shift).max(least).max(last).min(most * softest);
        };
        self.coupling = coupling;
        Some(found)
    }

    /// Lets each fluid in as far as it gets, and returns the points in contact.
    fn survey(&mut self, stride: &Stride<'_>) -> Option<ActiveSet> {
        let mut floods = self.joint_in(&self.progress.unknowns, stride).contact()?.floods();
        self.for_each_history(|k, it| it.set_floods(std::mem::take(&mut floods[k])));
        let joint = self.joint_in(&self.progress.unknowns, stride);
        joint.contact().map(|it| it.active_set(&it.gaps(0.0)))
    }

    /// Takes half of the last step back.
    fn retreat(&mut self, course: &mut Course) -> Result<(), Fault> {
        let half = scaled(course.step.as_ref().ok_or(Fault::Diverged)?, 0.5);
        add(&mut self.progress.unknowns, 1.0, &half);
        (course.step, course.slope, course.share) =
            (Some(half), 0.5 * course.slope, 0.5 * course.share);
        Ok(())
    }

    /// Brings the tangent up to date, and braces what folds. It says whether there is one.
    fn renew(
        &mut self,
        course: &mut Course,
        is_same: bool,
        stride: &Stride<'_>,
    ) -> Result<bool, Fault> {
        let last = course.known.as_ref().map_or(0.0, |it| it.1);
        if is_same
            && course.is_settled
            && course.slope <= STALE_SLOPE
            && !self.flows()
            && last == 0.0
            && course.known.is_some()
        {
            return Ok(true);
        }
        (course.known, course.is_settled) =
            (None, course.was_small || (is_same && course.share == 1.0));
        let is_settled = course.is_settled;
        let find = |model: &mut SplineModel, last: f64, most: f64| {
            model.positive_inverse(stride, (last, most), is_settled).ok_or(Fault::Diverged)
        };
        course.known = find(self, last, LOCAL_SHIFT.0[0])?;
        if course.known.is_some() {
            return Ok(true);
        }
        course.folds += 1;
        if course.folds <= LOCAL_SHIFT.1 && course.slope > LONG_SLOPE {
            self.retreat(course)?;
        } else if course.step.is_none() && course.folds == 1 {
            course.known = find(self, 0.1 * self.system.problem.softest(), LOCAL_SHIFT.0[1])?;
        } else {
            course.braces += 1;
            if course.braces > MOST_BRACES || !self.brace(course.braces) {
                return Err(Fault::Diverged);
            }
        }
        Ok(course.known.is_some())
    }

    /// Newton's step from the `plain` one of the symmetric tangent: by differences of the residual if it `is_near`, else with the
    /// skew part of friction alone. That friction is noted for the next.
    fn improve(
        &mut self,
        plain: Vec<f64>,
        (residual, is_near): (&[f64], bool),
        (inverse, shift): (&Inverse, f64),
        (stride, norm): (&Stride<'_>, &Norm),
    ) -> Vec<f64> {
        let joint = self.joint_in(&self.progress.unknowns, stride);
        let Some(contact) = joint.contact() else { return plain };
        let gaps = contact.gaps(0.0);
        let solve = |product: &dyn Fn(&[f64]) -> Vec<f64>, tolerance: f64| {
            gmres(product, &plain, &norm.weights, tolerance, MOST_PRODUCTS).0
        };
        let step = match contact.skew_product(&gaps) {
            _ if is_near => {
                let image = |along: &[f64]| {
                    sum(&self.derivative(along, residual, stride, norm), shift, &self.lumped(along))
                };
                solve(&|along| inverse.apply(&image(along)), 0.05)
            }
            Some(skew) => solve(&|along| sum(along, 1.0, &inverse.apply(&skew(along))), 1e-3),
            None => plain,
        };
        let mut grips = contact.grips(&gaps);
        self.for_each_history(|k, it| it.trial = std::mem::take(&mut grips[k]));
        step
    }

    fn descend(&mut self, stride: &Stride<'_>, norm: &Norm) -> Result<bool, Fault> {
        let mut course = Course { best: (f64::MAX, 0), ..Course::default() };
        let members = self.joint().members;
        let is_held =
            members.iter().all(|it| it.state.system.modes.is_empty() && it.guides().count() == 0);
        let has_followers = !self.is_conservative()
            || members.iter().any(|it| !it.surroundings().fluids.is_empty());
        for iteration in 0..MOST_ITERATIONS {
            let active = self.survey(stride).ok_or(Fault::Diverged)?;
            let (residual, stress) = self.forces(&self.progress.unknowns, stride);
            if !residual.iter().all(|force| force.is_finite()) {
                self.retreat(&mut course)?;
                continue;
            }
            let is_same = std::mem::replace(&mut course.active, active) == course.active;
            if !self.renew(&mut course, is_same, stride)? {
                course.best = (f64::MAX, iteration);
                continue;
            }
            let (inverse, shift) = course.known.clone().ok_or(Fault::Diverged)?;
            course.shifted += usize::from(
                shift > 0.0 && is_same && !course.active.is_empty() && iteration > 2 * WHOLE_STEPS,
            );
            let step = inverse.apply(&residual);
            let (size, goal) = (norm.of(&step), self.goal(stride, norm));
            let is_within = |stride: &Stride<'_>| {
                size <= self.goal(stride, norm)
                    && self.is_small((&residual, stress), &inverse.held(), stride)
            };
            let (is_small, Course { share, slope, .. }) = (is_within(stride), &course);
            tracing::trace!(
                iteration,
                points = course.active.len(),
                shift,
                step = size / goal,
                is_small,
                share,
                slope
            );
            let is_slow = size > SLOW * std::mem::replace(&mut course.size, size);
            if size < 0.5 * course.best.0
                || shift > 0.0
                || (course.share < 1.0 && iteration <= WHOLE_STEPS)
            {
                course.best = (size, iteration);
            }
            let has_stalled = iteration >= course.best.1 + STALLED.1
                && is_within(&Stride { tolerance: STALLED.0.max(stride.tolerance), ..*stride });
            if has_stalled || (is_small && (course.was_small || size <= 0.1 * goal)) {
                self.inverse = (shift == 0.0).then_some(inverse);
                return Ok(course.shifted >= SNAP);
            } else if iteration >= course.best.1 + HOPELESS {
                break;
            }
            course.was_small = is_small;
            // The true derivative is no guide while supports are far from met, or other points are about to touch.
            let is_near = course.share == 1.0 && is_same && (has_followers || is_slow);
            let step = self.improve(step, (&residual, is_near), (&inverse, shift), (stride, norm));
            let slope = self.slope(&step);
            if !slope.is_finite() {
                break;
            } else if iteration == 0 && is_held && slope > MOST_SLOPE && stride.drag.is_none() {
                return Err(Fault::TooFar(slope / MOST_SLOPE));
            }
            let most = (LONGEST_SLOPE / slope).min(1.0);
            let depth = |share: f64| {
                self.deepest(&sum(&self.progress.unknowns, -most * share, &step), stride)
            };
            let mut share = most * SplineModel::clear_share(most * self.travel_of(&step), depth);
            if iteration >= WHOLE_STEPS && !is_small {
                share = self.downhill_share(&step, (dot(&step, &residual).abs(), share), stride);
            }
            if self.is_inelastic() && iteration > 0 {
                share *= self
                    .search_line(&scaled(&step, share), &residual, stride)
                    .ok_or(Fault::Diverged)?
                    .0;
            } else {
                add(&mut self.progress.unknowns, -share, &step);
            }
            (course.share, course.slope, course.step) =
                (share, slope * share, Some(scaled(&step, share)));
        }
        Err(Fault::Diverged)
    }
}
