//! Going from one equilibrium to another in strides, and on from where it stops being stable.

use std::sync::Arc;

use crate::inverse::Inverse;
use crate::model::{Instability, SplineModel};
use crate::newton::{Fault, MOST_SLOPE, Norm, ROUGH, Stride};
use crate::stability::Verdict;
use crate::vectors::{scaled, sum};

/// The least share of the way that a stride may be, to a balance nearby and along the loads; and the most strides.
const LEAST_STRIDE: [f64; 2] = [0.1, 0.005];
const MOST_STRIDES: usize = 160;
/// Internal variables may need this many times as many strides, and so much shorter ones. Those that are committed have at most this tolerance.
const WITH_VARIABLES: (usize, f64) = (10, 1e-4);
/// They aim at this share of the length that they allow, and grow by at most the second factor.
const PACE: [f64; 2] = [0.8, 2.0];
/// A body that goes this many cells into itself gets contact among its terms.
const GRAZING: f64 = 1e-3;
/// The change of the share in a difference of the forces. A body whose rate is above so many lengths is in flight.
const NUDGE: f64 = 1e-6;
const FLIGHT: f64 = 30.0;
/// While it has none, its way is looked at every so many cells, and at most so often.
const LOOKS: (f64, f64) = (12.0, 4.0);
/// Where a factor takes more multiplications, the least stride is this many times longer, and a tangent from
/// within a stride judges its end.
const COSTLY: (f64, f64) = (5e8, 10.0);
/// A critical load is interpolated within a stride of at most this share of the way up to it.
const BRACKET: f64 = 0.1;
/// From a limit point the body falls under the load of this many strides on.
const OVERSHOOT: f64 = 3.0;

/// Which equilibria to follow where the path branches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Branch {
    /// Stable ones.
    #[default]
    Stable,
    /// Those of the same path, stable or not.
    Same,
}

/// A way from one equilibrium to another.
struct Journey<'a> {
    /// The time at each share of the way.
    time: &'a dyn Fn(f64) -> f64,
    /// With none, stability is not looked at.
    branch: Option<Branch>,
    tolerance: f64,
    /// That of a state on the way.
    rough: f64,
    norm: Norm,
    /// The forces that are left at the start.
    left: Vec<f64>,
    least: f64,
    /// One that the bodies start with, and which the way takes out.
    overlap: f64,
}

/// An equilibrium on the way.
struct Station {
    share: f64,
    unknowns: Vec<f64>,
    inverse: Arc<Inverse>,
    /// How the unknowns have changed with the share on the way there, if contact needs that.
    rates: Option<Vec<f64>>,
    bracings: Vec<Vec<f64>>,
}

/// How a stride ends.
enum Outcome {
    /// At an equilibrium at this share.
    Arrived(f64),
    /// It must be shortened to this share of itself.
    Shorten(f64),
    Stuck,
}

impl Journey<'_> {
    fn stride(&self, share: f64) -> Stride<'_> {
        let whole = Stride {
            allowance: (1.0 - share) * self.overlap,
            seeks_minimum: self.branch == Some(Branch::Stable),
            ..Stride::at((self.time)(share), self.tolerance)
        };
        match share < 1.0 {
            true => {
                Stride { excused: Some((1.0 - share, &self.left)), tolerance: self.rough, ..whole }
            }
            false => whole,
        }
    }
}

impl SplineModel {
    fn is_costly(&self) -> bool {
        self.cost()[0] > COSTLY.0
    }

    fn go_back(&mut self, to: &Station) {
        (self.progress.unknowns, self.inverse) = (to.unknowns.clone(), Some(to.inverse.clone()));
        self.bracings().zip(&to.bracings).for_each(|(own, earlier)| own.clone_from(earlier));
    }

