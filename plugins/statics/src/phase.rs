//! The state machine of a search for equilibrium.

use serde::{Deserialize, Serialize};

/// What a body does until its next sync.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Phase {
    /// The loads rise, under the damping of dynamic relaxation.
    Ramp,
    /// They stand still, and the motion dies out under that damping.
    Relax,
    /// They have begun to rise at this step. At the next sync the spline model predicts where they lead.
    Predict { since: u64 },
    /// The damper holds the long waves while the lattice settles the short ones, until this step. A correction follows.
    Smooth { until: u64 },
}

impl Phase {
    /// Whether the lattice is finding the way by itself.
    pub fn is_relaxation(self) -> bool {
        matches!(self, Phase::Ramp | Phase::Relax)
    }
}
