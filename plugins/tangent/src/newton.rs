//! Newton's method with continuation. The factored tangent preconditions GMRES on differences of the residual,
//! so it may be that of an earlier state, and it may lack the skew part of follower loads.

use std::sync::Arc;

use crate::batch::State;
use crate::inverse::{Inverse, add, dot};
use crate::krylov::gmres;
use crate::model::SplineModel;
use crate::terms::STRESS;

/// The most that the gradient may change in one stride, so that it does not jump to another branch.
const MOST_SLOPE: f64 = 0.5;
/// After a larger change for each product that it costs, or a step that is this share of the one before, the tangent is
/// made anew.
const STALE_SLOPE: f64 = 0.004;
const SLOW: f64 = 0.3;
/// The least share of the way that a stride may be, to a balance nearby and along the loads; and the most strides.
const LEAST_STRIDE: [f64; 2] = [0.1, 0.005];
const MOST_STRIDES: usize = 120;
const MOST_ITERATIONS: usize = 12;
/// An iteration has failed after this many steps that are more than this share of the one before.
const SETBACKS: (usize, f64) = (3, 0.7);
/// Where a factor takes more multiplications, the least stride is this many times longer, and a tangent from
/// within a stride judges its end.
const COSTLY: (f64, f64) = (5e8, 10.0);
/// Before the last step the forces that are left must be within this many tolerances of those that the stress carries,
/// or within the second share. The third share of the displacement, taken as a strain, is round-off.
const FORCE_SLACK: f64 = 30.0;
const LEAST_FORCE: f64 = 1e-2;
const FORCE_NOISE: f64 = 1e-7;
/// Their sum, which would show in the reactions, counts this many times.
const NET_WEIGHT: f64 = 50.0;
/// A last step must change the gradient by less. A corner that folds moves little, but its forces are far from linear.
const LAST_SLOPE: f64 = 5e-4;
/// The tolerance of a state on the way.
const ROUGH: f64 = 1e-3;
/// A residual with the detail is costly, and the next cycle would undo more than this share of a small correction.
const WITHIN_CYCLE: f64 = 0.25;
/// The most products of GMRES.
const MOST_PRODUCTS: usize = 24;
/// The largest displacement in a difference of the residual, over the body's length.
const NUDGE: f64 = 1e-7;
/// A strain counts as a displacement over this share of the body's length. Otherwise a body that is stressed
/// and cannot move would be judged by its round-off.
const REACH: f64 = 1e-2;
/// If a new tangent misses this share of the answer, it is too skew to say what is stable.
const SKEW: f64 = 0.02;

/// The equations of one stride: the residual at a time, less a share of what was left at the start.
struct Stride<'a> {
    time: f64,
    excused: Option<(f64, &'a [f64])>,
    tolerance: f64,
}

/// The norm of the unknowns: about that of the displacement.
struct Norm {
    weights: Vec<f64>,
    least: f64,
}

impl Norm {
    fn of(&self, x: &[f64]) -> f64 {
        x.iter().zip(&self.weights).map(|(x, weight)| x * x * weight).sum::<f64>().sqrt()
    }
}

enum Fault {
    /// The first step would change the gradient by this much.
    TooFar(f64),
    Diverged,
}

impl SplineModel {
    fn length(&self) -> f64 {
        f64::from(self.mesh.lattice.size().max_element())
    }

    /// The products of GMRES to try with an earlier tangent: about half of what a new one costs.
    fn patience(&self) -> usize {
        let [work, entries] = self.system.cost();
        ([3, 6][self.mesh.dim() - 2] + (work / (150.0 * entries)) as usize).min(MOST_PRODUCTS)
    }

    fn is_costly(&self) -> bool {
        self.system.cost()[0] > COSTLY.0
    }

