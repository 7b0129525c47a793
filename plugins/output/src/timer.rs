//! Doing something about once in each interval of time, or of load.

use piola_core::prelude::*;

#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Timer {
    every: f64,
    /// The time or load factor at which it last fired.
    last: Option<f64>,
    next: f64,
}

impl Timer {
    pub fn new(every: f64) -> Timer {
        // Any time over it must be a number.
        Timer { every: every.max(1e-150), last: None, next: 0.0 }
    }

    /// The timer of an optional field `every`.
    pub fn of(every: &Option<Number>, reader: Reader<'_>) -> Result<Option<Timer>> {
        every
            .as_ref()
            .map(|every| reader.positive("every", every, Dimension::TIME).map(Timer::new))
            .transpose()
    }

    pub fn halve_rate(&mut self) {
        self.every *= 2.0;
    }

    /// Whether it is time now, to the nearest cycle. Asks the clock for a sync at the next time.
    pub fn fires(&mut self, clock: &mut Clock) -> bool {
        clock.is_between_cycles() && self.fires_within(clock.cycle(), clock)
    }

    /// The same to the nearest step, if it must fire more than once in a cycle.
    pub fn fires_at_any_step(&mut self, clock: &mut Clock) -> bool {
        if clock.end().is_none() || self.every >= clock.cycle() {
            return self.fires(clock);
        }
        clock.measure_each_step();
        self.fires_within(clock.dt(), clock)
    }

    fn fires_within(&mut self, grain: f64, clock: &mut Clock) -> bool {
        let now = clock.load_factor_or_time();
        if self.last.is_some_and(|last| last >= now) {
            self.last = None;
            self.next = (now / self.every - 1e-9).ceil() * self.every;
        }
        let fires = match clock.load_step() {
            Some((_, has_converged)) => has_converged && now >= self.next - 1e-9 * self.every,
            None => now >= self.next - 0.5 * grain,
        };
        if fires {
            self.last = Some(now);
            self.next = (self.next + self.every).max((now / self.every).round() * self.every);
        }
        if clock.load_step().is_none() {
            clock.sync_at(self.next);
        }
        fires
    }
}
