//! The state machine of a search for equilibrium.

use serde::{Deserialize, Serialize};

/// What a body does until its next sync.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Phase {
    /// The loads rise, under the damping of dynamic relaxation.
    Ramp,
    /// They stand still, and the motion dies out under that damping.
    Relax,
    /// The damper stops the short waves, until this step.
    Smooth { until: u64 },
    /// The drift under the damper shows the force that is left, and a correction follows. A sync from
    /// `halfway` on ends it early, since the rest would be shorter.
    Watch { halfway: u64, until: u64 },
}

/// What a sync has found, in the order of precedence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// The loads have not reached their step.
    Loading,
    /// The run has gone back to a good state.
    Rewound,
    /// Every physics is within the tolerance.
    Converged,
    /// Corrections do not suit this body, or have failed.
    NoCorrection,
    /// The populations have started afresh, which makes short waves.
    Restarted,
    /// None of these.
    Unconverged,
}

impl Phase {
    /// The phase after a sync at `step`. `lengths` are the steps of smoothing and of a watch.
    pub fn next(self, event: Event, step: u64, [smoothing, watch]: [u64; 2]) -> Phase {
        match (self, event) {
            (_, Event::Loading) => Phase::Ramp,
            (_, Event::Rewound | Event::Converged | Event::NoCorrection) => Phase::Relax,
            (Phase::Smooth { until }, Event::Unconverged) if step < until => self,
            (Phase::Smooth { .. }, Event::Unconverged) => {
                Phase::Watch { halfway: step + watch / 2, until: step + watch }
            }
            (Phase::Watch { halfway, .. }, Event::Unconverged) if step < halfway => self,
            (_, Event::Restarted | Event::Unconverged) => Phase::Smooth { until: step + smoothing },
        }
    }

    /// While the damper is on, the step at which the phase is over.
    pub fn damped_until(self) -> Option<u64> {
        match self {
            Phase::Ramp | Phase::Relax => None,
            Phase::Smooth { until } | Phase::Watch { until, .. } => Some(until),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Event::*;
    use super::*;

    const LENGTHS: [u64; 2] = [70, 30];

    #[test]
    fn corrections_alternate_between_smoothing_and_watching() {
        let syncs = [
            (Loading, 0),
            (Unconverged, 100),
            (Unconverged, 120),
            (Unconverged, 170),
            (Unconverged, 180),
            (Unconverged, 185),
        ];
        let mut phase = Phase::Ramp;
        let phases = syncs.map(|(event, step)| {
            phase = phase.next(event, step, LENGTHS);
            phase
        });
        let (smooth, watch) =
            (Phase::Smooth { until: 170 }, Phase::Watch { halfway: 185, until: 200 });
        assert_eq!(
            phases,
            [Phase::Ramp, smooth, smooth, watch, watch, Phase::Smooth { until: 255 }]
        );
    }

    #[test]
    fn a_restart_spoils_a_watch_and_trouble_takes_the_damper_off() {
        let watch = Phase::Watch { halfway: 50, until: 60 };
        assert_eq!(watch.next(Restarted, 40, LENGTHS), Phase::Smooth { until: 110 });
        for event in [Loading, Rewound, Converged, NoCorrection] {
            assert_eq!(watch.next(event, 40, LENGTHS).damped_until(), None);
        }
    }
}
