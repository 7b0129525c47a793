//! Starting from the equilibrium on a lattice of twice the spacing, which costs a sixteenth in 3D.

use std::collections::BTreeMap;

use piola_core::prelude::*;
use piola_core::{
    Convergence, Members, Periodic, Resolution, Simulation, StaticRamp, Status, StopWhenSettled,
};
use piola_solid::control::Solid;
use piola_solid::{Mechanics, Scheme, SolidPlugin};
use tracing::subscriber::{NoSubscriber, with_default};

use crate::search::Search;

/// A smaller body, in 2D and 3D, converges before a second one is set up.
const LEAST_NODES: [usize; 2] = [6_000, 16_000];
/// The same for a body with a short ramp.
const LEAST_NODES_IF_SUDDEN: usize = 50_000;
/// The lattices differ by more than this, so the coarser need converge no further.
const ROUGH_TOLERANCE: f64 = 5e-4;
/// The steps between two looks at whether the coarser run has met trouble.
const STRIDE: u64 = 64;

/// The equilibrium of the coarser lattice, until the body has taken it.
#[derive(Component)]
pub(crate) struct Prediction {
    /// For each place in this body's storage.
    displacement: Vec<f32>,
    damping: f64,
}

/// Adds the search for equilibrium to the simulation of a coarser lattice.
#[derive(Resource)]
pub(crate) struct Plugins(pub fn(&mut App));

/// Marks the copy of a region that has matter of its own.
#[derive(Component, serde::Deserialize)]
struct OwnMatter;

/// Whether one physics seeks one equilibrium that does not depend on the way there, on a lattice
/// that resolves the shape, and has met no trouble.
fn is_plain(world: &mut World, body: Entity) -> bool {
    world.query::<(Solid, &Convergence)>().get_mut(world, body).is_ok_and(|(solid, convergence)| {
        convergence.physics().count() == 1
            && (solid.clock.load_step(), solid.clock.slow_step()) == (None, None)
            && !solid.properties().depends_on_path
            && solid.mesh.is_resolved()
            && solid.retries() == 0
    })
}

pub(crate) fn predict(world: &mut World) {
    let mut all = world.query::<(Entity, &Search, &Discretization, &Clock)>();
    let is_worth_it = |(body, search, mesh, clock): (Entity, &Search, &Discretization, &Clock)| {
        let least =
            if search.is_sudden { LEAST_NODES_IF_SUDDEN } else { LEAST_NODES[mesh.dim() - 2] };
        (mesh.lattice.node_count() >= least && clock.time() == 0.0).then_some(body)
    };
    for body in all.iter(world).filter_map(is_worth_it).collect::<Vec<_>>() {
        if is_plain(world, body)
            && let Some(prediction) = with_default(NoSubscriber::new(), || solve(world, body))
        {
            world.entity_mut(body).insert(prediction);
            world.get_mut::<Clock>(body).into_iter().for_each(|mut clock| clock.sync_again());
        }
    }
}

fn copy<T: Component + Clone>(from: &World, source: Entity, to: &mut World, target: Entity) {
    from.get::<T>(source)
        .into_iter()
        .for_each(|component| _ = to.entity_mut(target).insert(component.clone()));
}

/// The mechanical problem of a body alone, at twice the spacing.
fn coarsen(world: &World, body: Entity) -> Option<(Simulation, Entity)> {
    let mut coarse = Simulation::within(world, (SolidPlugin, world.resource::<Plugins>().0));
    coarse.app().scene_component_on::<OwnMatter, Part>();
    coarse.set_resolution(Resolution::Spacing(
        (2.0 * world.get::<Discretization>(body)?.spacing()).into(),
    ));
    let members = world.get::<Members>(body).into_iter().flat_map(Members::entities);
    let mut members: Vec<Entity> = members.chain([body]).collect();
    members.sort_by_key(|entity| entity.index());
    let (mut copies, parts) = (BTreeMap::new(), world.get::<Parts>(body)?.entities());
    for (source, name) in
        members.into_iter().filter_map(|entity| Some((entity, world.get::<Name>(entity)?)))
    {
        let (target, inner) = (coarse.spawn(name, ()), coarse.app().world_mut());
        for copy in
            [copy::<Body>, copy::<Periodic>, copy::<Scheme>, copy::<Boundary>, copy::<Region>]
        {
            copy(world, source, inner, target);
        }
        if parts.contains(&source) {
            inner.entity_mut(target).insert(OwnMatter);
        }
        copies.insert(source, target);
    }
    let inner = copies[&body];
    let mechanics = world
        .get::<Mechanics>(body)?
        .on_another_lattice(|entity| copies.get(&entity).copied().unwrap_or(inner))?;
    coarse.app().world_mut().entity_mut(inner).insert(mechanics);
    Some((coarse, inner))
}

/// `None` if the coarser lattice has any trouble. The body then finds its own way.
fn solve(world: &World, body: Entity) -> Option<Prediction> {
    let (mut coarse, inner) = coarsen(world, body)?;
    coarse.setup().ok()?;
    let tolerance = world.get::<Convergence>(body)?.tolerance().max(ROUGH_TOLERANCE);
    let rough = coarse.app().world_mut();
    rough.query::<&mut StopWhenSettled>().iter_mut(rough).for_each(|mut rule| rule.0 = tolerance);
    while is_plain(coarse.app().world_mut(), inner) && coarse.report().status() == Status::Running {
        let before = coarse.clock().step();
        // One that takes no step has been interrupted.
        coarse.step(STRIDE).ok().filter(|_| coarse.clock().step() > before)?;
    }
    let has_arrived =
        is_plain(coarse.app().world_mut(), inner) && coarse.report().status() == Status::Done;
    let relaxation = &coarse.world().get::<Search>(inner)?.relaxation;
    let damping = (has_arrived && !relaxation.stalled).then_some(relaxation.damping)?;
    let lattice = &world.get::<Discretization>(body)?.lattice;
    let displacement = coarse.observe(inner, |fields, mesh, engine| {
        fields.get("displacement")?.on_lattice(mesh, engine, lattice)
    });
    Some(Prediction { displacement: displacement.ok()?, damping })
}

/// Goes to the predicted state, under the full loads.
pub(crate) fn leap(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut bodies: Query<(Entity, &Prediction, &mut Search, Solid, &StaticRamp), With<Active>>,
) -> Outcome {
    for (body, prediction, mut search, mut solid, ramp) in &mut bodies {
        commands.entity(body).remove::<Prediction>();
        let loaded = ramp.start() + search.ramp;
        if solid.leap(loaded, &prediction.displacement, &mut report)? {
            search.resume_at(loaded);
            search.relaxation.damping = prediction.damping;
            solid.set_damping(prediction.damping);
        }
    }
    Ok(())
}