    fn norm(&self) -> Norm {
        let (system, reach) = (&*self.system, REACH * self.length());
        let (space, rows, problem) = (&system.space, system.rows, &system.problem);
        let weight = |unknown: usize| {
            let element = space.owner(unknown / rows);
            let volume = system.volumes[unknown / rows].max(1e-6 * element.moments.size);
            let strain =
                problem.scalar_modulus(element.medium) / problem.media[element.medium].moduli[0];
            if unknown % rows < space.grid.dim {
                volume
            } else {
                volume * strain.abs() * reach * reach
            }
        };
        let mut weights: Vec<f64> = (0..rows * space.unknowns()).map(weight).collect();
        weights.resize(self.size(), 0.0);
        let plain = State { detail: None, ..self.state() };
        let strains =
            system.patches.iter().zip(plain.measures(|site| site.1.is_none())).filter_map(
                |(patch, sums)| Some(sums.get(STRESS)? / problem.media[patch.site.0].moduli[0]),
            );
        let least = (reach * strains.sum::<f64>().sqrt()).max(self.progress.largest[0]);
        Norm { weights, least }
    }

    /// The size of the gradient of a change where it is largest, but for single corners.
    fn slope(&self, change: &[f64]) -> f64 {
        let (space, mut sums) = (&self.system.space, [0.0; 2]);
        for (element, leaf) in space.leaves.iter().map(|&leaf| (&space.elements[leaf], leaf)) {
            let gradient = self.gradient_in(leaf, change).to_cols_array();
            let square = dot(&gradient, &gradient);
            sums =
                [sums[0] + element.moments.size * square.powi(3), sums[1] + element.moments.size];
        }
        (sums[0] / sums[1]).powf(1.0 / 6.0)
    }

    /// The forces that are left, and whether they are small. A sliver can bear a large one and hardly move.
    fn residual(&self, unknowns: &[f64], stride: &Stride<'_>) -> (Vec<f64>, bool) {
        let (mut residual, stress) =
            State { unknowns, time: stride.time, ..self.state() }.residual();
        stride.excused.into_iter().for_each(|(share, left)| add(&mut residual, -share, left));
        let (dim, length, problem) = (self.mesh.dim(), self.length(), &self.system.problem);
        // What holds the rigid modes is no fault.
        let mut rest = residual.clone();
        for mode in self.system.modes.iter().cycle().take(3 * self.system.modes.len()) {
            let share = dot(mode, &rest) / dot(mode, mode);
            add(&mut rest, -share, mode);
        }
        let along = |axis: usize| {
            rest.chunks(self.system.rows)
                .take(self.system.space.unknowns())
                .map(move |own| own[axis])
        };
        let all: f64 = (0..dim).flat_map(along).map(f64::abs).sum();
        let net: f64 = (0..dim).map(|axis| along(axis).sum::<f64>().abs()).sum();
        let left = all.max(NET_WEIGHT * net * f64::from(stride.excused.is_none()));
        let stiffest = problem.media.iter().map(|it| it.moduli[0]).fold(0.0, f64::max);
        let moved = self.reach(unknowns).max(self.largest_reach())
            * self.system.volumes.iter().sum::<f64>();
        let noise = FORCE_NOISE * stiffest * moved / length;
        (
            residual,
            left * length <= (FORCE_SLACK * stride.tolerance).max(LEAST_FORCE) * stress + noise,
        )
    }

    fn linearize(&mut self, time: f64) -> Option<Arc<Inverse>> {
        self.inverse = None;
        self.inverse = Inverse::new(&State { time, ..self.state() }).map(Arc::new);
        tracing::trace!(is_stable = self.inverse.as_ref().map(|it| it.is_stable), "factored");
        self.inverse.clone()
    }

    /// The inverse times the true derivative of the residual along a direction.
    fn product(
        &self,
        along: &[f64],
        residual: &[f64],
        inverse: &Inverse,
        stride: &Stride<'_>,
        norm: &Norm,
    ) -> Vec<f64> {
        let volume: f64 = self.system.volumes.iter().sum();
        let nudge = NUDGE * self.length() * volume.sqrt() / norm.of(along);
        let mut moved = self.progress.unknowns.clone();
        add(&mut moved, nudge, along);
        let mut change = self.residual(&moved, stride).0;
        change.iter_mut().zip(residual).for_each(|(new, old)| *new = (*new - old) / nudge);
        inverse.apply(&change)
    }

