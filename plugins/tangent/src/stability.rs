//! Whether an equilibrium is stable, and the way from one that is not to one that is.
//!
//! That way is pseudo-transient continuation: implicit steps of a motion with drag and no inertia, which only goes downhill.

use std::sync::Arc;

use crate::inverse::Inverse;
use crate::lanczos::{Pair, eigenpairs};
use crate::model::{Instability, SplineModel};
use crate::newton::{Norm, ROUGH, Stride};
use crate::vectors::{dot, scaled, sum};

/// A mode that moves less than a box of this side in cells is a corner or a sliver that folds.
const LEAST_SIDE: f64 = 3.0;
/// The gradient of the push along a critical mode, and the most that a step of the fall should have.
const PUSH: f64 = 0.02;
const PACE: f64 = 0.15;
/// A lean of less than this share of the displacement is round-off.
const LEAST_LEAN: f64 = 1e-6;
/// The most steps of a fall, and the most that may fail in a row.
const MOST_STEPS: (usize, usize) = (80, 4);
/// What a step that fails multiplies the drag by, and the least that one that succeeds does.
const DRAG: [f64; 2] = [3.0, 0.55];
/// A body has snapped if the force that is out of balance has grown by this on the way.
const SNAP: f64 = 1.5;

/// A mode is neutral below this share of the stiffness that the critical mode had with no load, and while the force on it
/// would move that by less than the second share of the displacement. There are at most so many.
const NEUTRAL: (f64, f64, usize) = (0.03, 0.01, 3);
/// A fall has all but ended when its force is down to this share of the largest.
const RESTING: f64 = 0.1;

/// An eigenpair of the tangent and the lumped mass, with a unit of that mass.
pub(crate) struct SoftMode {
    pub stiffness: f64,
    shape: Vec<f64>,
}

pub(crate) enum Verdict {
    Stable,
    /// Only a spot within a few cells gives way.
    Folds,
    Unstable(SoftMode),
}

/// The sign of the first of the largest entries, which mirror images share up to round-off.
pub(crate) fn leading_sign(values: &[f64]) -> f64 {
    let largest = values.iter().map(|it| it.abs()).fold(0.0, f64::max);
    values.iter().find(|it| it.abs() > 0.9 * largest).map_or(1.0, |it| it.signum())
}

/// Whether some force in a row is much more than an earlier one.
fn has_risen(forces: &[f64]) -> bool {
    (0..forces.len()).any(|k| forces[..k].iter().any(|&earlier| forces[k] > SNAP * earlier))
}

impl SoftMode {
    /// The sign with which it follows some forces, or a fixed one if it does not.
    pub fn side_of(&self, forces: &[f64], model: &SplineModel) -> f64 {
        let (lean, size) = (dot(&self.shape, forces), model.reach(&model.progress.unknowns));
        match lean.abs() > LEAST_LEAN * size * model.volume().sqrt() {
            true => lean.signum(),
            false => leading_sign(&model.lumped(&self.shape)),
        }
    }
}

impl SplineModel {
    /// The mode whose compliance has the highest `rank`.
    pub(crate) fn softest_mode(&self, inverse: &Inverse, rank: fn(f64) -> f64) -> Option<SoftMode> {
        let step = |pair: &Pair| {
            let shape = inverse.apply(&pair[1]);
            let weighted = self.lumped(&shape);
            [shape, weighted]
        };
        let (compliance, [shape, _]) = eigenpairs(step, self.size(), 1, rank).pop()?;
        Some(SoftMode { stiffness: 1.0 / compliance, shape })
    }

    /// What another tangent has along a mode.
    pub(crate) fn stiffness_along(&self, mode: &SoftMode, inverse: &Inverse) -> f64 {
        let forces = self.lumped(&mode.shape);
        1.0 / dot(&forces, &inverse.apply(&forces))
    }

    pub(crate) fn is_local(&self, mode: &SoftMode) -> bool {
        let mut sums = [0.0; 2];
        for (size, moved, _) in self.middles(&mode.shape) {
            let square = moved.length_squared();
            sums = [sums[0] + size * square, sums[1] + size * square * square];
        }
        sums[0] * sums[0] < sums[1] * LEAST_SIDE.powi(self.mesh.dim() as i32)
    }

