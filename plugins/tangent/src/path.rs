//! Continuation by arc length: the load factor is an unknown, and the displacement says how far the path has come.
//!
//! Each stride goes along the tangent and comes back in the plane across it, as in Riks's method.

use crate::model::SplineModel;
use crate::newton::{MOST_SLOPE, Norm, ROUGH, Stride};
use crate::problem::Equation;
use crate::vectors::{dot, scaled, sum};

/// The least cosine between the tangents at the ends of a stride, so that it does not jump to another branch.
const STRAIGHT: f64 = 0.95;
/// The most that the load factor may leave its tangent in a stride, over the largest so far.
const MOST_BEND: f64 = 0.08;
/// The most that it may change in one.
const MOST_RISE: f64 = 0.25;
/// The most strides of one advance, and the most that may fail in a row.
const MOST_STRIDES: (usize, usize) = (600, 14);
/// The path has come to a bound when it is within this share of it.
const ARRIVAL: f64 = 1e-3;

/// Where an advance stops, at the latest. Lengths are in cells.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    /// Its length: the sum of the root mean squares of the changes of the displacement.
    pub length: f64,
    /// The displacement of any point. A path also ends at a load factor of 1.
    pub displacement: f64,
    /// The largest size that the load factor has had.
    pub largest_load: f64,
}

/// A stretch of a path.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stretch {
    /// The length and the load factor at its start, and after each stride.
    pub points: Vec<[f64; 2]>,
    /// The load factor at each of its peaks and troughs.
    pub limit_loads: Vec<f64>,
    /// Whether the path ends with it.
    pub is_last: bool,
    /// Whether it has found no way on from its last point. The model may then be anywhere.
    pub is_stuck: bool,
}

/// The peak or the trough of the cubic through two load factors with these changes along their tangents.
fn extreme([from, to]: [f64; 2], [first, last]: [f64; 2]) -> f64 {
    let at = |s: f64| {
        from + (to - from) * s * s * (3.0 - 2.0 * s)
            + s * (1.0 - s) * (first * (1.0 - s) - last * s)
    };
    (0..=64).map(|k| at(f64::from(k) / 64.0) * first.signum()).fold(f64::MIN, f64::max)
        * first.signum()
}

impl SplineModel {
    /// The tangent of the path, with a unit of length, on the side of the heading or of rising loads.
    fn direction(&mut self, stride: &Stride<'_>) -> Option<Vec<f64>> {
        let inverse = self.linearize(stride)?;
        let rates = inverse.along_path.as_ref()?;
        let side = self
            .progress
            .heading
            .as_ref()
            .map_or(1.0, |it| dot(&self.system.lumped(it), rates).signum());
        Some(scaled(rates, side / self.reach(rates))).filter(|it| it.iter().all(|x| x.is_finite()))
    }

    fn farthest(&self, unknowns: &[f64]) -> f64 {
        let each =
            self.system.space.leaves.iter().map(|&leaf| self.in_middle(leaf, unknowns).0.length());
        each.fold(0.0, f64::max)
    }

    /// Goes some way along a direction and back to the path, and gives the direction there.
    fn stride_along(&mut self, direction: &[f64], length: f64, norm: &Norm) -> Option<Vec<f64>> {
        let stride = Stride::at(self.progress.time, 0.1 * ROUGH);
        let aim = sum(&self.progress.unknowns, length, direction);
        (self.progress.unknowns, self.progress.heading) = (aim.clone(), Some(direction.to_vec()));
        self.iterate(&stride, norm).ok()?;
        let (next, aside) =
            (self.direction(&stride)?, self.reach(&sum(&self.progress.unknowns, -1.0, &aim)));
        let cosine = dot(&self.system.lumped(direction), &next) / self.system.volume();
        (cosine > STRAIGHT && aside < 0.5 * length + ROUGH * self.reach(&aim)).then_some(next)
    }

    /// Follows the path of the splines alone. `None` if its tangent is singular.
    pub fn advance(&mut self, bounds: Bounds, tolerance: f64) -> Option<Stretch> {
        let is_path = |it: &crate::Control| matches!(it.equation, Equation::Path);
        let place = self.system.place_of(self.system.problem.controls.iter().position(is_path)?);
        self.detail = None;
        let mut direction = self.direction(&Stride::at(self.progress.time, tolerance))?;
        let mut stretch =
            Stretch { points: vec![[0.0, self.progress.unknowns[place]]], ..Stretch::default() };
        let (norm, mut length, mut largest, mut failures) =
            (self.norm(), f64::MAX, bounds.largest_load, 0);
        for _ in 0..MOST_STRIDES.0 {
            let (before, [done, load]) = (self.clone(), *stretch.points.last()?);
            let (rate, room) =
                (direction[place], bounds.displacement - self.farthest(&self.progress.unknowns));
            let is_loaded = load > 1.0 - ARRIVAL;
            stretch.is_last = is_loaded || room < ARRIVAL * bounds.displacement;
            if is_loaded {
                (self.progress.unknowns[place], self.progress.heading) = (1.0, None);
            }
            if stretch.is_last || done > (1.0 - ARRIVAL) * bounds.length {
                return self.balance(tolerance).map(|_| stretch);
            }
            let rise = if rate > 0.0 { MOST_RISE.min(1.0 - load) } else { MOST_RISE };
            length = length.min(bounds.length - done).min(rise / rate.abs());
            length = length
                .min(0.5 * MOST_SLOPE / self.slope(&direction))
                .min(room / self.farthest(&direction));
            let found = self.stride_along(&direction, length, &norm);
            let reached = self.progress.unknowns[place];
            let is_smooth = |next: &Vec<f64>| {
                let bends = [rate, next[place]].map(|rate| (reached - load - length * rate).abs());
                bends[0].max(bends[1]) <= MOST_BEND * largest.max(reached.abs())
                    && reached < 1.0 + ARRIVAL
            };
            tracing::debug!(done, length, load = reached, is_found = found.is_some());
            let Some(next) = found.filter(is_smooth) else {
                (*self, length, failures) = (before, 0.4 * length, failures + 1);
                if failures > MOST_STRIDES.1 || length < 0.1 * ARRIVAL * done {
                    break;
                }
                continue;
            };
            if rate * next[place] < 0.0 {
                stretch
                    .limit_loads
                    .push(extreme([load, reached], [length * rate, length * next[place]]));
            }
            stretch.points.push([done + length, reached]);
            self.progress.heading = Some(next.clone());
            (direction, length, largest, failures) =
                (next, 1.6 * length, largest.max(reached.abs()), 0);
        }
        Some(Stretch { is_stuck: true, ..stretch })
    }
}