    /// Newton's step, to subtract, and whether it is within the tolerance or below the `least` size that matters.
    fn step(
        &mut self,
        residual: &[f64],
        (is_stale, least): (bool, f64),
        stride: &Stride<'_>,
        norm: &Norm,
    ) -> Option<(Vec<f64>, bool)> {
        let goal = least.max(stride.tolerance * norm.of(&self.progress.unknowns).max(norm.least));
        let inverse = match self.inverse.clone().filter(|_| !is_stale) {
            Some(inverse) => inverse,
            None => self.linearize(stride.time)?,
        };
        let plain = inverse.apply(residual);
        let size = norm.of(&plain);
        let is_exact = is_stale
            && self.detail.is_none()
            && self.system.problem.is_conservative(self.mesh.dim());
        if size <= goal || is_exact {
            return Some((plain, size <= goal));
        }
        let most = if is_stale { MOST_PRODUCTS } else { self.patience() };
        let product = |along: &[f64]| self.product(along, residual, &inverse, stride, norm);
        match gmres(product, &plain, &norm.weights, (goal / size).clamp(0.01, 0.1), most) {
            (_, false) if !is_stale => {
                drop(inverse);
                self.step(residual, (true, least), stride, norm)
            }
            (step, _) => Some((step, false)),
        }
    }

    fn iterate(&mut self, stride: &Stride<'_>, norm: &Norm) -> std::result::Result<(), Fault> {
        let (mut residual, mut is_small) = self.residual(&self.progress.unknowns, stride);
        // The first step is the tangent's own: the true derivative is no guide while supports are far from met.
        let inverse = self.inverse.clone().or_else(|| self.linearize(stride.time));
        let mut step = inverse.ok_or(Fault::Diverged)?.apply(&residual);
        let (first, mut before, mut is_last, mut setbacks) =
            (norm.of(&step), f64::INFINITY, false, 0);
        for iteration in 0..MOST_ITERATIONS {
            let slope = self.slope(&step);
            tracing::trace!(
                iteration,
                slope,
                step = norm.of(&step) / norm.of(&self.progress.unknowns)
            );
            setbacks += usize::from(!is_last && norm.of(&step) > SETBACKS.1 * before);
            if iteration == 0 && slope > MOST_SLOPE {
                return Err(Fault::TooFar(slope));
            } else if !slope.is_finite()
                || setbacks >= SETBACKS.0
                || (slope > MOST_SLOPE && norm.of(&step) > 2.0 * first)
            {
                break;
            }
            add(&mut self.progress.unknowns, -1.0, &step);
            if is_last && is_small && (slope < LAST_SLOPE || stride.excused.is_some()) {
                return Ok(());
            }
            let mut shares = [0.5, 0.25, 0.125].into_iter();
            loop {
                (residual, is_small) = self.residual(&self.progress.unknowns, stride);
                if residual.iter().all(|force| force.is_finite()) {
                    break;
                }
                add(&mut self.progress.unknowns, shares.next().ok_or(Fault::Diverged)?, &step);
            }
            let is_slow = norm.of(&step) > SLOW * std::mem::replace(&mut before, norm.of(&step));
            let is_stale = slope > STALE_SLOPE * self.patience() as f64 || is_slow;
            let least = if self.detail.is_some() {
                WITHIN_CYCLE * first.min(ROUGH * norm.of(&self.progress.unknowns))
            } else {
                0.0
            };
            (step, is_last) =
                self.step(&residual, (is_stale, least), stride, norm).ok_or(Fault::Diverged)?;
        }
        Err(Fault::Diverged)
    }

    /// Whether the state that a stride has reached is stable, as far as the tangent can tell.
    fn is_stable(&mut self, stride: &Stride<'_>, norm: &Norm) -> bool {
        let is_recent =
            |it: &Arc<Inverse>| self.is_costly() && it.is_stable && it.origin.1 == stride.time;
        if self.inverse.as_ref().is_some_and(is_recent) {
            return true;
        }
        let Some(inverse) = self.linearize(stride.time) else { return false };
        let is_skew = || {
            let (x, residual) =
                (&self.progress.unknowns, self.residual(&self.progress.unknowns, stride).0);
            let along =
                inverse.apply(&x.iter().zip(&norm.weights).map(|(x, w)| x * w).collect::<Vec<_>>());
            let mut missed = self.product(&along, &residual, &inverse, stride, norm);
            add(&mut missed, -1.0, &along);
            norm.of(&missed) > SKEW * norm.of(&along)
        };
        inverse.is_stable || (!self.system.problem.is_conservative(self.mesh.dim()) && is_skew())
    }

