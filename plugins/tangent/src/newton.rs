//! Newton's method on the spline model, with the forces that the lattice measures.
//!
//! The stiffness lacks that of loads which follow the surface, and is too high where the body has
//! detail within a box. Secants from the earlier shifts make up for that, as in the BFGS method.

use piola_core::prelude::*;
use serde::{Deserialize, Serialize};

use crate::model::{Shift, SplineModel};
use crate::sparse::Factor;

/// The steepest slope of one shift.
const MOST_SLOPE: f64 = 0.2;

/// The slopes after which the stiffness of a compact body is made anew. Stress stiffens a slender
/// one far more.
const STALE_SLOPE: f64 = 0.04;

/// The slope up to which a compact body answers a shift linearly.
const LINEAR_SLOPE: f64 = 0.1;

/// A shift must take away this share of the force along it to say anything of the stiffness.
const LEAST_EFFECT: f64 = 0.02;

/// A smaller error of the stiffness may be only the lattice's short waves.
const WORTH_LEARNING: f64 = 0.1;

/// The doubt while no shift has tested the stiffness.
const FIRST_DOUBT: f64 = 10.0;

/// The springs that may steady an unstable stiffness, as frequencies over that of a compact body.
const STEADYING: [f64; 4] = [0.04, 0.16, 0.7, 3.0];

/// The iteration under one load.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct QuasiNewton {
    /// It follows from the model's [tangents](SplineModel::tangents), and so is not stored.
    #[serde(skip)]
    factor: Option<Factor>,
    /// Whether the stiffness was unstable, and needed springs.
    is_steadied: bool,
    /// The slope of the last shift, and the sum of those since the stiffness was made.
    slopes: [f64; 2],
    /// The lowest frequency that any shift has had.
    slowest: Option<f64>,
    /// Shifts, each with the fall of the forces that it brought.
    secants: Vec<[Vec<f64>; 2]>,
    /// The last shift, and the forces before it.
    last: Option<[Vec<f64>; 2]>,
}

/// Where the forces lead.
#[derive(Debug)]
#[non_exhaustive]
pub struct Proposal {
    /// The displacement that would balance them.
    pub shift: Shift,
    /// The lowest frequency that any shift has had.
    pub slowest: f64,
    /// The frequency of this one, by its Rayleigh quotient.
    pub frequency: f64,
    /// Whether the stiffness is unstable, and needed springs.
    pub is_steadied: bool,
    /// The share of the shift that is safe to take.
    pub share: f64,
    /// How many times too short it may be.
    pub doubt: f64,
    /// Whether the last shift was small enough to have done its work.
    pub is_linear: bool,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn add(to: &mut [f64], factor: f64, other: &[f64]) {
    to.iter_mut().zip(other).for_each(|(sum, value)| *sum += factor * value);
}

impl QuasiNewton {
    fn solve(&self, forces: &[f64]) -> Vec<f64> {
        let (mut x, mut shares) = (forces.to_vec(), Vec::new());
        for [shift, fall] in self.secants.iter().rev() {
            let share = dot(shift, &x) / dot(shift, fall);
            add(&mut x, -share, fall);
            shares.push(share);
        }
        self.factor.iter().for_each(|factor| factor.solve(&mut x));
        for ([shift, fall], share) in self.secants.iter().zip(shares.into_iter().rev()) {
            let share = share - dot(fall, &x) / dot(shift, fall);
            add(&mut x, share, shift);
        }
        x
    }

    /// Factors the stiffness of the last linearisation, if that can be done.
    fn factor(&mut self, model: &SplineModel, engine: &mut Engine) -> Result {
        self.factor = model.factor(model.stiffness(engine)?, 0.0);
        self.is_steadied = self.factor.is_none();
        if self.is_steadied {
            // Assembled again, since a copy kept for this rare case would double the memory.
            let stiffness = model.stiffness(engine)?;
            self.factor = STEADYING
                .iter()
                .find_map(|share| model.factor(stiffness.clone(), share * model.crossing()));
        }
        Ok(())
    }

    /// Makes the next proposal linearise anew.
    pub fn discard_tangents(&mut self) {
        self.slopes[1] = f64::MAX;
    }

    /// Learns from the last shift, and returns the doubt in the next.
    fn learn(&mut self, forces: &[f64], is_linear: bool) -> f64 {
        let Some([shift, mut fall]) = self.last.take().filter(|_| is_linear) else {
            self.secants.clear();
            return FIRST_DOUBT;
        };
        let before = dot(&shift, &fall);
        add(&mut fall, -1.0, forces);
        let effect = dot(&shift, &fall) / before;
        if effect > LEAST_EFFECT && (effect - 1.0).abs() > WORTH_LEARNING {
            self.secants.push([shift, fall]);
        }
        1.0 / effect.clamp(LEAST_EFFECT, 1.0)
    }

    /// `None` if the body is too unstable. The caller takes the proposal's share of the shift.
    pub fn propose(
        &mut self,
        forces: Vec<f64>,
        model: &SplineModel,
        engine: &mut Engine,
    ) -> Result<Option<Proposal>> {
        let stoutness = self.slowest.map_or(0.0, |slowest| (slowest / model.crossing()).min(1.0));
        let is_stale = self.is_steadied || self.slopes[1] >= STALE_SLOPE * stoutness * stoutness;
        if is_stale {
            (self.factor, self.slopes[1]) = (None, 0.0);
            model.linearize(engine);
        }
        if self.factor.is_none() {
            self.factor(model, engine)?;
        }
        if self.factor.is_none() {
            return Ok(None);
        }
        let is_linear = self.slopes[0] < LINEAR_SLOPE * stoutness;
        let doubt = self.learn(&forces, is_linear);
        let mut unknowns = self.solve(&forces);
        let shift = model.shift(&unknowns);
        // With no force at all, any frequency will do.
        let frequency = if shift.size > 0.0 {
            (dot(&unknowns, &forces) / shift.size).sqrt()
        } else {
            model.crossing()
        };
        let share = (MOST_SLOPE / shift.slope).min(1.0);
        let slowest =
            *self.slowest.insert(self.slowest.map_or(frequency, |slowest| slowest.min(frequency)));
        self.slopes = [share * shift.slope, self.slopes[1] + share * shift.slope];
        unknowns.iter_mut().for_each(|unknown| *unknown *= share);
        self.last = (shift.size > 0.0).then_some([unknowns, forces]);
        Ok((shift.size + frequency).is_finite().then_some(Proposal {
            shift,
            slowest,
            frequency,
            is_steadied: self.is_steadied,
            share,
            doubt,
            is_linear,
        }))
    }
}
