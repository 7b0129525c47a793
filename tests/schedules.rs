//! That the order of the systems can be read.

use piola::bevy_ecs::schedule::graph::Direction;
use piola::bevy_ecs::schedule::{NodeId, Schedules};
use piola::engine::{Stage, StartSet};
use piola::prelude::*;

use crate::support::{load, scene};

#[test]
fn every_built_in_system_is_in_a_named_set() {
    let simulation = Simulation::new(DefaultPlugins);
    let mut count = 0;
    for (_, schedule) in simulation.world().resource::<Schedules>().iter() {
        let graph = schedule.graph();
        for (key, system, _) in
            graph.systems.iter().filter(|system| !system.1.name().starts_with("bevy_"))
        {
            let mut sets =
                graph.hierarchy().neighbors_directed(NodeId::System(key), Direction::Incoming);
            let is_named = |set: NodeId| {
                let name = format!("{:?}", graph.system_sets.get(set.as_set().unwrap()));
                name.contains("Named(")
                    || name.contains("Turn(")
                    || graph
                        .system_sets
                        .get(set.as_set().unwrap())
                        .is_some_and(is_a_stage_of_the_solid)
            };
            assert!(sets.any(is_named), "{} is in no named set", system.name());
            count += 1;
        }
    }
    assert!(count > 100, "only {count} systems");
}

fn is_a_stage_of_the_solid(set: &dyn piola::bevy_ecs::schedule::SystemSet) -> bool {
    use SolidStage::*;
    [Project, CollideStream, Traction, CloseLinks].iter().any(|stage| set.dyn_eq(stage))
}

fn block() -> Simulation {
    let block =
        r#""block": [Body(shape: Box(min: [0, 0], max: [1, 1])), NeoHookean(mu: 1, lambda: 1)]"#;
    load(&scene(0.1, "Static()", block), Precision::F32)
}

fn first(_: Query<&mut Engine>) {}
fn second(_: Query<&mut Engine>) {}

fn names_both(mut simulation: Simulation) {
    let error = simulation.setup().unwrap_err().to_string();
    assert!(error.contains("first") && error.contains("second"), "{error}");
}

fn refuses_a_conflict(stage: impl Stage) {
    let mut simulation = block();
    simulation.app().add_to(stage, "unordered", (first, second));
    names_both(simulation);
}

#[test]
fn a_conflict_with_no_order_is_an_error_in_every_schedule() {
    refuses_a_conflict(SetupSet::Declare);
    refuses_a_conflict(StartSet::Predict);
    refuses_a_conflict(StepSet::Couple);
    refuses_a_conflict(SyncSet::Commit);
    refuses_a_conflict(CheckpointSet::Keep);
    refuses_a_conflict(FinishSet::Output);
    let mut simulation = block();
    simulation.app().set_up(SetupSet::Declare, (first, second));
    names_both(simulation);
}

#[test]
fn systems_of_set_up_run_in_the_order_of_their_calls_and_see_what_was_spawned() {
    #[derive(Component)]
    struct Number(usize);
    let spawn = |own: usize| {
        move |mut commands: Commands, earlier: Query<&Number>| {
            assert_eq!(
                (earlier.count(), earlier.iter().map(|it| it.0 + 1).max()),
                (own, Some(own).filter(|&it| it > 0))
            );
            commands.spawn(Number(own));
        }
    };
    let mut simulation = block();
    simulation.app().add_systems(Setup, spawn(31).in_set(SetupSet::Declare));
    for own in 0..31 {
        match own {
            20 => simulation.app().add_to(SetupSet::Declare, "between", spawn(own)),
            _ => simulation.app().set_up(SetupSet::Declare, spawn(own)),
        };
    }
    simulation.setup().unwrap();
    let world = simulation.app().world_mut();
    assert_eq!(world.query::<&Number>().iter(world).count(), 32);
}
