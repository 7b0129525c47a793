//! Doing something about once in each interval of time.

use piola_core::Reader;
use piola_core::prelude::*;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Timer {
    every: f64,
    /// The time at which it last fired.
    last: Option<f64>,
    next: f64,
}

impl Timer {
    pub fn new(every: f64) -> Timer {
        Timer { every, last: None, next: 0.0 }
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

    /// Whether it is time now. Asks the clock for a sync at the next time.
    pub fn fires(&mut self, clock: &mut Clock) -> bool {
        if self.last.is_some_and(|last| last >= clock.time()) {
            self.last = None;
            self.next = (clock.time() / self.every).ceil() * self.every;
        }
        let fires = clock.has_reached(self.next);
        if fires {
            self.last = Some(clock.time());
            self.next =
                (self.next + self.every).max((clock.time() / self.every).round() * self.every);
        }
        clock.sync_at(self.next);
        fires
    }
}
