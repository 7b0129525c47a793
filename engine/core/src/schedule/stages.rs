//! The schedules, and their stages in order.

use bevy_ecs::prelude::*;
use bevy_ecs::schedule::ScheduleLabel;

/// Runs once, to set up all bodies.
#[derive(ScheduleLabel, Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Setup;

/// Runs once, just before the first step. A run that is only checked, or resumed, skips it.
#[derive(ScheduleLabel, Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Start;

/// Runs for every time step, for the [`Active`](crate::Active) bodies. Its systems record passes, and
/// read back only what cannot wait for a sync, since that stalls the device.
#[derive(ScheduleLabel, Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Step;

/// Runs for all bodies before the first step, and then for each one whenever its
/// [`Clock`](crate::Clock) says, and after its last step.
#[derive(ScheduleLabel, Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Sync;

/// Runs once at the end, also after a failure, when any state may be missing.
#[derive(ScheduleLabel, Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Finish;

/// Runs when a checkpoint is written and when one is read. Fields and uniforms are kept without it.
#[derive(ScheduleLabel, Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Checkpoint;

/// A stage of one of the schedules.
pub trait Stage: SystemSet + Copy {
    /// That schedule.
    type Schedule: ScheduleLabel + Default;
    /// All its stages, in order.
    const ALL: &'static [Self];
}

macro_rules! stages {
    ($($(#[$doc:meta])* $Set:ident of $Label:ident { $($(#[$about:meta])* $Variant:ident,)* })*) => {$(
        $(#[$doc])*
        #[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $Set {
            $($(#[$about])* $Variant,)*
        }

        impl Stage for $Set {
            type Schedule = $Label;
            const ALL: &'static [$Set] = &[$($Set::$Variant),*];
        }
    )*};
}

stages! {
    /// The stages of [`Setup`], in order.
    SetupSet of Setup {
        /// Relate entities to their bodies, and evaluate the shapes.
        Relate,
        /// Offer fields to the formulas of materials.
        Offer,
        /// Check components and evaluate their numbers. Nothing large is allocated yet.
        Resolve,
        /// Build the lattices, cut their links and choose the back end.
        Discretize,
        /// Declare fields, and offer terms to other plugins.
        Declare,
        /// Add the terms that build on those of other plugins.
        Extend,
        /// Put the terms together into passes.
        Compose,
        /// Hand fields and passes to the back end.
        Compile,
        /// Fill in the initial state and choose the time step.
        Initialize,
        /// Start the processes that keep their own pace, now that the time step is known.
        Clocks,
        /// Check that the problem is well posed.
        Audit,
        /// Free what only set-up needs.
        Release,
    }

    /// The stage of [`Start`].
    StartSet of Start {
        /// Improve the initial state.
        Predict,
    }

    /// The stages of a [`Step`], in order.
    StepSet of Step {
        /// Set the uniforms that change with time.
        Loads,
        /// Make the displacement compatible with the deformation gradient.
        Project,
        /// Compute what the collision reads.
        Prepare,
        /// Collide and stream.
        CollideStream,
        /// Find the state of the surface where it has no Dirichlet condition.
        Traction,
        /// Fill in the populations that enter through cut links.
        CloseLinks,
        /// Exchange between laws.
        Couple,
        /// Accumulate what is measured on every step.
        Measure,
    }

    /// The stages of a [`Sync`], in order.
    SyncSet of Sync {
        /// Bring up to date what measurements read.
        Prepare,
        /// Read quantities back.
        Collect,
        /// Derive what needs the quantities of other plugins.
        Estimate,
        /// Judge the state, and go back to a good one if needed.
        Check,
        /// Let each physics say how far it is from equilibrium, and act on that.
        Steer,
        /// Solve again what depends on another physics.
        Couple,
        /// Steer the run, and decide whether it is over.
        Control,
        /// Write results. Skipped when the state has been rejected.
        Output,
        /// Update the internal variables of a load step that has converged.
        Commit,
        /// Begin the next load step.
        Advance,
    }

    /// The stages of [`Finish`], in order.
    FinishSet of Finish {
        /// After a failure, a plugin can return to its last good state.
        Restore,
        /// Write the final results.
        Output,
        /// Write the summary, and wait for all files.
        Close,
    }

    /// The stage of [`Checkpoint`].
    CheckpointSet of Checkpoint {
        /// Exchange values with the [`Archive`](crate::Archive) of each body.
        Keep,
    }
}