    /// Goes from the present state to an equilibrium, in strides. `time` gives the time at each share of the way.
    /// It returns how far it has moved, relative to the displacement.
    fn travel(
        &mut self,
        time: &dyn Fn(f64) -> f64,
        needs_stability: bool,
        tolerance: f64,
    ) -> Option<f64> {
        let (start, norm) = (self.progress.unknowns.clone(), self.norm());
        let least = LEAST_STRIDE[usize::from(needs_stability)]
            * if self.is_costly() { COSTLY.1 } else { 1.0 };
        let (mut left, mut done, mut length) = (None, 0.0, 1.0);
        for _ in 0..MOST_STRIDES {
            let share = f64::min(1.0, done + length);
            let mut stride = Stride { time: time(0.0), excused: None, tolerance };
            if share < 1.0 {
                let left = left.get_or_insert_with(|| self.residual(&start, &stride).0);
                stride = Stride { excused: Some((1.0 - share, left)), tolerance: ROUGH, ..stride };
            }
            let before = self.progress.unknowns.clone();
            if self.inverse.is_none() {
                self.linearize(time(done))?;
            }
            let (stride, inverse) = (Stride { time: time(share), ..stride }, self.inverse.clone());
            let found = self.iterate(&stride, &norm).and_then(|()| {
                (!needs_stability || self.is_stable(&stride, &norm))
                    .then_some(())
                    .ok_or(Fault::Diverged)
            });
            tracing::debug!(share, is_found = found.is_ok(), unknowns = self.size());
            length = match found {
                Ok(()) if share == 1.0 => {
                    let mut moved = start.clone();
                    add(&mut moved, -1.0, &self.progress.unknowns);
                    let (rows, dim) = (self.system.rows, self.mesh.dim());
                    moved.chunks_mut(rows).for_each(|own| own[dim..].fill(0.0));
                    let size = norm.of(&self.progress.unknowns);
                    self.progress.largest[0] = self.progress.largest[0].max(size);
                    return Some(norm.of(&moved) / size.max(norm.least).max(f64::MIN_POSITIVE));
                }
                Ok(()) => 1.5 * (share - std::mem::replace(&mut done, share)),
                Err(fault) => {
                    (self.progress.unknowns, self.inverse) = (before, inverse);
                    match fault {
                        Fault::TooFar(slope) => 0.9 * (share - done) * MOST_SLOPE / slope,
                        Fault::Diverged if share - done <= least => {
                            break;
                        }
                        Fault::Diverged => 0.4 * (share - done),
                    }
                }
            };
        }
        (self.progress.unknowns, self.inverse) = (start, None);
        None
    }

    /// Follows stable equilibria of the splines alone while the loads change. `time` gives the time at each share of
    /// their way. Where that path ends, it says no and stays where it was.
    pub fn follow(&mut self, time: &dyn Fn(f64) -> f64, tolerance: f64) -> bool {
        self.detail = None;
        self.progress.time = time(1.0);
        self.travel(time, true, tolerance).is_some()
    }

    /// Goes back to where [`SplineModel::mark_start`] was last called, with the boxes that it has now.
    pub fn rewind(&mut self) {
        (self.progress.unknowns, self.inverse) = (self.start.to_vec(), None);
    }

    /// Remembers the present state.
    pub fn mark_start(&mut self) {
        self.start = self.progress.unknowns[..].into();
    }

    /// Moves the splines until the weak form holds. It returns by how much, relative to the displacement, or
    /// `None` if there is no equilibrium nearby.
    pub fn balance(&mut self, tolerance: f64) -> Option<f64> {
        let time = self.progress.time;
        self.travel(&|_| time, false, tolerance)
    }
}