    /// Goes on from a station whose path ends within a stride.
    fn snap(&mut self, from: &Station, length: f64, journey: &Journey<'_>) -> Outcome {
        let (share, time) =
            ((from.share + OVERSHOOT * length).min(1.0), (journey.time)(from.share + 0.5 * length));
        self.go_back(from);
        let softest = self.softest_mode(&from.inverse, f64::abs);
        let fallen =
            softest.and_then(|mode| self.fall(&mode, 0.0, &journey.stride(share), &journey.norm));
        let Some(has_snapped) = fallen else { return Outcome::Stuck };
        self.instabilities
            .extend(has_snapped.then_some(Instability { time, is_limit_point: true }));
        Outcome::Arrived(share)
    }

    /// Judges the equilibrium that a stride has reached, and leaves it for a stable one if that is wanted.
    fn judge(
        &mut self,
        from: &Station,
        share: f64,
        branch: Branch,
        journey: &Journey<'_>,
    ) -> Outcome {
        let (stride, length) = (journey.stride(share), share - from.share);
        let known = if branch == Branch::Same { from.inverse.unstable_modes } else { 0 };
        let is_recent =
            |it: &Arc<Inverse>| it.unstable_modes <= known && it.origin.time == stride.time;
        let is_lenient = self.is_costly() || self.has_contact() || self.is_inelastic();
        if self.past.stays || (is_lenient && self.inverse.as_ref().is_some_and(is_recent)) {
            return Outcome::Arrived(share);
        }
        let is_short = length <= journey.least;
        let mode = match self.verdict(known, &stride, &journey.norm) {
            Verdict::Stable => return Outcome::Arrived(share),
            // Flow may well gather in a few cells.
            Verdict::Folds if self.flows() => return Outcome::Arrived(share),
            Verdict::Folds if is_short => return Outcome::Stuck,
            Verdict::Folds => return Outcome::Shorten(0.4),
            Verdict::Unstable(mode) => mode,
        };
        let before = self.stiffness_along(&mode, &from.inverse).max(0.0);
        let crossing = before / (before - mode.stiffness);
        if length > BRACKET * share && length > BRACKET * journey.least {
            // The next stride ends just short of the crossing, or just beyond it.
            let margin = 0.4 * BRACKET * (from.share / length + crossing);
            let aim = if crossing > 1.5 * margin { crossing - margin } else { crossing + margin };
            return Outcome::Shorten(aim.clamp(0.05, 0.8));
        }
        let time = (journey.time)(from.share + crossing * length);
        if branch == Branch::Stable {
            let (back, neutral) =
                (sum(&from.unknowns, -1.0, &self.progress.unknowns), self.progress.neutral.clone());
            if neutral.stiffness == 0.0 {
                let strides = (self.reach(&self.progress.unknowns) / self.reach(&back))
                    .min(1.0 / journey.least)
                    .max(share / length);
                self.progress.neutral.stiffness = strides * (before - mode.stiffness);
            }
            let reached = self.progress.unknowns.clone();
            if self
                .fall(&mode, mode.side_of(&self.lumped(&back), self), &stride, &journey.norm)
                .is_none()
            {
                self.progress.neutral = neutral;
                if self.flows() {
                    (self.progress.unknowns, self.inverse, self.past.stays) = (reached, None, true);
                    return Outcome::Arrived(share);
                }
                return if is_short { Outcome::Stuck } else { Outcome::Shorten(0.4) };
            }
        }
        self.instabilities.push(Instability { time, is_limit_point: false });
        Outcome::Arrived(share)
    }

    /// How the unknowns change with the share at a station, by its tangent. `None` while something is free to fly.
    fn rates_at(&self, station: &Station, journey: &Journey<'_>) -> Option<Vec<f64>> {
        let forces = |share: f64| {
            self.forces(&station.unknowns, &Stride { excused: None, ..journey.stride(share) }).0
        };
        let change = sum(&forces(station.share), -1.0, &forces(station.share + NUDGE));
        let rates = scaled(&station.inverse.apply(&change), 1.0 / NUDGE);
        (self.travel_of(&rates) < FLIGHT * self.state().length()).then_some(rates)
    }

