//! The four schedules and the order of their system sets.
//!
//! A system may return an [`Outcome`](crate::Outcome). The first error ends its schedule after the
//! current set, and the [`Simulation`](crate::Simulation) returns it.

use std::cell::RefCell;

use bevy_app::App;
use bevy_ecs::error::{BevyError, ErrorContext};
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::{
    InternedScheduleLabel, LogLevel, ScheduleBuildSettings, ScheduleLabel, SingleThreadedExecutor,
};

use bevy_ecs::system::ScheduleSystem;

use crate::Error;

/// Runs once, before the first step.
#[derive(ScheduleLabel, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Setup;

/// Runs for every time step. Its systems record passes and read nothing back. Two that use the
/// [`Engine`](crate::Engine) in one stage need an order, or `ambiguous_with_all` if any will do.
#[derive(ScheduleLabel, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Step;

/// Runs before the first step, then whenever the [`Clock`](crate::Clock) says, and after the last.
#[derive(ScheduleLabel, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sync;

/// Runs once at the end, also after a failure, when any resource may be missing.
#[derive(ScheduleLabel, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Finish;

macro_rules! system_sets {
    ($($(#[$doc:meta])* $Set:ident { $($(#[$variant_doc:meta])* $Variant:ident,)* })*) => {$(
        $(#[$doc])*
        #[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $Set {
            $($(#[$variant_doc])* $Variant,)*
        }

        impl $Set {
            const ALL: &[$Set] = &[$($Set::$Variant),*];
        }
    )*};
}

system_sets! {
    /// The stages of [`Setup`], in order.
    SetupSet {
        /// Check components and evaluate their numbers. Nothing large is allocated yet.
        Resolve,
        /// Build the lattice, cut its links and choose the back end.
        Discretize,
        /// Declare fields, and offer terms to other plugins.
        Declare,
        /// Put the terms together into passes.
        Compose,
        /// Hand fields and passes to the back end.
        Compile,
        /// Fill in the initial state and choose the time step.
        Initialize,
        /// Check that the problem is well posed.
        Audit,
    }

    /// The stages of a [`Step`], in order.
    StepSet {
        /// Set the uniforms that change with time.
        Loads,
        /// Make the displacement compatible with the deformation gradient.
        Project,
        /// Compute what the collision reads.
        Prepare,
        /// Collide and stream.
        CollideStream,
        /// Find the state of the surface where it is not held.
        Traction,
        /// Fill in the populations that enter through cut links.
        CloseLinks,
        /// Exchange between laws.
        Couple,
        /// Accumulate what is measured on every step.
        Measure,
    }

    /// The stages of a [`Sync`], in order.
    SyncSet {
        /// Read quantities back.
        Collect,
        /// Judge the state, and go back to a good one if needed.
        Check,
        /// Steer the run, and decide whether it is over.
        Control,
        /// Write results. Skipped when the state has been rejected.
        Output,
        /// Update what is remembered of a load step that has settled, before the next one begins.
        Commit,
    }

    /// The stages of [`Finish`], in order.
    FinishSet {
        /// After a failure, a plugin can return to its last good state.
        Restore,
        /// Write the final results.
        Output,
        /// Write the summary, and wait for all files.
        Close,
    }
}

thread_local! {
    // Bevy's error handler has no access to the world. Systems run on the calling thread.
    static FAILURE: RefCell<Option<Error>> = const { RefCell::new(None) };
}

fn keep_first(error: BevyError, context: ErrorContext) {
    let error = error.downcast_ref::<Error>().cloned().unwrap_or_else(|| {
        let message = format!("`{}` failed: {}", context.name(), error.to_string().trim());
        Error::input(message, "check the plugin that adds it")
    });
    FAILURE.with_borrow_mut(|failure| _ = failure.get_or_insert(error));
}

pub(crate) fn no_failure() -> bool {
    FAILURE.with_borrow(Option::is_none)
}

fn add<S: SystemSet + Copy>(app: &mut App, label: impl ScheduleLabel, sets: &[S], stops: bool) {
    let mut schedule = Schedule::new(label);
    schedule.set_executor(SingleThreadedExecutor::new());
    if stops {
        sets.iter().for_each(|set| _ = schedule.configure_sets(set.run_if(no_failure)));
    }
    for pair in sets.windows(2) {
        schedule.configure_sets(pair[1].after(pair[0]));
    }
    app.add_schedule(schedule);
}

pub(crate) fn plugin(app: &mut App) {
    app.set_error_handler(keep_first);
    add(app, Setup, SetupSet::ALL, true);
    add(app, Step, StepSet::ALL, false);
    // Passes run in the order in which they are recorded, so that order may not be left to chance.
    app.edit_schedule(Step, |schedule| {
        schedule.set_build_settings(ScheduleBuildSettings {
            ambiguity_detection: LogLevel::Error,
            ..Default::default()
        });
    });
    add(app, Sync, SyncSet::ALL, true);
    add(app, Finish, FinishSet::ALL, false);
    add::<FinishSet>(app, crate::Checkpoint, &[], false);
    app.configure_sets(Sync, SyncSet::Output.run_if(|clock: Res<crate::Clock>| !clock.rewound()));
}

/// Lets a plugin take over from systems of another.
pub trait ReplaceStage {
    /// Switches off the systems in `replaced`, and runs these in the given stage of each [`Step`].
    fn replace_stage<M>(
        &mut self,
        replaced: impl SystemSet + Clone,
        stage: StepSet,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
    ) -> &mut Self;
}

impl ReplaceStage for App {
    fn replace_stage<M>(
        &mut self,
        replaced: impl SystemSet + Clone,
        stage: StepSet,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
    ) -> &mut App {
        self.configure_sets(Step, replaced.clone().run_if(|| false));
        self.add_systems(Step, systems.in_set(stage).after(replaced))
    }
}

/// Builds a schedule, so that a mistake in its order is an error and not a panic.
pub(crate) fn build(world: &mut World, label: InternedScheduleLabel) -> crate::Result {
    world.schedule_scope(label, |world, schedule| match schedule.initialize(world) {
        Ok(_) => Ok(()),
        Err(error) => Err(Error::input(
            format!(
                "the {label:?} schedule is invalid: {}",
                error.to_string(schedule.graph(), world)
            ),
            "give the systems that plugins add an order, with `before` or `after`",
        )),
    })
}

/// Runs a schedule and returns its first error.
pub(crate) fn run(world: &mut World, label: impl ScheduleLabel) -> crate::Result {
    world.run_schedule(label);
    FAILURE.take().map_or(Ok(()), Err)
}