    /// The stiffness along a mode with the skew part of follower loads, which couples it to stiffer ones.
    fn true_stiffness(
        &self,
        mode: &SoftMode,
        inverse: &Inverse,
        stride: &Stride<'_>,
        norm: &Norm,
    ) -> f64 {
        let image = self.derivative(
            &mode.shape,
            &self.forces(&self.progress.unknowns, stride).0,
            stride,
            norm,
        );
        let skew = sum(&image, -dot(&mode.shape, &image), &self.lumped(&mode.shape));
        mode.stiffness + dot(&skew, &inverse.apply(&skew)).max(0.0)
    }

    /// Holds a mode if it is neutral, and says whether it is.
    fn hold(&mut self, mode: &SoftMode) -> bool {
        let neutral = &mut self.progress.neutral;
        let is_neutral = mode.stiffness.abs() < NEUTRAL.0 * neutral.stiffness
            && neutral.shapes.len() < NEUTRAL.2;
        neutral.shapes.extend(is_neutral.then(|| mode.shape.clone()));
        is_neutral
    }

    /// Lets go of the modes that are neutral no more, and says whether there were any.
    fn release(&mut self, inverse: &Inverse, stride: &Stride<'_>) -> bool {
        let (unknowns, neutral) = (&self.progress.unknowns, &self.progress.neutral);
        let forces = std::cell::LazyCell::new(|| self.forces(unknowns, stride).0);
        let most = NEUTRAL.1 * neutral.stiffness * self.reach(unknowns) * self.volume().sqrt();
        let rigid = inverse.held_stiffnesses().count() - neutral.shapes.len();
        let each = neutral.shapes.iter().zip(inverse.held_stiffnesses().skip(rigid));
        let kept = each.filter(|(shape, stiffness)| {
            stiffness.abs() < 2.0 * NEUTRAL.0 * neutral.stiffness
                && dot(shape, &forces).abs() < most
        });
        let kept: Vec<Vec<f64>> = kept.map(|it| it.0.clone()).collect();
        kept.len() < std::mem::replace(&mut self.progress.neutral.shapes, kept).len()
    }

    /// Judges the present equilibrium by a new tangent, which may have some `known` unstable modes.
    pub(crate) fn verdict(&mut self, known: usize, stride: &Stride<'_>, norm: &Norm) -> Verdict {
        let Some(inverse) = self.linearize(stride) else { return Verdict::Folds };
        if self.release(&inverse, stride)
            && !self.attempt(stride, norm, |it| it.linearize(stride).is_some())
        {
            return Verdict::Folds;
        }
        self.examine(known, stride, norm)
    }

    /// The same by the tangent that it has.
    fn examine(&mut self, known: usize, stride: &Stride<'_>, norm: &Norm) -> Verdict {
        let Some(inverse) = self.inverse.clone().filter(|it| it.unstable_modes > known) else {
            return Verdict::Stable;
        };
        let critical = self.softest_mode(&inverse, |compliance| -compliance);
        let Some(mode) = critical.filter(|mode| !self.is_local(mode)) else {
            return Verdict::Folds;
        };
        if self.hold(&mode) {
            let held = [inverse.held(), vec![self.lumped(&mode.shape)]].concat();
            let joint = self.joint_in(&self.progress.unknowns, stride);
            self.inverse = Some(Arc::new(inverse.bordered(&joint, &held, |_| true)));
            return self.examine(known, stride, norm);
        }
        match (self.is_conservative() && !self.has_contact())
            || self.true_stiffness(&mode, &inverse, stride, norm) < 0.0
        {
            true => Verdict::Unstable(mode),
            false => Verdict::Stable,
        }
    }

    /// Solves a stride with a new tangent, and stays where it is unless the result `is_good`.
    fn attempt(
        &mut self,
        stride: &Stride<'_>,
        norm: &Norm,
        is_good: impl FnOnce(&mut SplineModel) -> bool,
    ) -> bool {
        let before = self.progress.unknowns.clone();
        self.inverse = None;
        let is_found = self.converge(stride, norm).is_ok() && is_good(self);
        if !is_found {
            (self.progress.unknowns, self.inverse) = (before, None);
        }
        is_found
    }