    /// Guesses the end of a stride from the last one, unless it goes too far or too deep. It returns the share that does not.
    fn extrapolate(&mut self, from: &Station, share: f64, journey: &Journey<'_>) -> f64 {
        let (length, still) = (share - from.share, vec![0.0; self.size()]);
        let change = scaled(from.rates.as_ref().unwrap_or(&still), length);
        let excess = self.slope(&change) / (0.5 * MOST_SLOPE);
        if excess > 1.0 {
            return 0.9 / excess;
        }
        let at = |part: f64| {
            (sum(&from.unknowns, part, &change), journey.stride(from.share + part * length))
        };
        let depth = |part: f64| {
            let (unknowns, stride) = at(part);
            self.deepest(&unknowns, &stride)
        };
        let ends = [0.0, 1.0].map(|part| self.joint_in(&from.unknowns, &at(part).1));
        let of_obstacles =
            ends[0].contact().zip(ends[1].contact()).map_or(0.0, |(a, b)| a.travel_to(&b));
        let clear = SplineModel::clear_share(self.travel_of(&change) + of_obstacles, depth);
        if clear < 1.0 {
            return 0.9 * clear;
        }
        self.progress.unknowns = at(1.0).0;
        1.0
    }

    /// Whether a body with no contact among its terms has gone into itself since a station.
    fn has_met_itself(&self, from: &Station, stride: &Stride<'_>) -> bool {
        let change = sum(&self.progress.unknowns, -1.0, &from.unknowns);
        let looks = (self.travel_of(&change) / LOOKS.0).ceil().clamp(1.0, LOOKS.1);
        // A straight way from one state to the next shrinks what turns, which must not count.
        let is_deep = |k: usize| {
            let least = if k == looks as usize { GRAZING } else { 0.5 };
            self.deepest(&sum(&from.unknowns, k as f64 / looks, &change), stride) > least
        };
        (1..=looks as usize).any(is_deep)
    }

    /// Makes the slips of the present equilibrium permanent.
    fn commit(&mut self, stride: &Stride<'_>) {
        let joint = self.joint_in(&self.progress.unknowns, stride);
        let mut histories = joint.contact().map_or(Vec::new(), |it| it.committed());
        if self.has_contact() {
            self.for_each_history(|k, it| *it = std::mem::take(&mut histories[k]));
        }
    }

    fn take_stride(&mut self, from: &Station, share: f64, journey: &Journey<'_>) -> Outcome {
        let length = share - from.share;
        let stride = Stride { is_wary: journey.branch.is_some(), ..journey.stride(share) };
        let clear = if self.has_contact() { self.extrapolate(from, share, journey) } else { 1.0 };
        if clear < 1.0 {
            return Outcome::Shorten(clear);
        }
        let is_paced = self.has_variables() && journey.branch.is_some();
        if is_paced && !self.has_contact() {
            self.go_on_flowing(&stride);
        }
        let mut found = self.converge(&stride, &journey.norm);
        if is_paced && found.is_ok() {
            let excess = self.excess(&from.unknowns, length, &stride);
            if excess > 1.0 && length > 0.1 * journey.least {
                return Outcome::Shorten((PACE[0] / excess).max(0.1));
            }
            self.past.stride = length * (PACE[0] / excess).clamp(PACE[0], PACE[1]);
        }
        if matches!(found, Err(Fault::TooFar(_))) && length <= journey.least * from.share {
            found = Err(Fault::Diverged);
        }
        tracing::debug!(share, is_found = found.is_ok(), unknowns = self.size());
        match (found, journey.branch) {
            (Ok(_), None) => Outcome::Arrived(share),
            (Ok(has_snapped), Some(branch)) => {
                let event = Instability {
                    time: (journey.time)(share - 0.5 * length),
                    is_limit_point: true,
                };
                self.instabilities.extend(has_snapped.then_some(event));
                self.judge(from, share, branch, journey)
            }
            (Err(Fault::TooFar(excess)), _) => Outcome::Shorten(0.9 / excess),
            (Err(Fault::Diverged), _) if length > journey.least => Outcome::Shorten(0.4),
            (Err(Fault::Diverged), None) => Outcome::Stuck,
            (Err(Fault::Diverged), _) if self.flows() => Outcome::Stuck,
            (Err(Fault::Diverged), Some(_)) => self.snap(from, length, journey),
        }
    }

