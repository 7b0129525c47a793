//! The loads of a static run: ramped to each load step in turn.

use bevy_ecs::prelude::*;
use piola_expr::Expr;

use super::curve::{Course, smooth};
use crate::{Active, Clock, Convergence, Engine, Report, Status, Uniform, inputs};

/// The ramp that takes the loads on a body from one load step to the next. The physics
/// chooses its duration.
#[derive(Component, Clone, Debug)]
pub struct StaticRamp {
    /// When the ramp starts, and how long it takes.
    timing: [Uniform; 2],
    pub(crate) start: f64,
    /// Each course, with its factors at the last step and at this one.
    levels: Vec<(Course, [Uniform; 2])>,
    pub(crate) step: u64,
    steps: u64,
    /// The end of a slow process, whose first step is an extra one at time zero.
    until: Option<f64>,
    pub(crate) duration: f64,
}

impl Resource for StaticRamp {}

impl StaticRamp {
    pub(super) fn new(steps: u64, until: Option<f64>, engine: &mut Engine) -> StaticRamp {
        let timing = [0.0, 1.0].map(|value| engine.uniform(value));
        StaticRamp {
            timing,
            start: 0.0,
            levels: Vec::new(),
            step: 0,
            steps: steps + u64::from(until.is_some()),
            until,
            duration: 1.0,
        }
    }

    /// The factor that follows a course from step to step.
    pub(super) fn factor(&mut self, course: Course, engine: &mut Engine) -> Expr {
        let uniforms = [(); 2].map(|()| engine.uniform(0.0));
        let ([from, to], [start, duration]) =
            (uniforms.map(Uniform::expr), self.timing.map(Uniform::expr));
        self.levels.push((course, uniforms));
        from + (to - from) * smooth((inputs::time() - start) / duration)
    }

    /// Sets how long the loads take to reach a step.
    pub fn set_duration(&mut self, engine: &mut Engine, duration: f64) {
        self.duration = duration;
        engine.set(self.timing[1], duration);
    }

    /// The time at which the loads began to change for the present step.
    pub fn start(&self) -> f64 {
        self.start
    }

    /// The number of the present load step, counted from 1. It is 0 for the unloaded body.
    pub fn step(&self) -> u64 {
        self.step
    }

    /// The most that any load factor changes in one step.
    pub fn largest_change(&self) -> f64 {
        let change = |course: &Course, step: u64| {
            (self.level(course, step) - self.level(course, step - 1)).abs()
        };
        let changes = self
            .levels
            .iter()
            .flat_map(|level| (1..=self.steps).map(|step| change(&level.0, step)));
        changes.fold(0.0, f64::max)
    }

    fn level(&self, course: &Course, step: u64) -> f64 {
        if step == 0 { 0.0 } else { course.at(self.load_factor(step)) }
    }

    /// The `t` of a step.
    pub(super) fn load_factor(&self, step: u64) -> f64 {
        match self.until {
            Some(end) => end * step.saturating_sub(1) as f64 / (self.steps - 1) as f64,
            None => step as f64 / self.steps as f64,
        }
    }

    pub(super) fn load_factors(&self) -> Vec<f64> {
        (1..=self.steps).map(|step| self.load_factor(step)).collect()
    }

    /// How far the loads have come from the last step to this one.
    pub fn share(&self, time: f64) -> f64 {
        (std::f64::consts::FRAC_PI_2 * ((time - self.start) / self.duration).min(1.0)).sin().powi(2)
    }

    /// A factor that falls from 1 to 0 while the loads reach their first step.
    pub fn fading(&mut self, engine: &mut Engine) -> Expr {
        let factor = self.factor(Course::Formula(Expr::one()), engine);
        self.levels
            .last()
            .into_iter()
            .for_each(|level| engine.set(level.1[1], f64::from(self.step > 0)));
        1.0 - factor
    }

    /// The share of the steps that is done, when the present one is `part` done.
    pub(crate) fn progress(&self, part: f64) -> f64 {
        (self.step.saturating_sub(1) as f64 + part) / self.steps as f64
    }

    pub(crate) fn is_last_step(&self) -> bool {
        self.step == self.steps
    }

    pub(super) fn begin(&mut self, step: u64, engine: &mut Engine, clock: &mut Clock) {
        (self.step, self.start) = (step, clock.time());
        engine.set(self.timing[0], self.start);
        for (course, [from, to]) in &self.levels {
            engine.set(*from, self.level(course, step - 1));
            engine.set(*to, self.level(course, step));
        }
        clock.load = clock.load.map(|_| (self.load_factor(step), false));
        clock.slow = self.until.map(|_| [step - 1, step].map(|step| self.load_factor(step)));
    }
}

/// Moves on once a converged state has been written, or back when a body starts again.
pub(super) fn advance(
    report: Res<Report>,
    mut bodies: Query<(&mut StaticRamp, &mut Engine, &mut Clock, &mut Convergence), With<Active>>,
) {
    for (mut ramp, mut engine, mut clock, mut convergence) in &mut bodies {
        let next = match clock.rewound() {
            true => (clock.time() == 0.0).then_some(1),
            false => (clock.is_at_load_step() && report.status() == Status::Running)
                .then_some(ramp.step + 1),
        };
        if let Some(step) = next {
            ramp.begin(step, &mut engine, &mut clock);
            convergence.reset();
        }
    }
}