    /// Lets the body fall to a stable equilibrium, after a push along a mode to one `side` or to none. It says whether
    /// it has snapped on the way. With `None` it has found no equilibrium, and may be anywhere.
    pub(crate) fn fall(
        &mut self,
        mode: &SoftMode,
        side: f64,
        stride: &Stride<'_>,
        norm: &Norm,
    ) -> Option<bool> {
        let mut push = scaled(&mode.shape, side * PUSH / self.slope(&mode.shape));
        if self.has_contact() {
            return self.roll(push, stride, norm);
        }
        let (mut drag, mut failures, mut forces) =
            (2.0 * mode.stiffness.abs(), 0, Vec::<f64>::new());
        for _ in 0..MOST_STEPS.0 {
            let (before, anchor) =
                (self.progress.unknowns.clone(), sum(&self.progress.unknowns, 1.0, &push));
            let step = Stride { drag: Some((drag, &anchor)), tolerance: ROUGH, ..*stride };
            let is_convex = |model: &mut SplineModel| {
                model.linearize(&step).is_some_and(|it| it.unstable_modes == 0)
            };
            if !self.attempt(&step, norm, is_convex) {
                (drag, failures) = (DRAG[0] * drag, failures + 1);
                if failures >= MOST_STEPS.1 {
                    break;
                }
                continue;
            }
            let moved = sum(&self.progress.unknowns, -1.0, &before);
            let (force, slope) = (drag * self.reach(&moved), self.slope(&moved));
            tracing::debug!(drag, force, slope, "falling");
            let is_slowing = forces.last().is_some_and(|&last| force < last);
            forces.push(force);
            push.fill(0.0);
            (drag, failures) = (drag * (slope / PACE).clamp(DRAG[1], 1.0), 0);
            if !is_slowing {
                continue;
            }
            let mut landed = self.clone();
            match landed.attempt(stride, norm, |_| true).then(|| landed.verdict(0, stride, norm)) {
                Some(Verdict::Stable) => {
                    *self = landed;
                    return Some(has_risen(&forces));
                }
                _ if force > RESTING * forces.iter().copied().fold(0.0, f64::max) => {}
                Some(Verdict::Folds) => break,
                // It has come to a saddle.
                Some(Verdict::Unstable(next)) => {
                    push = scaled(
                        &next.shape,
                        next.side_of(&[], self) * PUSH / self.slope(&next.shape),
                    );
                    (drag, forces) = (2.0 * next.stiffness.abs(), Vec::new());
                }
                // Newton's method cannot follow a valley that is flat and round.
                None => {
                    let softest =
                        self.linearize(stride).and_then(|it| self.softest_mode(&it, f64::abs));
                    let is_across =
                        |it: &SoftMode| dot(&it.shape, &self.lumped(&mode.shape)).abs() < 0.5;
                    softest.filter(is_across).iter().for_each(|it| _ = self.hold(it));
                }
            }
        }
        None
    }

    /// The same with contact, whose iteration goes downhill by itself once it is off the top.
    fn roll(&mut self, mut push: Vec<f64>, stride: &Stride<'_>, norm: &Norm) -> Option<bool> {
        let stride = Stride { seeks_minimum: true, ..*stride };
        for _ in 0..MOST_STEPS.1 {
            self.progress.unknowns = sum(&self.progress.unknowns, 1.0, &push);
            let has_snapped = self.converge(&stride, norm).ok()?;
            match self.verdict(0, &stride, norm) {
                Verdict::Stable => return Some(has_snapped),
                Verdict::Folds => return None,
                Verdict::Unstable(next) => {
                    push = scaled(
                        &next.shape,
                        next.side_of(&[], self) * PUSH / self.slope(&next.shape),
                    );
                }
            }
        }
        None
    }

    /// The independent motions that lower its energy, as its latest tangent has them.
    pub fn unstable_modes(&self) -> usize {
        self.inverse.as_ref().map_or(0, |it| it.unstable_modes)
    }

    /// Leaves the present equilibrium for a stable one, if its latest tangent shows that it must. It says whether it has
    /// moved. With `None` the equilibrium is unstable, and stays.
    pub fn stabilize(&mut self, tolerance: f64) -> Option<bool> {
        if self.unstable_modes() == 0 {
            return Some(false);
        }
        let (stride, norm, mut model) =
            (Stride::at(self.progress.time, tolerance), self.norm(), self.clone());
        let Verdict::Unstable(mode) = model.verdict(0, &stride, &norm) else { return Some(false) };
        model.detail = None;
        model.fall(&mode, mode.side_of(&[], self), &stride, &norm)?;
        model.instabilities.push(Instability { time: stride.time, is_limit_point: false });
        *self = model;
        Some(true)
    }
}