    fn station(&mut self, share: f64, journey: &Journey<'_>) -> Option<Station> {
        let inverse = self.inverse.clone().or_else(|| self.linearize(&journey.stride(share)))?;
        let bracings = self.bracings().map(|it| it.clone()).collect();
        Some(Station {
            share,
            unknowns: self.progress.unknowns.clone(),
            inverse,
            rates: None,
            bracings,
        })
    }

    fn complete(&mut self, journey: &mut Journey<'_>) -> Option<()> {
        let (mut from, mut length) = (self.station(0.0, journey)?, 1.0);
        let is_paced = self.has_variables() && journey.branch.is_some();
        if is_paced {
            length = if self.past.stride > 0.0 { self.past.stride } else { self.longest_flow() };
        }
        for _ in 0..MOST_STRIDES * if is_paced { WITH_VARIABLES.0 } else { 1 } {
            if is_paced {
                let left = 1.0 - from.share;
                let count = (left / length * (1.0 - 1e-9)).ceil();
                length = if count > 1.0 { left / count } else { 1.0 };
            }
            if self.has_contact()
                && journey.branch.is_some()
                && from.rates.is_none()
                && from.share + NUDGE < 1.0
            {
                from.rates = self.rates_at(&from, journey);
            }
            let (share, mut seen) = (f64::min(1.0, from.share + length), self.instabilities.len());
            if share < 1.0 && journey.left.is_empty() {
                journey.left =
                    self.forces(&from.unknowns, &Stride { excused: None, ..journey.stride(0.0) }).0;
            }
            let may_wake = !self.has_contact() && self.progress.heading.is_none();
            length = match self.take_stride(&from, share, journey) {
                Outcome::Arrived(share)
                    if may_wake && self.has_met_itself(&from, &journey.stride(share)) =>
                {
                    self.go_back(&from);
                    (self.progress.has_contact, self.detail) = (true, None);
                    self.commit(&journey.stride(from.share));
                    share - from.share
                }
                Outcome::Arrived(1.0) => return Some(()),
                Outcome::Arrived(share) => {
                    let (mut next, length) = (self.station(share, journey)?, share - from.share);
                    // A leap says nothing of the way on.
                    if self.has_contact() && self.instabilities.len() == seen {
                        next.rates =
                            Some(scaled(&sum(&next.unknowns, -1.0, &from.unknowns), 1.0 / length));
                    }
                    if journey.branch.is_some() {
                        self.commit(&journey.stride(share));
                    }
                    if is_paced {
                        self.commit_stride(&journey.stride(share));
                    }
                    (from, seen) = (next, self.instabilities.len());
                    if is_paced { self.past.stride } else { 1.5 * length }
                }
                Outcome::Shorten(factor) => {
                    self.go_back(&from);
                    factor * (share - from.share)
                }
                Outcome::Stuck => break,
            };
            self.instabilities.truncate(seen);
        }
        None
    }

