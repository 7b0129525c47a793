//! Newton's method. The factored tangent preconditions GMRES on differences of the residual,
//! so it may be that of an earlier state, and it may lack the skew part of follower loads.

use std::sync::Arc;

use crate::inverse::Inverse;
use crate::joint::Joint;
use crate::krylov::gmres;
use crate::model::SplineModel;
use crate::resting::free_motions;
use crate::sparse::Symmetric;
use crate::terms::STRESS;
use crate::vectors::{add, dot, scaled, sum};

/// The most that the gradient may change in one stride, so that it does not jump to another branch.
pub(crate) const MOST_SLOPE: f64 = 0.5;
/// After a larger change for each product that it costs, or a step that is this share of the one before, the tangent is
/// made anew.
const STALE_SLOPE: f64 = 0.004;
const SLOW: f64 = 0.3;
const MOST_ITERATIONS: usize = 12;
/// An iteration has failed after this many steps that are more than this share of the one before.
const SETBACKS: (usize, f64) = (3, 0.7);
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
pub(crate) const ROUGH: f64 = 1e-3;
/// A residual with the detail is costly, and the next cycle would undo more than this share of a small correction.
const WITHIN_CYCLE: f64 = 0.25;
/// The most products of GMRES.
pub(crate) const MOST_PRODUCTS: usize = 24;
/// The largest displacement in a difference of the residual, over the body's length.
const NUDGE: f64 = 1e-7;
/// A change of the displacement by less than this share of the length of the body is round-off.
const ROUND_OFF: f64 = 1e-14;
/// A strain counts as a displacement over this share of the body's length. Otherwise a body that is stressed
/// and cannot move would be judged by its round-off.
const REACH: f64 = 1e-2;
/// A wary iteration lets the stiffness along its first step fall by this share at most, as judged from this share of the
/// step. It also ends within this many times that step.
const MOST_SOFTENING: (f64, f64) = (1.5, 1e-2);
const LEAP: f64 = 3.0;

/// The equations of one stride: the residual at a time, less a share of what was left at the start.
#[derive(Clone, Copy)]
pub(crate) struct Stride<'a> {
    pub time: f64,
    pub excused: Option<(f64, &'a [f64])>,
    /// The stiffness for each volume of springs that pull towards some unknowns.
    pub drag: Option<(f64, &'a [f64])>,
    pub tolerance: f64,
    /// Whether it must not pass a limit point unseen.
    pub is_wary: bool,
    /// Whether, with contact, it must not end at an unstable state if it can help it.
    pub seeks_minimum: bool,
    /// An overlap that does not count yet, in the units of the scene.
    pub allowance: f64,
}

impl Stride<'_> {
    pub fn at(time: f64, tolerance: f64) -> Self {
        Stride {
            time,
            excused: None,
            drag: None,
            tolerance,
            is_wary: false,
            seeks_minimum: false,
            allowance: 0.0,
        }
    }
}

/// The norm of the unknowns: about that of the displacement.
pub(crate) struct Norm {
    pub weights: Vec<f64>,
    pub least: f64,
}

impl Norm {
    pub fn of(&self, x: &[f64]) -> f64 {
        x.iter().zip(&self.weights).map(|(x, weight)| x * x * weight).sum::<f64>().sqrt()
    }
}

pub(crate) enum Fault {
    /// The first step is this many times too long.
    TooFar(f64),
    Diverged,
}

impl SplineModel {
    /// The products of GMRES to try with an earlier tangent: about half of what a new one costs.
    pub(crate) fn patience(&self) -> usize {
        let [work, entries] = self.cost();
        ([3, 6][self.mesh.dim() - 2] + (work / (150.0 * entries)) as usize).min(MOST_PRODUCTS)
    }

    pub(crate) fn norm(&self) -> Norm {
        let mut all = Norm { weights: Vec::new(), least: self.progress.largest[0] };
        for (body, member) in self.bodies().zip(self.joint().members) {
            let own = body.own_norm(member.state.unknowns);
            all.weights.extend(own.weights.iter().map(|it| it * member.mass));
            all.least = all.least.max(own.least * member.mass.sqrt());
        }
        all
    }

    fn own_norm(&self, unknowns: &[f64]) -> Norm {
        let plain = self.plain(unknowns);
        let (system, reach) = (&*self.system, REACH * plain.length());
        let (space, rows, problem) = (&system.space, system.rows, &system.problem);
        let weight = |unknown: usize| {
            let element = space.owner(unknown / rows);
            let volume = system.volumes[unknown / rows].max(1e-6 * element.volume(&space.grid));
            let strain =
                problem.scalar_modulus(element.medium) / problem.media[element.medium].moduli[0];
            if unknown % rows < space.grid.dim {
                volume
            } else {
                volume * strain.abs() * reach * reach
            }
        };
        let mut weights: Vec<f64> = (0..rows * space.unknowns()).map(weight).collect();
        weights.resize(unknowns.len(), 0.0);
        let strains =
            system.patches.iter().zip(plain.measures(|site| site.1.is_none())).filter_map(
                |(patch, sums)| Some(sums.get(STRESS)? / problem.media[patch.site.0].moduli[0]),
            );
        Norm { weights, least: reach * strains.sum::<f64>().sqrt() }
    }

