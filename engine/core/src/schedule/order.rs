//! The order of the systems within a stage.
//!
//! Passes run in the order in which they are recorded, so that order is never left to chance: two
//! systems that conflict and have no order are an error in every schedule.

use std::collections::{BTreeMap, BTreeSet};

use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::graph::{DiGraph, Direction};
use bevy_ecs::schedule::{
    FlattenedDependencies, InternedSystemSet, LogLevel, NodeId, ScheduleBuildError,
    ScheduleBuildPass, ScheduleBuildSettings, ScheduleGraph, ScheduleLabel, SingleThreadedExecutor,
    SystemKey, SystemSetKey,
};
use bevy_ecs::system::ScheduleSystem;
use bevy_platform::hash::FixedHasher;
use indexmap::IndexSet;

use super::stages::{Stage, Step, StepSet};

/// A named set within a stage.
#[derive(SystemSet, Clone, Debug, PartialEq, Eq, Hash)]
struct Named(InternedSystemSet, Name);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Name {
    Given(&'static str),
    Number(usize),
}

/// Holds every [`Named`] set of a schedule.
#[derive(SystemSet, Clone, Debug, PartialEq, Eq, Hash)]
struct AnyNamed;

/// The named sets, in the order in which they were added.
#[derive(Resource, Default)]
struct Sequence(Vec<Named>);

/// Adds systems in an order that can be read from the code.
pub trait AddToStage {
    /// Puts systems in a named set of a stage. A new name runs after all that the stage has so far.
    fn add_to<S: Stage, M>(
        &mut self,
        stage: S,
        name: &'static str,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
    ) -> &mut Self;
}

impl AddToStage for App {
    fn add_to<S: Stage, M>(
        &mut self,
        stage: S,
        name: &'static str,
        systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
    ) -> &mut App {
        add_named(self, stage, Name::Given(name), systems);
        self
    }
}

/// The name of the last set of a stage.
pub(super) fn last_name(world: &World, stage: impl Stage) -> Option<Name> {
    let sequence = world.get_resource::<Sequence>()?;
    sequence.0.iter().rfind(|it| it.0 == stage.intern()).map(|it| it.1)
}

pub(super) fn add_named<S: Stage, M>(
    app: &mut App,
    stage: S,
    name: Name,
    systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
) {
    let (set, previous) = (Named(stage.intern(), name), last_name(app.world(), stage));
    let sequence = &mut app.world_mut().get_resource_or_init::<Sequence>().into_inner().0;
    if !sequence.contains(&set) {
        sequence.push(set.clone());
        let placed = set.clone().in_set(stage).in_set(AnyNamed);
        let placed =
            previous.into_iter().fold(placed, |set, name| set.after(Named(stage.intern(), name)));
        app.configure_sets(S::Schedule::default(), placed);
    }
    app.add_systems(S::Schedule::default(), systems.in_set(set));
}

/// An empty schedule in which a conflict with no order is an error.
pub(super) fn strict(label: impl ScheduleLabel) -> Schedule {
    let mut schedule = Schedule::new(label);
    schedule.set_executor(SingleThreadedExecutor::new());
    schedule.set_build_settings(ScheduleBuildSettings {
        ambiguity_detection: LogLevel::Error,
        ..Default::default()
    });
    schedule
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

/// Orders the systems that came through Bevy's own `add_systems`, as far as they leave that open:
/// each runs after the named sets of its stage.
#[derive(Debug, Default)]
pub(super) struct AfterNamedSets {
    /// Whether such systems also run in the order in which they were added. If not, they need one.
    pub in_turn: bool,
    pub members: BTreeMap<SystemSetKey, BTreeSet<SystemKey>>,
}

impl ScheduleBuildPass for AfterNamedSets {
    type EdgeOptions = AfterNamedSets;

    fn add_dependency(&mut self, _: NodeId, _: NodeId, _: Option<&AfterNamedSets>) {}

    fn collapse_set(
        &mut self,
        set: SystemSetKey,
        systems: &IndexSet<SystemKey, FixedHasher>,
        _: &DiGraph<NodeId>,
    ) -> impl Iterator<Item = (NodeId, NodeId)> {
        self.members.insert(set, systems.iter().copied().collect());
        std::iter::empty()
    }

    fn build(
        &mut self,
        _: &mut World,
        graph: &mut ScheduleGraph,
        mut order: FlattenedDependencies<'_>,
    ) -> Result<(), ScheduleBuildError> {
        let named = graph.system_sets.get_key(AnyNamed.intern());
        let named = named.and_then(|set| self.members.remove(&set)).unwrap_or_default();
        let is_barrier = |key: SystemKey| {
            let kind = std::any::TypeId::of::<ApplyDeferred>();
            graph.systems.get(key).is_some_and(|node| node.system().system_type() == kind)
        };
        let is_plain = |key: SystemKey| !named.contains(&key) && !is_barrier(key);
        let mut sorted = sort(order.graph(), is_plain);
        sorted.retain(|&key| !is_barrier(key));
        // Each edge costs, so those that follow from others are left out.
        let runs = sorted.chunk_by(|&a, &b| {
            !is_plain(a) && !is_plain(b) || is_plain(a) && is_plain(b) && !self.in_turn
        });
        for (earlier, later) in runs.clone().zip(runs.skip(1)) {
            for &later in later {
                earlier.iter().for_each(|&earlier| order.add_edge(earlier, later));
            }
        }
        Ok(())
    }
}

/// A topological order in which the `late` systems come as late as they can. Systems on a cycle
/// are left out, for Bevy to report.
fn sort(graph: &DiGraph<SystemKey>, late: impl Fn(SystemKey) -> bool) -> Vec<SystemKey> {
    let before = |key| graph.neighbors_directed(key, Direction::Incoming).count();
    let mut waiting: BTreeMap<_, _> = graph.nodes().map(|key| (key, before(key))).collect();
    let mut sorted = Vec::new();
    loop {
        let ready = waiting.iter().filter(|entry| *entry.1 == 0).map(|entry| *entry.0);
        let Some(next) = ready.min_by_key(|&key| late(key)) else { return sorted };
        waiting.remove(&next);
        for after in graph.neighbors_directed(next, Direction::Outgoing) {
            waiting.entry(after).and_modify(|count| *count -= 1);
        }
        sorted.push(next);
    }
}
