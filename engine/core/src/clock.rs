//! Time, steps, and when the next [`Sync`](crate::Sync) falls.

use bevy_ecs::prelude::*;

use crate::{Report, Status};

/// The most steps between two syncs.
const LONGEST_BATCH: u64 = 512;

/// The time of a body. Syncs are counted in steps, so that runs repeat exactly.
#[derive(Component, Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Clock {
    step: u64,
    dt: f64,
    /// The step and time at which `dt` was last chosen.
    origin: (u64, f64),
    /// The end time, and the step that lands on it.
    end: Option<(f64, u64)>,
    cadence: u64,
    next_sync: u64,
    rewound: bool,
    pub(crate) load: Option<(f64, bool)>,
    pub(crate) slow: Option<[f64; 2]>,
    /// The `t` of the latest sync whose state stood.
    pub(crate) reached: f64,
    /// Whether the steps up to the next sync are measured. Checkpoints keep it apart.
    #[serde(skip)]
    pub(crate) measures_steps: bool,
    #[serde(skip)]
    pub(crate) leads: bool,
}

impl Resource for Clock {}

impl piola_compute::Timing for Clock {
    fn time_and_step(&self) -> [f64; 2] {
        [self.time(), self.dt]
    }
}

impl Default for Clock {
    fn default() -> Clock {
        Clock {
            step: 0,
            dt: 0.0,
            origin: (0, 0.0),
            end: None,
            cadence: 1,
            next_sync: 0,
            rewound: false,
            load: None,
            slow: None,
            reached: f64::MIN,
            measures_steps: false,
            leads: false,
        }
    }
}

impl Clock {
    /// The steps taken so far, those that were rejected included.
    pub fn step(&self) -> u64 {
        self.step
    }

    /// The time at the start of the next step.
    pub fn time(&self) -> f64 {
        match self.end {
            Some((end, last)) if self.step == last => end,
            _ => self.origin.1 + (self.step - self.origin.0) as f64 * self.dt,
        }
    }

    /// In a static run with load steps, the `t` that the loads are heading for, and whether the body
    /// has converged there.
    pub fn load_step(&self) -> Option<(f64, bool)> {
        self.load
    }

    /// Whether this sync has found the body converged at a load step, or at a substep of a slow
    /// process. A substep has no [`SyncSet::Output`](crate::SyncSet).
    pub fn is_at_load_step(&self) -> bool {
        self.load.is_some_and(|step| step.1)
    }

    /// Whether the state at this sync is a result: that of a load step, or the last of the run.
    pub fn is_result(&self, report: &Report) -> bool {
        self.is_at_load_step() || report.status() == Status::Done
    }

    /// The words of a warning for a fault in this state, which name its load step if it has one.
    pub fn doubt(&self) -> String {
        let since = self.load.map(|(t, _)| format!(" from the load step t = {t:.4} on"));
        format!("the result is doubtful{}", since.unwrap_or_default())
    }

    /// In a static run that follows a slow process, the times at which the present load step or substep starts
    /// and ends. The first step takes no time.
    pub fn slow_step(&self) -> Option<[f64; 2]> {
        self.slow
    }

    /// What results are filed under: the load factor `t` of the load step if there is one, else the time.
    pub fn load_factor_or_time(&self) -> f64 {
        self.load.map_or(self.time(), |step| step.0)
    }

    /// The earlier name of [`Clock::load_factor_or_time`].
    #[deprecated = "use `load_factor_or_time`"]
    pub fn mark(&self) -> f64 {
        self.load_factor_or_time()
    }

    /// The `t` of the latest state that has been measured and has stood.
    pub fn reached(&self) -> f64 {
        self.reached.max(0.0)
    }

    /// The time step.
    pub fn dt(&self) -> f64 {
        self.dt
    }

    /// The time at which the run ends, if that is known.
    pub fn end(&self) -> Option<f64> {
        self.end.map(|end| end.0)
    }

    /// Makes every sync fall on a multiple of `steps`, for a scheme that repeats with that period.
    pub fn set_cadence(&mut self, steps: u64) {
        let multiple = (1..=steps).map(|k| k * self.cadence).find(|m| m % steps == 0);
        self.cadence = multiple.unwrap_or(self.cadence);
    }

