//! From the text of a scene to entities and resources.

use std::fmt;
use std::marker::PhantomData;

use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use piola_expr::{Number, Scope, UnitSystem, suggest};
use ron::value::RawValue;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};

use super::limits::{MAX_DEPTH, too_deep};
use super::syntax::{explain, from_ron};
use super::{Context, Registry, SourceMap};
use crate::{Error, Quantities, Resolution, Result, Run};

/// The newest version of the scene format.
const VERSION: u32 = 1;

/// The sections of a scene, unread, so that each keeps its place in the text.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Scene<'a> {
    #[serde(default, borrow)]
    version: Option<&'a RawValue>,
    #[serde(default, borrow)]
    units: Option<&'a RawValue>,
    #[serde(default, borrow)]
    parameters: Option<&'a RawValue>,
    lattice: &'a RawValue,
    run: &'a RawValue,
    entities: Pairs<Vec<&'a RawValue>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Units {
    length: String,
    mass: String,
    time: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Lattice {
    #[serde(default)]
    spacing: Option<Number>,
    #[serde(default)]
    cells: Option<Number>,
}

/// A map in the order of the text, whose names all differ.
struct Pairs<T>(Vec<(String, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Pairs<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Entries<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Entries<T> {
            type Value = Pairs<T>;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a map from quoted names")
            }
            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Pairs<T>, A::Error> {
                let (mut pairs, mut seen) = (Vec::new(), std::collections::BTreeSet::new());
                while let Some(name) = map.next_key::<String>()? {
                    if !seen.insert(name.clone()) {
                        return Err(serde::de::Error::custom(format!(
                            "the name {name:?} is used twice"
                        )));
                    }
                    pairs.push((name, map.next_value()?));
                }
                Ok(Pairs(pairs))
            }
        }
        deserializer.deserialize_map(Entries(PhantomData))
    }
}

/// Adds a scene to the world. `file` names it in errors.
pub(crate) fn load(world: &mut World, file: &str, text: &str) -> Result {
    let text: std::sync::Arc<str> = text.trim_start_matches('\u{feff}').into();
    let mut map = SourceMap { file: file.to_string(), text: text.clone(), parts: Vec::new() };
    if let Some(span) = too_deep(&text) {
        let message = format!("brackets are nested more than {MAX_DEPTH} levels deep");
        return Err(
            map.place(Error::input(message, "one Union or Difference can list many shapes"), span)
        );
    }
    let scene: Scene<'_> = from_ron(&text).map_err(|fault| explain(&map, &text, fault))?;
    let loaded = load_settings(world, &scene, &mut map)
        .and_then(|()| load_entities(world, &scene, &mut map));
    let loaded = loaded.map_err(|error| map.locate(error));
    world.insert_resource(map);
    loaded
}

fn section<'a, T: Deserialize<'a>>(
    map: &mut SourceMap,
    name: &str,
    raw: &'a RawValue,
) -> Result<T> {
    let piece = raw.trim().get_ron();
    map.parts.push((None, name.to_string(), map.span_of(piece)));
    from_ron(piece).map_err(|fault| explain(map, piece, fault).of_part(name))
}

fn load_settings(world: &mut World, scene: &Scene<'_>, map: &mut SourceMap) -> Result {
    if let Some(raw) = scene.version
        && section::<u32>(map, "version", raw)? > VERSION
    {
        let message = format!("this release reads scenes up to version {VERSION}");
        return Err(Error::input(message, "install a newer release").of_part("version"));
    }
    let mut scope = world.resource::<Context>().scope.clone();
    if let Some(raw) = scene.units {
        let Units { length, mass, time } = section(map, "units", raw)?;
        scope.units =
            UnitSystem::new(&length, &mass, &time).map_err(|e| Error::from(e).of_part("units"))?;
    }
    if let Some(raw) = scene.parameters {
        scope.parameters.extend(section::<Pairs<Number>>(map, "parameters", raw)?.0);
    }
    if let Some(name) = scope.parameters.keys().find(|name| Scope::is_reserved(name)) {
        let error = Error::input(
            format!("`{name}` has a meaning of its own in formulas"),
            "rename the parameter",
        );
        return Err(error.of_part("parameters").near(name));
    }
    world.resource_mut::<Context>().scope = scope;
    world.insert_resource(match section(map, "lattice", scene.lattice)? {
        Lattice { spacing: Some(spacing), cells: None } => Resolution::Spacing(spacing),
        Lattice { spacing: None, cells: Some(cells) } => Resolution::Cells(cells),
        _ => {
            let help = "write (spacing: …) or (cells: …)";
            return Err(
                Error::input("this needs either `spacing` or `cells`", help).of_part("lattice")
            );
        }
    });
    world.insert_resource(section::<Run>(map, "run", scene.run)?);
    Ok(())
}

fn load_entities(world: &mut World, scene: &Scene<'_>, map: &mut SourceMap) -> Result {
    for (name, components) in &scene.entities.0 {
        let entity = world.spawn((Name::new(name.clone()), Quantities::default())).id();
        let first = map.parts.len();
        for piece in components.iter().map(|raw| raw.trim().get_ron()) {
            let word =
                piece.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default();
            let refuse = |message: String, help: String| {
                map.place(Error::input(message, help).of_entity(name), map.span_of(word))
            };
            let entries = &world.resource::<Registry>().entries;
            let Some(insert) = entries.get(word).map(|entry| entry.insert) else {
                return Err(refuse(
                    format!("unknown component `{word}`"),
                    suggest(word, entries.keys().copied()),
                ));
            };
            if map.parts[first..].iter().any(|part| part.1 == word) {
                let help = "keep one, or put the other on an entity of its own".into();
                return Err(refuse(format!("`{word}` is given twice"), help));
            }
            insert(piece, &mut world.entity_mut(entity))
                .map_err(|fault| explain(map, piece, fault).of_entity(name).of_part(word))?;
            map.parts.push((Some(name.clone()), word.to_string(), map.span_of(piece)));
        }
    }
    Ok(())
}
