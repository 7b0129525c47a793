//! The state that each body owns, and its second life as resources.
//!
//! Bevy keeps a resource as a component of some entity. With one body that entity is the body, so
//! `Res<Engine>` and `Query<&Engine>` reach the same value, and a plugin may use either.

use bevy_app::App;
use bevy_ecs::component::ComponentId;
use bevy_ecs::prelude::*;
use bevy_ecs::resource::{IS_RESOURCE, IsResource};

use super::{Active, Body};
use crate::{Context, Error, Result, schedule};

/// Declares the components that hold the state of a body. With one body they are resources too.
pub trait BodyState {
    /// Declares a component that a system of [`Setup`](crate::Setup) gives to bodies.
    fn body_state<T: Resource>(&mut self) -> &mut Self;

    /// Declares a component that every body has from the start. Until then it is a resource.
    fn each_body_starts_with<T: Resource + Clone>(&mut self, value: T) -> &mut Self;
}

#[derive(Resource, Clone, Default)]
struct Kinds(Vec<(ComponentId, fn(&mut World, &[Entity]))>);

/// The bodies in the order of the scene, once set-up has begun.
#[derive(Resource, Clone, Default)]
pub(crate) struct Bodies(pub Vec<Entity>);

fn declare<T: Resource>(app: &mut App, hand_out: fn(&mut World, &[Entity])) -> ComponentId {
    let id = app.world_mut().register_component::<T>();
    app.world_mut().get_resource_or_init::<Kinds>().0.push((id, hand_out));
    id
}

impl BodyState for App {
    fn body_state<T: Resource>(&mut self) -> &mut App {
        declare::<T>(self, |_, _| ());
        self
    }

    fn each_body_starts_with<T: Resource + Clone>(&mut self, value: T) -> &mut App {
        let id = declare::<T>(self, |world, bodies| {
            for (&body, value) in
                bodies.iter().zip(world.get_resource::<T>().cloned().iter().cycle())
            {
                world.entity_mut(body).insert_if_new(value.clone());
            }
        });
        self.world_mut().spawn((value, IsResource::new(id)));
        self
    }
}

/// Gives each body its state, before set-up.
pub(crate) fn hand_out(world: &mut World) -> Result {
    let mut bodies: Vec<Entity> =
        world.query_filtered::<Entity, With<Body>>().iter(world).collect();
    bodies.sort_by_key(|body| body.index());
    if bodies.is_empty() {
        let help = "add an entity with Body(shape: …)";
        return Err(Error::input("there is no body", help).of_part("entities"));
    }
    let (kinds, context) =
        (world.resource::<Kinds>().clone().0, world.register_component::<Context>());
    // Several bodies still share the parameters and the units of the scene's context.
    let ids: Vec<_> =
        kinds.iter().map(|kind| kind.0).filter(|&id| id != context || bodies.len() == 1).collect();
    if bodies.len() > 1 {
        refuse_resources(world, &ids)?;
    }
    kinds.iter().for_each(|kind| kind.1(world, &bodies));
    for id in ids {
        if let Some(holder) = world.resource_entities().get(id) {
            world.entity_mut(holder).remove::<IsResource>();
        }
        if let [only] = bodies[..] {
            let mut body = world.entity_mut(only);
            body.insert(IsResource::new(id));
            // An entity has one marker. Changed in place, it leaves the resource where it is.
            body.get_mut()
                .into_iter()
                .for_each(|mut marker| *marker = IsResource::new(IS_RESOURCE));
        }
    }
    bodies.iter().for_each(|&body| _ = world.entity_mut(body).insert(Active));
    world.insert_resource(Bodies(bodies));
    Ok(())
}

/// Fails if a system fetches as a resource what each body has its own of.
fn refuse_resources(world: &World, ids: &[ComponentId]) -> Result {
    let schedules = world.resource::<Schedules>();
    let systems = schedule::labels(world)
        .into_iter()
        .filter_map(|label| schedules.get(label)?.systems_with_access().ok());
    for (_, node) in systems.flatten() {
        let access = node.access().to_filtered_access_set();
        let mut resources = access
            .filtered_accesses()
            .iter()
            .filter(|one| one.with_filters().any(|id| id == IS_RESOURCE));
        let fetched = resources.find_map(|one| ids.iter().find(|&&id| one.access().has_read(id)));
        if let Some(name) = fetched.and_then(|&id| world.components().get_name(id)) {
            let message = format!(
                "the scene has several bodies, but the system `{}` fetches the `{}` of just one",
                node.system().name(),
                name.shortname(),
            );
            return Err(Error::input(
                message,
                "keep one body, or let that plugin query for bodies",
            ));
        }
    }
    Ok(())
}