    /// Takes the largest time step up to `limit` that lands on the end time.
    pub fn set_time_step(&mut self, limit: f64) {
        self.restart(self.time(), limit);
    }

    /// Goes back to an earlier time with a new limit on the time step, and rejects the state that
    /// this sync has collected.
    pub fn rewind(&mut self, time: f64, limit: f64) {
        self.restart(time, limit);
        self.rewound = true;
    }

    /// Goes on from a later time, with a state that stands.
    pub fn skip_to(&mut self, time: f64) {
        self.restart(time, self.dt);
    }

    /// Whether this sync has gone back in time.
    pub fn rewound(&self) -> bool {
        self.rewound
    }

    /// Asks for a sync after about this many steps, or sooner.
    pub fn sync_within(&mut self, steps: u64) {
        let steps = steps.clamp(1, LONGEST_BATCH);
        self.next_sync = self.next_sync.min((self.step + steps).next_multiple_of(self.cadence));
    }

    /// In [`Start`](crate::Start), asks for one more sync before the first step.
    pub fn sync_again(&mut self) {
        self.next_sync = self.step;
    }

    /// Asks for a sync at about this time, or sooner.
    pub fn sync_at(&mut self, time: f64) {
        let cycles = ((time - self.time()) / self.cycle()).round();
        self.sync_within((cycles as u64).saturating_mul(self.cadence));
    }

    /// Asks for a sync after this cycle, and for one that only measures after each of its other steps. That runs
    /// [`SyncSet::Prepare`](crate::SyncSet), `Collect`, `Estimate` and `Output`.
    pub fn measure_each_step(&mut self) {
        self.measures_steps = true;
        self.sync_within(1);
    }

    /// Whether the coming step starts the last cycle before a sync.
    pub fn sync_is_one_cycle_away(&self) -> bool {
        let steps = self.next_sync.saturating_sub(self.step);
        steps.min(self.steps_left().unwrap_or(steps)) == self.cadence
    }

    /// Whether no later sync can fall nearer to `time` than now.
    pub fn has_reached(&self, time: f64) -> bool {
        self.time() >= time - 0.5 * self.cycle()
    }

    /// The time after which the scheme repeats, which is the least between two whole syncs.
    pub fn cycle(&self) -> f64 {
        self.cadence as f64 * self.dt
    }

    fn restart(&mut self, time: f64, limit: f64) {
        (self.origin, self.dt) = ((self.step, time), limit);
        if let Some((end, last)) = &mut self.end {
            let needed = ((*end - time) / limit * (1.0 - 1e-12)).ceil().clamp(0.0, 1e18) as u64;
            *last = (self.step + needed).next_multiple_of(self.cadence);
            if *last > self.step {
                self.dt = (*end - time) / (*last - self.step) as f64;
            }
        }
    }

    pub(crate) fn end_at(&mut self, time: f64) {
        self.end = Some((self.end().map_or(time, |end| end.min(time)), u64::MAX));
    }

    pub(crate) fn steps_left(&self) -> Option<u64> {
        self.end.map(|(_, last)| last.saturating_sub(self.step))
    }

    /// Whether the state at the end time has been measured and has stood.
    pub fn has_ended(&self) -> bool {
        self.steps_left() == Some(0) && self.reached == self.time()
    }

    pub(crate) fn advance(&mut self) {
        self.step += 1;
    }

    /// Whether the scheme has completed a cycle, as it has at every whole sync of a run.
    pub fn is_between_cycles(&self) -> bool {
        self.step.is_multiple_of(self.cadence)
    }

    /// Says that this body can pause after any step, and that others act on it in each of theirs. On the way to a checkpoint, all then keep
    /// their turns. A checkpoint does not hold this.
    pub fn lead(&mut self) {
        self.leads = true;
    }

    pub(crate) fn can_pause(&self) -> bool {
        self.leads || self.is_between_cycles()
    }

    pub(crate) fn sync_is_due(&self) -> bool {
        self.step >= self.next_sync || self.steps_left() == Some(0)
    }

    pub(crate) fn begin_sync(&mut self) {
        (self.next_sync, self.rewound, self.measures_steps) = (u64::MAX, false, false);
        self.sync_within(LONGEST_BATCH);
    }

    pub(crate) fn begin_measuring(&mut self) {
        self.rewound = false;
    }
}
