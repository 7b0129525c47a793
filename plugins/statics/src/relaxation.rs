//! Dynamic relaxation: damping matched to the slowest mode, and the error that it has left.
//!
//! With the lowest mode critically damped, every mode dies out at half the damping rate.

/// The damping over the frequency of the slowest mode. Just below 2, since too much costs more.
const NEARLY_CRITICAL: f64 = 1.8;
/// The damping is left alone while what is wanted lies within these factors of it.
const DEAD_BAND: [f64; 2] = [0.85, 1.3];
/// The most that one sync changes it by, since one Rayleigh quotient may mislead.
const LONGEST_CHANGE: [f64; 2] = [0.5, 1.5];
/// The least error that is assumed when the populations start afresh.
const RESTART_ERROR: f64 = 1e-2;
/// A run has stalled if its error has not halved in this many decay times.
pub(crate) const PATIENCE: f64 = 20.0;
/// At a turning point nothing moves, so the estimate may fall at most this much faster than the modes.
const FASTEST_FALL: f64 = 1.5;
/// No mode is taken to decay slower than this share of the rest, or noise would look like a long way.
const SLOWEST_DECAY: f64 = 1e-3;
/// Patience runs out at no less than this share of that rate, so that a creeping body stalls too.
const LEAST_IMPATIENCE: f64 = 0.1;

#[derive(Debug)]
pub(crate) struct Relaxation {
    /// The damping rate, in the scene's units.
    pub damping: f64,
    /// The estimated relative error.
    pub error: f64,
    /// The least error so far, and the decay times that have passed since it last halved.
    pub best: (f64, f64),
    pub stalled: bool,
    /// The net force of the damping, as a share of the largest on a boundary.
    pub drag: f64,
}

/// The rate at which a mode dies out. An overdamped one has more left to go than its speed suggests.
pub(crate) fn decay_rate(damping: f64, frequency: Option<f64>) -> f64 {
    let (half, frequency) = (0.5 * damping, frequency.unwrap_or(0.5 * damping));
    (half - (half * half - frequency * frequency).max(0.0).sqrt()).max(SLOWEST_DECAY * half)
}

impl Relaxation {
    pub fn new(damping: f64) -> Relaxation {
        Relaxation { damping, error: 1.0, best: (1.0, 0.0), stalled: false, drag: 0.0 }
    }

    /// Allows for populations that have started afresh, perhaps at an earlier time.
    pub fn restart(&mut self, is_rewound: bool) {
        self.error = if is_rewound { 1.0 } else { self.error.max(RESTART_ERROR) };
        (self.best, self.stalled) = ((self.error, 0.0), false);
    }

    /// Takes the error that is `left` after some time, or `None` if nothing has moved at all.
    pub fn follow_decay(&mut self, left: Option<f64>, rate: f64, elapsed: f64, was_loading: bool) {
        let half = 0.5 * self.damping;
        let least = self.error.min(1.0) * (-FASTEST_FALL * half * elapsed).exp();
        self.error = left.map_or(0.0, |left| left.max(least));
        self.best = match self.best {
            (best, _) if self.error < 0.5 * best || was_loading => (self.error.max(1e-30), 0.0),
            (best, waited) => (best, waited + rate.max(LEAST_IMPATIENCE * half) * elapsed),
        };
        self.stalled = self.best.1 > PATIENCE;
    }

    /// Takes the error that a correction has left, and whether more would be of no use.
    pub fn follow_correction(&mut self, error: f64, is_final: bool) {
        (self.error, self.drag, self.stalled) = (error, 0.0, is_final);
    }

    /// Matches the damping to a frequency. Once the loads stand still it only falls: the change is
    /// then mostly short waves or noise, which say nothing of slow modes.
    pub fn adapt(&mut self, frequency: f64, is_loading: bool) {
        let wanted = NEARLY_CRITICAL * frequency;
        if wanted < DEAD_BAND[0] * self.damping {
            self.damping = wanted.max(LONGEST_CHANGE[0] * self.damping);
            // The errors so far were underestimated, so their failing to fall shows no stall.
            (self.best, self.stalled) = ((self.error.max(1e-30), 0.0), false);
        } else if is_loading && wanted > DEAD_BAND[1] * self.damping {
            self.damping = wanted.min(LONGEST_CHANGE[1] * self.damping);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_decay_as_the_roots_of_the_damped_oscillator_say() {
        // s² + 5 s + 4 has the roots -1 and -4, and s² + 2 s + 9 has the real part -1.
        assert_eq!(decay_rate(5.0, Some(2.0)), 1.0);
        assert_eq!(decay_rate(2.0, Some(3.0)), 1.0);
    }

    #[test]
    fn an_error_that_does_not_fall_stalls_and_one_that_does_never() {
        for (factor, stalls) in [(1.0, true), (0.9, false)] {
            let mut relaxation = Relaxation::new(2.0);
            (0..40).for_each(|k| {
                relaxation.follow_decay(Some(0.1 * f64::powi(factor, k)), 1.0, 1.0, false)
            });
            assert_eq!(relaxation.stalled, stalls);
        }
    }
}
