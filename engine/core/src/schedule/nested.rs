//! Set-up in many small schedules. Bevy takes as long to build one as the square of its systems, which a short run would feel.

use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::{InternedScheduleLabel, ScheduleLabel};
use bevy_ecs::system::ScheduleSystem;

use super::order::{Name, add_named, last_name, strict};
use super::stages::SetupSet;

/// The most calls whose systems share a schedule.
const MOST_TURNS: usize = 12;

/// A schedule that one system of a stage runs.
#[derive(ScheduleLabel, Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Nested(SetupSet, usize);

/// The systems of one call.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Turn(usize);

/// Each of those schedules, with the number of its turns.
#[derive(Resource, Default)]
struct AllNested(Vec<(Nested, usize)>);

/// Adds systems to set-up.
pub trait AddToSetup {
    /// Runs systems after all that a stage has so far. No other system can be ordered against them, which
    /// makes the schedule quicker to build than with [`add_to`](crate::AddToStage::add_to).
    fn set_up<M>(
        &mut self,
        stage: SetupSet,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
    ) -> &mut Self;
}

impl AddToSetup for App {
    fn set_up<M>(
        &mut self,
        stage: SetupSet,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
    ) -> &mut App {
        let last = last_name(self.world(), stage);
        let all = &mut self.world_mut().get_resource_or_init::<AllNested>().into_inner().0;
        let number = match last {
            Some(Name::Number(number)) if all[number].1 < MOST_TURNS => number,
            _ => {
                all.push((Nested(stage, all.len()), 0));
                all.len() - 1
            }
        };
        let (label, turn) = all[number];
        all[number].1 += 1;
        match turn.checked_sub(1) {
            Some(previous) => _ = self.configure_sets(label, Turn(turn).after(Turn(previous))),
            None => {
                self.add_schedule(strict(label));
                add_named(self, stage, Name::Number(number), move |world: &mut World| {
                    world.run_schedule(label)
                });
            }
        }
        self.add_systems(label, systems.in_set(Turn(turn)))
    }
}

pub(super) fn labels(world: &World) -> impl Iterator<Item = InternedScheduleLabel> {
    world.get_resource::<AllNested>().into_iter().flat_map(|all| &all.0).map(|it| it.0.intern())
}