    /// Its bodies with some unknowns, in a stride.
    pub(crate) fn joint_in<'a>(&'a self, unknowns: &'a [f64], stride: &Stride<'_>) -> Joint<'a> {
        Joint { allowance: stride.allowance, ..self.joint_at(unknowns, stride.time) }
    }

    /// A step below this size is round-off, or within the tolerance.
    pub(crate) fn goal(&self, stride: &Stride<'_>, norm: &Norm) -> f64 {
        let least = ROUND_OFF * self.state().length() * self.volume().sqrt();
        least.max(stride.tolerance * norm.of(&self.progress.unknowns).max(norm.least))
    }

    /// The forces that are left, and about the integral of the size of the stress.
    pub(crate) fn forces(&self, unknowns: &[f64], stride: &Stride<'_>) -> (Vec<f64>, f64) {
        let (mut residual, stress) = self.joint_in(unknowns, stride).residual();
        stride.excused.into_iter().for_each(|(share, left)| add(&mut residual, -share, left));
        if let Some((drag, anchor)) = stride.drag {
            add(&mut residual, drag, &self.lumped(&sum(unknowns, -1.0, anchor)));
        }
        (residual, stress)
    }

    /// Those forces, and whether they are small.
    fn residual(&self, unknowns: &[f64], stride: &Stride<'_>) -> (Vec<f64>, bool) {
        let (residual, stress) = self.forces(unknowns, stride);
        let is_small = self.is_small((&residual, stress), &self.held(), stride);
        (residual, is_small)
    }

    /// Whether they are, but for those that hold some motions. A sliver can bear a large one and hardly move.
    pub(crate) fn is_small(
        &self,
        (residual, stress): (&[f64], f64),
        held: &[Vec<f64>],
        stride: &Stride<'_>,
    ) -> bool {
        let mut rest = residual.to_vec();
        for mode in held.iter().cycle().take(3 * held.len()) {
            let share = dot(mode, &rest) / dot(mode, mode);
            add(&mut rest, -share, mode);
        }
        let moved = self.reach(&self.progress.unknowns).max(self.largest_reach());
        let (mut left, mut noise) = (0.0, 0.0);
        for member in self.joint().members {
            let (system, dim, length) =
                (member.state.system, self.mesh.dim(), member.state.length());
            let along = |axis: usize| {
                let own = rest[member.range()].chunks(system.rows).take(system.space.unknowns());
                own.map(move |own| own[axis])
            };
            let all: f64 = (0..dim).flat_map(along).map(f64::abs).sum();
            let net: f64 = (0..dim).map(|axis| along(axis).sum::<f64>().abs()).sum();
            let driven: f64 = member.guides().map(|it| rest[it].abs() * member.spacing()).sum();
            let (all, net) = (all + driven, net + driven);
            left += all.max(NET_WEIGHT * net * f64::from(stride.excused.is_none())) * length;
            let stiffest = system.problem.media.iter().map(|it| it.moduli[0]).fold(0.0, f64::max);
            let volume = system.volume();
            noise += member.energy
                * stiffest
                * (FORCE_NOISE * moved * volume / length + ROUND_OFF * length * volume);
        }
        left <= (FORCE_SLACK * stride.tolerance).max(LEAST_FORCE) * stress + noise
    }

    pub(crate) fn linearize(&mut self, stride: &Stride<'_>) -> Option<Arc<Inverse>> {
        let (mut coupling, drag) = (self.coupling.take(), stride.drag.map_or(0.0, |it| it.0));
        self.inverse = None;
        let joint = self.joint_in(&self.progress.unknowns, stride);
        let inverse = joint.tangent(&mut coupling).and_then(|it| self.invert(it, &joint, drag));
        (self.inverse, self.coupling) = (inverse.map(Arc::new), coupling);
        tracing::trace!(
            unstable_modes = self.inverse.as_ref().map(|it| it.unstable_modes),
            "factored"
        );
        self.inverse.clone()
    }

    /// Factors the tangent of a state, with the motions held that nothing resists.
    pub(crate) fn invert(
        &self,
        matrix: Symmetric,
        joint: &Joint<'_>,
        drag: f64,
    ) -> Option<Inverse> {
        let bare = Inverse::bare(matrix, joint, drag)?;
        let rigid =
            if self.has_contact() { free_motions(joint, &bare)? } else { joint.rigid_modes() };
        Some(bare.bordered(joint, &[rigid, self.neutral()].concat(), |_| true))
    }

    /// The change that some forces make. On a path the load factor changes too, so that it lies across the heading.
    fn solve(&self, inverse: &Inverse, forces: &[f64]) -> Vec<f64> {
        let mut change = inverse.apply(forces);
        if let Some((heading, rates)) =
            self.progress.heading.as_ref().zip(inverse.along_path.as_ref())
        {
            let across = self.lumped(heading);
            let share = dot(&across, &change) / dot(&across, rates);
            add(&mut change, -share, rates);
        }
        change
    }

    /// The true derivative of a residual along a direction.
    pub(crate) fn derivative(
        &self,
        along: &[f64],
        residual: &[f64],
        stride: &Stride<'_>,
        norm: &Norm,
    ) -> Vec<f64> {
        let nudge = NUDGE * self.state().length() * self.volume().sqrt() / norm.of(along);
        let moved = sum(&self.progress.unknowns, nudge, along);
        scaled(&sum(&self.forces(&moved, stride).0, -1.0, residual), 1.0 / nudge)
    }

    /// The share of the stiffness along a step that is lost in it, to first order.
    fn softening(&self, step: &[f64], residual: &[f64], stride: &Stride<'_>) -> f64 {
        let (share, here) = (MOST_SOFTENING.1, dot(step, residual));
        let work = |share: f64| {
            dot(step, &self.forces(&sum(&self.progress.unknowns, share, step), stride).0)
        };
        let (behind, ahead) = (work(share), work(-share));
        2.0 * (behind + ahead - 2.0 * here) / (share * (behind - ahead))
    }

    /// Newton's step, to subtract, and whether it is within the tolerance or below the `least` size that matters.
    fn step(
        &mut self,
        residual: &[f64],
        (is_stale, least): (bool, f64),
        stride: &Stride<'_>,
        norm: &Norm,
    ) -> Option<(Vec<f64>, bool)> {
        let goal = least.max(self.goal(stride, norm));
        let inverse = match self.inverse.clone().filter(|_| !is_stale) {
            Some(inverse) => inverse,
            None => self.linearize(stride)?,
        };
        let plain = self.solve(&inverse, residual);
        let size = norm.of(&plain);
        let is_exact = is_stale && self.detail.is_none() && self.is_conservative();
        if size <= goal || is_exact {
            return Some((plain, size <= goal));
        }
        let most = if is_stale { MOST_PRODUCTS } else { self.patience() };
        let product =
            |along: &[f64]| self.solve(&inverse, &self.derivative(along, residual, stride, norm));
        match gmres(product, &plain, &norm.weights, (goal / size).clamp(0.01, 0.1), most) {
            (_, false) if !is_stale => {
                drop(inverse);
                self.step(residual, (true, least), stride, norm)
            }
            (step, _) => Some((step, false)),
        }
    }

    /// Solves a stride that has no contact.
    pub(crate) fn iterate(
        &mut self,
        stride: &Stride<'_>,
        norm: &Norm,
    ) -> std::result::Result<(), Fault> {
        let (mut residual, mut is_small) = self.residual(&self.progress.unknowns, stride);
        // The first step is the tangent's own: the true derivative is no guide while supports are far from met.
        let inverse = self.inverse.clone().or_else(|| self.linearize(stride));
        let mut step = self.solve(&*inverse.ok_or(Fault::Diverged)?, &residual);
        let start = self.progress.unknowns.clone();
        let is_wary = stride.is_wary && norm.of(&step) > ROUGH * norm.of(&start).max(norm.least);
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
            if iteration == 0 {
                let softening = if is_wary && slope <= MOST_SLOPE {
                    self.softening(&step, &residual, stride)
                } else {
                    0.0
                };
                let excess = (slope / MOST_SLOPE).max(softening / MOST_SOFTENING.0);
                if excess > 1.0 {
                    return Err(Fault::TooFar(excess));
                }
            }
            if !slope.is_finite()
                || setbacks >= SETBACKS.0
                || (slope > MOST_SLOPE && norm.of(&step) > 2.0 * first)
            {
                break;
            }
            add(&mut self.progress.unknowns, -1.0, &step);
            if is_last && is_small && (slope < LAST_SLOPE || stride.excused.is_some()) {
                let has_leapt =
                    is_wary && norm.of(&sum(&self.progress.unknowns, -1.0, &start)) > LEAP * first;
                return if has_leapt { Err(Fault::Diverged) } else { Ok(()) };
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
}
