//! The components that a scene may use.

use std::any::TypeId;
use std::collections::BTreeMap;

use bevy_app::App;
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use bevy_ecs::world::{EntityRef, EntityWorldMut};
use ron::error::SpannedError;
use serde::de::DeserializeOwned;

use super::syntax::from_ron;
use crate::{Error, Outcome, Part, Result};

const PART: &str = "Body or a Region";

/// The name of a component in scenes: that of its type.
pub(super) fn name_of<T>() -> &'static str {
    std::any::type_name::<T>().rsplit("::").next().unwrap_or_default()
}

pub(super) struct Entry {
    pub insert: fn(&str, &mut EntityWorldMut<'_>) -> Result<(), SpannedError>,
    pub remove: fn(&mut EntityWorldMut<'_>),
    is_on: fn(&EntityRef<'_>) -> bool,
    /// The component that it must stand beside.
    pub host: Option<(&'static str, fn(&EntityRef<'_>) -> bool)>,
}

#[derive(Resource, Default)]
pub(crate) struct Registry {
    pub(super) entries: BTreeMap<&'static str, Entry>,
    pub(super) explained: BTreeMap<
        &'static str,
        (&'static str, &'static [(&'static str, &'static str, bool, &'static str)]),
    >,
    clash: Option<&'static str>,
}

impl Registry {
    /// Whether an entity says anything of what a part of the body is made of.
    pub fn describes_matter(&self, entity: &EntityRef<'_>) -> bool {
        self.entries
            .values()
            .any(|entry| entry.host.is_some_and(|host| host.0 == PART) && (entry.is_on)(entity))
    }
}

/// Makes components available to scenes, under the names of their types.
pub trait RegisterComponents {
    /// Registers a component that may stand on any entity.
    fn scene_component<T: Component + DeserializeOwned>(&mut self) -> &mut Self;

    /// Registers a component that has a meaning only beside `Host`, such as a [`Body`](crate::Body).
    fn scene_component_on<T: Component + DeserializeOwned, Host: Component>(&mut self)
    -> &mut Self;
}

fn is_on<T: Component>(entity: &EntityRef<'_>) -> bool {
    entity.contains::<T>()
}

fn register<T: Component + DeserializeOwned>(
    app: &mut App,
    host: Option<(&'static str, fn(&EntityRef<'_>) -> bool)>,
) {
    let insert = |text: &str, entity: &mut EntityWorldMut<'_>| {
        from_ron::<T>(text).map(|value| _ = entity.insert(value))
    };
    let mut registry = app.world_mut().get_resource_or_init::<Registry>();
    if registry
        .entries
        .insert(
            name_of::<T>(),
            Entry { insert, remove: |entity| _ = entity.remove::<T>(), is_on: is_on::<T>, host },
        )
        .is_some()
    {
        registry.clash = Some(name_of::<T>());
    }
}

impl RegisterComponents for App {
    fn scene_component<T: Component + DeserializeOwned>(&mut self) -> &mut App {
        register::<T>(self, None);
        self
    }

    fn scene_component_on<T: Component + DeserializeOwned, Host: Component>(&mut self) -> &mut App {
        let host = match TypeId::of::<Host>() == TypeId::of::<Part>() {
            true => PART,
            false => name_of::<Host>(),
        };
        register::<T>(self, Some((host, is_on::<Host>)));
        self
    }
}

/// Refuses what would otherwise be ignored: a component on the wrong kind of entity.
pub(crate) fn check_components(world: &mut World) -> Outcome {
    let mut named = world.query::<(EntityRef<'_>, &Name)>();
    let registry = world.resource::<Registry>();
    if let Some(name) = registry.clash {
        return Err(Error::input(
            format!("two plugins register a component `{name}`"),
            "rename one",
        )
        .into());
    }
    let mut names = std::collections::BTreeSet::new();
    for (entity, name) in named.iter(world) {
        if !names.insert(name.as_str()) {
            return Err(Error::input("two entities have this name", "rename one")
                .of_entity(name)
                .into());
        }
        for (component, entry) in &registry.entries {
            if let Some((host, _)) =
                entry.host.filter(|host| (entry.is_on)(&entity) && !host.1(&entity))
            {
                let help = format!("move it to an entity that has a {host}");
                let error = Error::input(format!("this acts only beside a {host}"), help);
                return Err(error.of_entity(name).of_part(component).into());
            }
        }
    }
    Ok(())
}
