//! The components that a scene may use.

use std::any::TypeId;
use std::collections::BTreeMap;

use bevy_app::App;
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use bevy_ecs::world::{EntityRef, EntityWorldMut};
use ron::error::SpannedError;
use serde::de::DeserializeOwned;

use crate::syntax::from_ron;
use piola_base::{Error, Result};

/// Marks a body or a region: the host of components that describe matter.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Part;

const PART: &str = "Body or a Region";

/// The name of a component in scenes: that of its type.
pub(crate) fn name_of<T>() -> &'static str {
    std::any::type_name::<T>().rsplit("::").next().unwrap_or_default()
}

pub(crate) struct Entry {
    pub insert: fn(&str, &mut EntityWorldMut<'_>) -> Result<(), SpannedError>,
    pub remove: fn(&mut EntityWorldMut<'_>),
    is_on: fn(&EntityRef<'_>) -> bool,
    /// The component that it must stand beside.
    pub host: Option<(&'static str, fn(&EntityRef<'_>) -> bool)>,
    /// Whether its entity must belong to one body.
    needs_body: bool,
    /// Its description, if a later component of the same name takes its place.
    gives_way: Option<&'static str>,
}

/// The components that plugins have registered.
#[derive(Resource, Default)]
pub struct Registry {
    pub(crate) entries: BTreeMap<&'static str, Entry>,
    pub(crate) explained: BTreeMap<
        &'static str,
        (&'static str, &'static [(&'static str, &'static str, bool, &'static str)]),
    >,
    clash: Option<&'static str>,
}

impl Registry {
    /// The name of a component of an entity that makes sense only in one body.
    pub fn needs_body(&self, entity: &EntityRef<'_>) -> Option<&'static str> {
        let mut all = self.entries.iter();
        all.find(|(_, entry)| entry.needs_body && (entry.is_on)(entity)).map(|(&name, _)| name)
    }

    /// The names of the components of an entity that act on its body.
    fn acting_on<'a>(&'a self, entity: &'a EntityRef<'_>) -> impl Iterator<Item = &'static str> {
        let acts = |entry: &Entry| entry.needs_body || entry.host.is_some();
        self.entries.iter().filter(move |it| acts(it.1) && (it.1.is_on)(entity)).map(|it| *it.0)
    }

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

    /// Registers a component that has a meaning only beside `Host`, such as a `Body`.
    fn scene_component_on<T: Component + DeserializeOwned, Host: Component>(&mut self)
    -> &mut Self;

    /// Registers a component whose entity belongs to one body, which `Of` must name if there are several.
    fn scene_component_of_body<T: Component + DeserializeOwned>(&mut self) -> &mut Self {
        self.scene_component::<T>()
    }

    /// Lets a later plugin register another component under the name of this one, which is otherwise an error.
    fn let_replace<T: Component>(&mut self) -> &mut Self {
        self
    }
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
    let entry = Entry {
        insert,
        remove: |entity| _ = entity.remove::<T>(),
        is_on: is_on::<T>,
        host,
        needs_body: false,
        gives_way: None,
    };
    match registry.entries.insert(name_of::<T>(), entry) {
        Some(Entry { gives_way: Some(about), .. }) => {
            registry.explained.retain(|_, it| it.0 != about)
        }
        Some(_) => registry.clash = Some(name_of::<T>()),
        None => {}
    }
}

impl RegisterComponents for App {
    fn let_replace<T: Component>(&mut self) -> &mut App {
        let mut registry = self.world_mut().get_resource_or_init::<Registry>();
        let about = registry.explained.get(name_of::<T>()).map_or("", |it| it.0);
        registry.entries.entry(name_of::<T>()).and_modify(|it| it.gives_way = Some(about));
        self
    }

    fn scene_component_of_body<T: Component + DeserializeOwned>(&mut self) -> &mut App {
        register::<T>(self, None);
        let mut registry = self.world_mut().resource_mut::<Registry>();
        registry.entries.entry(name_of::<T>()).and_modify(|entry| entry.needs_body = true);
        self
    }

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

/// The names of the scene components of an entity that act on its body, for a physics that must refuse those that it does not know.
pub fn acting_components(world: &World, entity: Entity) -> Vec<&'static str> {
    let (registry, entity) = (world.get_resource::<Registry>(), world.get_entity(entity).ok());
    registry
        .zip(entity)
        .map_or(Vec::new(), |(registry, entity)| registry.acting_on(&entity).collect())
}

/// Refuses what would otherwise be ignored: a component on the wrong kind of entity.
pub fn check_components(world: &mut World) -> Result {
    let mut named = world.query::<(EntityRef<'_>, &Name)>();
    let registry = world.resource::<Registry>();
    if let Some(name) = registry.clash {
        return Err(Error::input(
            format!("two plugins register a component `{name}`"),
            "rename one",
        ));
    }
    let mut names = std::collections::BTreeSet::new();
    for (entity, name) in named.iter(world) {
        if !names.insert(name.as_str()) {
            return Err(Error::input("two entities have this name", "rename one").of_entity(name));
        }
        for (component, entry) in &registry.entries {
            if let Some((host, _)) =
                entry.host.filter(|host| (entry.is_on)(&entity) && !host.1(&entity))
            {
                let help = format!("move it to an entity that has a {host}");
                let error = Error::input(format!("this acts only beside a {host}"), help);
                return Err(error.of_entity(name).of_part(component));
            }
        }
    }
    Ok(())
}
