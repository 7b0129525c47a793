//! Which body an entity belongs to.

use bevy_ecs::prelude::*;
use bevy_ecs::query::{IterQueryData, QueryData, QueryFilter, ROQueryItem};
use bevy_ecs::system::SystemParam;
use piola_expr::suggest;
use piola_scene::host::Registry;
use serde::Deserialize;

use super::Body;
use crate::{Error, Explain, Outcome, Result};

/// Names the body that this boundary, region, probe or output belongs to. With one body it may be
/// left out. An output without it covers all bodies.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Of(pub String);

impl Of {
    /// Names a body.
    pub fn new(body: impl Into<String>) -> Of {
        Of(body.into())
    }
}

/// The body of an entity. Set-up derives it from [`Of`]; a plugin gives it to what it spawns.
#[derive(Component, Clone, Copy, Debug, PartialEq, Eq)]
#[relationship(relationship_target = Members)]
pub struct BelongsTo(pub Entity);

/// The entities that belong to a body.
#[derive(Component, Debug)]
#[relationship_target(relationship = BelongsTo)]
pub struct Members(Vec<Entity>);

impl Members {
    /// Each of them.
    pub fn entities(&self) -> impl Iterator<Item = Entity> {
        self.0.iter().copied()
    }
}

/// Marks the bodies that the running schedule is about. Each body has its own time step, so a
/// [`Step`](crate::Step) or a [`Sync`](crate::Sync) is about some of them only.
#[derive(Component, Clone, Copy, Debug)]
#[component(storage = "SparseSet")]
pub struct Active;

/// A query that is asked for one body at a time. It then gives the body itself, the entities that
/// belong to it, and those that belong to none.
#[derive(SystemParam)]
pub struct Attached<'w, 's, D: IterQueryData + 'static, F: QueryFilter + 'static = ()> {
    query: Query<'w, 's, (Relation, D), F>,
}

type Relation = (Entity, Has<Body>, Option<&'static BelongsTo>);

/// In a query, the body of an entity that is a body or belongs to one.
#[derive(QueryData)]
pub struct Owner {
    entity: Entity,
    owner: Option<&'static BelongsTo>,
}

impl OwnerItem<'_, '_> {
    /// The entity of the body.
    pub fn body(&self) -> Entity {
        self.owner.map_or(self.entity, |owner| owner.0)
    }
}

fn is_of((entity, is_body, owner): (Entity, bool, Option<&BelongsTo>), body: Entity) -> bool {
    owner.map_or(!is_body || entity == body, |owner| owner.0 == body)
}

impl<'s, D: IterQueryData, F: QueryFilter> Attached<'_, 's, D, F> {
    /// The items of a body.
    pub fn of(&self, body: Entity) -> impl Iterator<Item = ROQueryItem<'_, 's, D>> {
        self.query.iter().filter(move |item| is_of(item.0, body)).map(|item| item.1)
    }

    /// The same, for writing.
    pub fn of_mut(&mut self, body: Entity) -> impl Iterator<Item = D::Item<'_, 's>> {
        self.query.iter_mut().filter(move |item| is_of(item.0, body)).map(|item| item.1)
    }

    /// The item of one entity.
    pub fn get(&self, entity: Entity) -> Option<ROQueryItem<'_, 's, D>> {
        self.query.get(entity).ok().map(|item| item.1)
    }
}

fn body_of(
    entity: &EntityRef<'_>,
    needs: Option<&str>,
    bodies: &[(Entity, &str)],
) -> Result<Option<Entity>> {
    let names = || bodies.iter().map(|body| body.1);
    match (entity.get::<Of>(), needs, bodies) {
        (Some(_), ..) if entity.contains::<Body>() => {
            Err(Error::input("a body cannot belong to another", "remove Of(…)").of_part("Of"))
        }
        (Some(Of(wanted)), ..) => match bodies.iter().find(|body| body.1 == wanted) {
            Some(body) => Ok(Some(body.0)),
            None => {
                let message = format!("there is no body named {wanted:?}");
                Err(Error::input(message, suggest(wanted, names())).of_part("Of").near(wanted))
            }
        },
        _ if entity.contains::<Body>() || entity.contains::<BelongsTo>() => Ok(None),
        (None, Some(_), [only]) => Ok(Some(only.0)),
        (None, Some(component), [_, _, ..]) => {
            let choices: Vec<_> = names().map(|name| format!("Of({name:?})")).collect();
            let help = format!("add one of {} beside it", choices.join(", "));
            Err(Error::input("the scene has several bodies, and this names none", help)
                .of_part(component))
        }
        _ => Ok(None),
    }
}

pub(super) fn relate(world: &mut World) -> Outcome {
    let mut named = world.query::<(EntityRef<'_>, &Name)>();
    let bodies = named.iter(world).filter(|found| found.0.contains::<Body>());
    let mut bodies: Vec<_> = bodies.map(|(body, name)| (body.id(), name.as_str())).collect();
    bodies.sort_by_key(|body| body.0.index());
    let mut relations = Vec::new();
    for (entity, name) in named.iter(world) {
        let needs = world.resource::<Registry>().needs_body(&entity);
        let body = body_of(&entity, needs, &bodies).map_err(|error| error.of_entity(name))?;
        relations.extend(body.map(|body| (entity.id(), BelongsTo(body))));
    }
    for (entity, relation) in relations {
        world.entity_mut(entity).insert(relation);
    }
    Ok(())
}