    /// Goes from the present state to an equilibrium. It returns how far it has moved, relative to the displacement.
    fn travel(
        &mut self,
        time: &dyn Fn(f64) -> f64,
        branch: Option<Branch>,
        tolerance: f64,
    ) -> Option<f64> {
        let start = self.progress.unknowns.clone();
        let histories: Vec<_> = self.bodies().map(|it| it.progress.history.clone()).collect();
        let least = LEAST_STRIDE[usize::from(branch.is_some())]
            * if self.is_costly() { COSTLY.1 } else { 1.0 };
        let (least, rough) = match self.has_variables() && branch.is_some() {
            true => (least / WITH_VARIABLES.0 as f64, tolerance.max(WITH_VARIABLES.1)),
            false => (least, ROUGH),
        };
        let mut journey = Journey {
            time,
            branch,
            tolerance,
            rough,
            norm: self.norm(),
            left: Vec::new(),
            least,
            overlap: 0.0,
        };
        if self.has_contact() || self.has_variables() {
            // So that a run which is resumed goes the same way.
            (self.inverse, self.coupling) = (None, None);
        }
        if self.has_contact() && branch.is_some() {
            if !histories.iter().all(|it| it.has_begun()) {
                journey.overlap = self.overlap(time(0.0));
            }
            self.commit(&journey.stride(0.0));
        }
        if self.complete(&mut journey).is_none() {
            self.for_each_history(|k, it| *it = histories[k].clone());
            (self.progress.unknowns, self.inverse) = (start, None);
            return None;
        }
        let size = journey.norm.of(&self.progress.unknowns);
        self.progress.largest[0] = self.progress.largest[0].max(size);
        let moved = self.reach(&sum(&start, -1.0, &self.progress.unknowns)) * self.volume().sqrt();
        Some(moved / size.max(journey.norm.least).max(f64::MIN_POSITIVE))
    }

    /// Follows equilibria of the splines alone while the loads change. `time` gives the time at each share of
    /// their way. If it finds no way, it says no and stays where it was.
    pub fn follow(&mut self, time: &dyn Fn(f64) -> f64, branch: Branch, tolerance: f64) -> bool {
        (self.detail, self.progress.time) = (None, time(1.0));
        self.instabilities.clear();
        self.forget_strides();
        let branch = self.progress.heading.is_none().then_some(branch);
        self.travel(time, branch, tolerance).is_some()
    }

    /// Goes straight to the equilibrium under some small loads, with no look at its stability.
    pub fn load_lightly(&mut self, time: &dyn Fn(f64) -> f64, tolerance: f64) -> bool {
        (self.detail, self.progress.time) = (None, time(1.0));
        self.travel(time, None, tolerance).is_some()
    }

    /// Where it has lost its stability since it began to [follow](SplineModel::follow) the loads.
    pub fn instabilities(&mut self) -> &mut Vec<Instability> {
        &mut self.instabilities
    }

    /// Goes back to where [`SplineModel::mark_start`] was last called, with the boxes that it has now.
    pub fn rewind(&mut self) {
        (self.progress.unknowns, self.inverse) = (self.start.to_vec(), None);
        self.progress.neutral.shapes.truncate(self.neutral_at_start.0);
        self.progress.neutral.stiffness = self.neutral_at_start.1;
        self.progress.history = self.history_at_start.clone();
        self.others.iter_mut().for_each(|it| it.progress.history = it.history_at_start.clone());
    }

    /// [`SplineModel::rewind`] from a state so near that its tangent still serves.
    pub fn rewind_nearby(&mut self) {
        let inverse = self.inverse.take();
        self.rewind();
        self.inverse = inverse;
    }

    /// Remembers the present state.
    pub fn mark_start(&mut self) {
        self.history_at_start = self.progress.history.clone();
        self.others.iter_mut().for_each(|it| it.history_at_start = it.progress.history.clone());
        self.start = self.progress.unknowns[..].into();
        self.neutral_at_start =
            (self.progress.neutral.shapes.len(), self.progress.neutral.stiffness);
    }

    /// How far its splines are from those of an earlier state of itself, relative to the largest displacement so far.
    pub fn distance_from(&self, earlier: &SplineModel) -> f64 {
        let change = sum(&self.progress.unknowns, -1.0, &earlier.progress.unknowns);
        self.plain(&change).square_integral().sqrt() / self.progress.largest[0]
    }

    /// Moves the splines until the weak form holds. It returns by how much, relative to the displacement, or
    /// `None` if there is no equilibrium nearby. That measure has a lumped mass, and so counts ripples many times over.
    pub fn balance(&mut self, tolerance: f64) -> Option<f64> {
        let time = self.progress.time;
        self.travel(&|_| time, None, tolerance)
    }
}
