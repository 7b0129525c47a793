//! The schedules of a run.
//!
//! A system may return an [`Outcome`](crate::Outcome). The first error ends its schedule after the
//! current stage, and the [`Simulation`](crate::Simulation) returns it.

mod nested;
mod order;
mod stages;

use std::cell::RefCell;

use bevy_app::App;
use bevy_ecs::error::{BevyError, ErrorContext};
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::{InternedScheduleLabel, ScheduleBuildSettings, ScheduleLabel};

pub use self::nested::AddToSetup;
use self::order::AfterNamedSets;
pub use self::order::{AddToStage, ReplaceStage};
pub use self::stages::*;
use crate::Error;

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

fn no_failure() -> bool {
    FAILURE.with_borrow(Option::is_none)
}

/// `stops` says whether an error skips the later stages.
fn add<S: Stage>(app: &mut App, stops: bool) {
    let mut schedule = order::strict(S::Schedule::default());
    let in_turn = schedule.label() != Step.intern();
    // Sync points must be placed after that pass, or one that a system shares with a named set would decide their order.
    let settings = schedule.get_build_settings();
    schedule.set_build_settings(ScheduleBuildSettings {
        auto_insert_apply_deferred: false,
        ..settings.clone()
    });
    schedule.add_build_pass(AfterNamedSets { in_turn, ..Default::default() });
    schedule.set_build_settings(settings);
    if stops {
        S::ALL.iter().for_each(|set| _ = schedule.configure_sets(set.run_if(no_failure)));
    }
    for pair in S::ALL.windows(2) {
        schedule.configure_sets(pair[1].after(pair[0]));
    }
    app.add_schedule(schedule);
}

/// Present during a sync within a cycle.
#[derive(Resource)]
pub(crate) struct OnlyMeasuring;

pub(crate) fn plugin(app: &mut App) {
    app.set_error_handler(keep_first);
    add::<SetupSet>(app, true);
    add::<StartSet>(app, true);
    add::<StepSet>(app, false);
    add::<SyncSet>(app, true);
    use SyncSet::{Advance, Check, Commit, Control, Couple, Steer};
    for set in [Check, Steer, Couple, Control, Commit, Advance] {
        app.configure_sets(Sync, set.run_if(not(resource_exists::<OnlyMeasuring>)));
    }
    add::<FinishSet>(app, false);
    add::<CheckpointSet>(app, false);
}

pub(crate) fn labels(world: &World) -> Vec<InternedScheduleLabel> {
    let outer = [
        Setup.intern(),
        Start.intern(),
        Step.intern(),
        Sync.intern(),
        Finish.intern(),
        Checkpoint.intern(),
    ];
    outer.into_iter().chain(nested::labels(world)).collect()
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
    // A system may run a simulation of its own.
    let outer = FAILURE.take();
    world.run_schedule(label);
    FAILURE.replace(outer).map_or(Ok(()), Err)
}
