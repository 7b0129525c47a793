//! The loads of a static run: ramped to each load step in turn.

use bevy_ecs::prelude::*;
use piola_expr::Expr;

use super::curve::{Course, smooth};
use super::substeps::Substeps;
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
    pub(crate) substeps: Substeps,
    shares: Vec<Expr>,
    kept_at_share: Vec<Uniform>,
    /// The times of a slow process between which the loads go, if anything reads them.
    span: Option<[Uniform; 2]>,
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
            substeps: Substeps::default(),
            shares: Vec::new(),
            kept_at_share: Vec::new(),
            span: None,
        }
    }

    /// The factor that follows a course from step to step.
    pub(super) fn factor(&mut self, course: Course, engine: &mut Engine) -> Expr {
        let uniforms = [(); 2].map(|()| engine.uniform(0.0));
        let [from, to] = uniforms.map(Uniform::expr);
        self.levels.push((course, uniforms));
        from + (to - from) * self.share_in_time()
    }

    /// [`StaticRamp::share`] as an expression.
    pub fn share_in_time(&self) -> Expr {
        let [start, duration] = self.timing.map(Uniform::expr);
        smooth((inputs::time() - start) / duration)
    }

    /// States that a plugin keeps a uniform at the [share](StaticRamp::share), so that a solver can look ahead.
    pub fn add_share(&mut self, uniform: Uniform) {
        self.shares.push(uniform.expr());
        self.kept_at_share.push(uniform);
    }

    /// Sets them as they are at a time.
    pub fn set_shares(&self, time: f64, engine: &mut Engine) {
        self.kept_at_share.iter().for_each(|&uniform| engine.set(uniform, self.share(time)));
    }

    /// The time of a slow process that the loads have come to, as an expression; zero in any other run.
    pub fn slow_time(&mut self, engine: &mut Engine) -> Expr {
        if self.until.is_none() {
            return Expr::zero();
        }
        let [from, to] = self
            .span
            .get_or_insert_with(|| [(); 2].map(|()| engine.uniform(0.0)))
            .map(Uniform::expr);
        from + (to - from) * self.share_in_time()
    }

    /// The uniforms given to [`StaticRamp::add_share`].
    pub fn shares(&self) -> &[Expr] {
        &self.shares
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

    /// How many load steps there are.
    pub fn steps(&self) -> u64 {
        self.steps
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
    pub(crate) fn progress(&self, part: f64, clock: &Clock) -> f64 {
        let [first, last] = [self.step.saturating_sub(1), self.step].map(|k| self.load_factor(k));
        let within = |[from, to]: [f64; 2]| (from + part * (to - from) - first) / (last - first);
        let part = clock.slow.filter(|_| last > first).map_or(part, within);
        (self.step.saturating_sub(1) as f64 + part) / self.steps as f64
    }

    pub(crate) fn is_last_step(&self) -> bool {
        self.step == self.steps
    }

    /// In a slow process, states the error of integrating over [`Clock::slow_step`], over its
    /// tolerance. Call it at each sync before [`SyncSet::Control`](crate::SyncSet). A load step is
    /// cut into substeps until that is at most 1.
    pub fn report_step_error(&mut self, error: f64) {
        self.substeps.error = self.substeps.error.max(error);
    }

    /// Whether the loads are heading for a time before the end of their load step.
    pub(crate) fn is_substep(&self, clock: &Clock) -> bool {
        clock.slow.is_some_and(|[_, to]| to < self.load_factor(self.step))
    }

    pub(super) fn begin(&mut self, step: u64, engine: &mut Engine, clock: &mut Clock) {
        self.step = step;
        if step == 1 {
            self.substeps = Substeps::default();
        }
        let from = self.load_factor(step - 1);
        self.aim((step > 1).then_some(from), from, true, engine, clock);
    }

    /// Starts the loads on their way from those at `t = present`, or from none. A slow process has
    /// been followed until `from`.
    fn aim(
        &mut self,
        present: Option<f64>,
        from: f64,
        is_first: bool,
        engine: &mut Engine,
        clock: &mut Clock,
    ) {
        let to = self.substeps.next([from, self.load_factor(self.step)], is_first);
        self.start = clock.time();
        engine.set(self.timing[0], self.start);
        for (course, [before, after]) in &self.levels {
            engine.set(*before, present.map_or(0.0, |t| course.at(t)));
            engine.set(*after, course.at(to));
        }
        for (uniform, time) in self.span.into_iter().flatten().zip([from, to]) {
            engine.set(uniform, time);
        }
        clock.load = clock.load.map(|_| (to, false));
        clock.slow = self.until.map(|_| [from, to]);
    }
}

/// Moves on once a converged state has been written, or back when a body starts again or a substep
/// was too long.
pub(super) fn advance(
    report: Res<Report>,
    mut bodies: Query<(&mut StaticRamp, &mut Engine, &mut Clock, &mut Convergence), With<Active>>,
) {
    for (mut ramp, mut engine, mut clock, mut convergence) in &mut bodies {
        let ([from, to], is_running) =
            (clock.slow.unwrap_or_default(), report.status() == Status::Running);
        let goes_on = clock.is_at_load_step() && is_running && !clock.rewound();
        ramp.substeps.error = 0.0;
        if clock.rewound() && clock.time() == 0.0 {
            ramp.begin(1, &mut engine, &mut clock);
        } else if ramp.substeps.is_rejected {
            ramp.aim(Some(to), from, false, &mut engine, &mut clock);
        } else if goes_on && ramp.is_substep(&clock) {
            ramp.aim(Some(to), to, false, &mut engine, &mut clock);
        } else if goes_on {
            let next = ramp.step + 1;
            ramp.begin(next, &mut engine, &mut clock);
        } else {
            continue;
        }
        convergence.reset();
    }
}
