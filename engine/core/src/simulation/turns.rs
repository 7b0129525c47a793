//! Whose turn it is: stepping and syncing bodies that each have their own time step.

use bevy_ecs::prelude::*;
use piola_compute::driver::Drive;

use crate::body::Bodies;
use crate::{
    Active, BelongsTo, Clock, Convergence, Engine, Error, Observables, Quantities, Report, Result,
    Start, Step, Sync, schedule,
};

/// The steps of a leading body for which others put off waiting.
const GRACE: u64 = 8;

/// The bodies whose clock passes a test.
pub(super) fn bodies_with(world: &World, test: impl Fn(&Clock) -> bool) -> Vec<Entity> {
    let bodies = world.resource::<Bodies>().0.iter().copied();
    bodies.filter(|&body| world.get(body).is_some_and(&test)).collect()
}

pub(super) fn all_bodies(world: &World) -> Vec<Entity> {
    world.resource::<Bodies>().0.clone()
}

fn with_engine(
    world: &mut World,
    body: Entity,
    action: impl FnOnce(&mut Engine, &mut Clock, &mut Observables),
) {
    let mut body = world.entity_mut(body);
    if let Ok((mut engine, mut clock, mut observables)) =
        body.get_components_mut::<(&mut Engine, &mut Clock, &mut Observables)>()
    {
        action(&mut engine, &mut clock, &mut observables);
    }
}

/// Makes these bodies the active ones.
pub(super) fn activate(world: &mut World, chosen: &[Entity]) {
    for body in all_bodies(world) {
        let mut entity = world.entity_mut(body);
        match (entity.contains::<Active>(), chosen.contains(&body)) {
            (false, true) => _ = entity.insert(Active),
            (true, false) => _ = entity.remove::<Active>(),
            _ => {}
        }
    }
}

/// Brings the fields that users see up to date.
pub(super) fn refresh(world: &mut World, body: Entity) {
    with_engine(world, body, |engine, clock, observables| {
        engine.follow(clock);
        observables.refresh(engine);
    });
}

/// The bodies that step next, but for those that `waits` holds back. In a motion none gets a whole
/// step ahead of another. In a static run their times are unrelated, and each steps until it converges.
fn next_to_step(world: &World, waits: &dyn Fn(&Clock) -> bool) -> Vec<Entity> {
    let mut ready = bodies_with(world, |clock| !waits(clock) && clock.steps_left() != Some(0));
    ready.retain(|&body| world.get::<Convergence>(body).is_none_or(|it| !it.is_reached));
    let in_motion = |&body: &Entity| world.get::<Clock>(body).filter(|clock| clock.end().is_some());
    let ends = ready.iter().filter_map(in_motion).map(|clock| clock.time() + clock.dt());
    let soonest = ends.fold(f64::INFINITY, f64::min);
    ready.retain(|body| {
        in_motion(body).is_none_or(|clock| clock.time() <= soonest - 1e-6 * clock.dt())
    });
    ready
}

/// Whether bodies that want to wait may do so while others step. Beside a body that [leads](Clock::lead) they first go on in turn for
/// some of its steps, since all then mostly come to wait at once.
pub(super) fn may_hold_back(
    world: &World,
    waits: &dyn Fn(&Clock) -> bool,
    since: &mut Option<u64>,
) -> bool {
    let clocks =
        || world.resource::<Bodies>().0.iter().filter_map(|&body| world.get::<Clock>(body));
    let Some(leader) = clocks().find(|clock| clock.leads) else { return true };
    if clocks().all(waits) {
        *since = None;
        return true;
    }
    !clocks().any(waits) || leader.step() > *since.get_or_insert(leader.step()) + GRACE
}

/// Takes one step of the bodies whose turn it is, and says whether there were any.
pub(super) fn step(world: &mut World, waits: &dyn Fn(&Clock) -> bool) -> Result<bool> {
    let stepping = next_to_step(world, waits);
    if stepping.is_empty() {
        return Ok(false);
    }
    activate(world, &stepping);
    stepping
        .iter()
        .for_each(|&body| with_engine(world, body, |engine, clock, _| engine.follow(clock)));
    schedule::run(world, Step)?;
    let (mut due, mut measured) = (Vec::new(), Vec::new());
    for &body in &stepping {
        with_engine(world, body, |engine, clock, observables| {
            observables.invalidate();
            clock.advance();
            if clock.is_between_cycles() {
                engine.cut();
            }
            due.extend(clock.sync_is_due().then_some(body));
            measured.extend((clock.measures_steps && !clock.sync_is_due()).then_some(body));
        });
    }
    measured.into_iter().try_for_each(|body| measure(world, body))?;
    sync_each(world, due).map(|()| true)
}

/// Runs the stages of a sync that leave the run as it is.
fn measure(world: &mut World, body: Entity) -> Result {
    activate(world, &[body]);
    refresh(world, body);
    with_engine(world, body, |_, clock, _| clock.begin_measuring());
    world.insert_resource(schedule::OnlyMeasuring);
    let outcome = schedule::run(world, Sync);
    world.remove_resource::<schedule::OnlyMeasuring>();
    outcome.map_err(|error| blame(world, body, error))
}

/// Runs [`Start`], and the syncs that it asks for.
pub(super) fn start(world: &mut World) -> Result {
    activate(world, &all_bodies(world));
    schedule::run(world, Start)?;
    sync_each(world, bodies_with(world, Clock::sync_is_due))
}

/// Gives each of these bodies a sync of its own, so that one can go back without the others.
fn sync_each(world: &mut World, due: Vec<Entity>) -> Result {
    for body in due {
        sync(world, &[body]).map_err(|error| blame(world, body, error))?;
        if world.resource::<Report>().is_done() {
            // A rule has ended the run between two syncs of these.
            let stale =
                bodies_with(world, |clock| clock.end().is_some() && clock.reached != clock.time());
            return stale.into_iter().try_for_each(|body| sync(world, &[body]));
        }
    }
    Ok(())
}

fn blame(world: &mut World, body: Entity, error: Error) -> Error {
    let name = world.get::<Name>(body).cloned().unwrap_or_default();
    world.resource_mut::<Report>().about(&name).blame(error)
}

pub(super) fn sync(world: &mut World, bodies: &[Entity]) -> Result {
    activate(world, bodies);
    for &body in bodies {
        refresh(world, body);
        with_engine(world, body, |_, clock, _| clock.begin_sync());
    }
    let mut query = world.query::<(Entity, &Quantities)>();
    let mut before: Vec<_> = query.iter(world).map(|(entity, old)| (entity, old.clone())).collect();
    let outcome = schedule::run(world, Sync);
    bodies.iter().for_each(|&body| with_engine(world, body, |engine, _, _| engine.cut()));

    // What was measured on a rejected state must not be reported.
    let rejected = |&body: &Entity| world.get::<Clock>(body).is_some_and(Clock::rewound);
    let rejected: Vec<Entity> = bodies.iter().copied().filter(rejected).collect();
    before.retain(|&(entity, _)| match world.get::<BelongsTo>(entity) {
        Some(owner) => rejected.contains(&owner.0),
        None if world.get::<Clock>(entity).is_some() => rejected.contains(&entity),
        None => !rejected.is_empty(),
    });
    world.insert_batch(before);
    outcome
}
