//! The text behind a simulation's components, which edits change and results record.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;

use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use piola_expr::{Number, suggest};

use crate::Context;
use crate::Quantities;
use crate::registry::Registry;
use crate::syntax::{explain, from_ron};
use piola_base::SourceMap;
use piola_base::{Error, Result};

/// Some bytes of one of a document's sources.
pub(crate) type Piece = (usize, Range<usize>);

/// The sources of a scene, and the text of each of its components.
#[derive(Resource, Default)]
pub struct Document {
    pub(crate) sources: Vec<SourceMap>,
    /// The text of `units`, `lattice` and `run`.
    pub(crate) sections: BTreeMap<&'static str, String>,
    pub(crate) library: BTreeMap<String, Vec<Piece>>,
    entities: Vec<Written>,
}

struct Written {
    name: String,
    entity: Entity,
    /// The name and the text of each component.
    components: Vec<(String, String)>,
}

/// Brings the components of an entry of the library.
#[derive(serde::Deserialize)]
struct Use(String);

fn quoted(text: &str) -> String {
    ron::to_string(text).unwrap_or_default()
}

impl Document {
    /// Gives an error the place of what it blames, in the latest source that has it.
    pub fn locate(&self, error: Error) -> Error {
        self.sources.iter().rev().fold(error, |error, source| source.locate(error))
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.entities.iter().any(|written| written.name == name)
    }

    /// The place of the named entity in the list, to which it is added if it is new.
    pub(crate) fn entity(&mut self, world: &mut World, name: &str) -> usize {
        self.entities.iter().position(|written| written.name == name).unwrap_or_else(|| {
            let entity = world.spawn((Name::new(name.to_string()), Quantities::default())).id();
            self.entities.push(Written { name: name.to_string(), entity, components: Vec::new() });
            self.entities.len() - 1
        })
    }

    /// Adds a component to an entity. Only an edit may take the place of one of its kind.
    pub(crate) fn insert(
        &mut self,
        world: &mut World,
        name: &str,
        (source, span): Piece,
        is_edit: bool,
    ) -> Result {
        let (place, map) = (self.entity(world, name), &self.sources[source]);
        let piece = &map.text[span.clone()];
        let word =
            piece.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default();
        let refuse = |message: String, help: String| {
            map.place(Error::input(message, help).of_entity(name), map.span_of(word))
        };
        let unreadable = |fault| explain(map, piece, fault).of_entity(name).of_part(word);
        if word == "Use" {
            let Use(wanted) = from_ron(piece).map_err(unreadable)?;
            let help = || suggest(&wanted, self.library.keys().map(String::as_str));
            let pieces =
                self.library.get(&wanted).cloned().ok_or_else(|| {
                    refuse(format!("the library has no entry {wanted:?}"), help())
                })?;
            return pieces
                .into_iter()
                .try_for_each(|piece| self.insert(world, name, piece, is_edit));
        }
        let (entries, written) = (&world.resource::<Registry>().entries, &mut self.entities[place]);
        let Some(insert) = entries.get(word).map(|entry| entry.insert) else {
            return Err(refuse(
                format!("unknown component `{word}`"),
                suggest(word, entries.keys().copied()),
            ));
        };
        if !is_edit && written.components.iter().any(|component| component.0 == word) {
            return Err(refuse(
                format!("`{word}` is given twice"),
                "keep one, or put the other on an entity of its own".into(),
            ));
        }
        insert(piece, &mut world.entity_mut(written.entity)).map_err(unreadable)?;
        written.components.retain(|component| component.0 != word);
        written.components.push((word.to_string(), piece.to_string()));
        let part = (Some(name.to_string()), word.to_string(), span);
        self.sources[source].parts.push(part);
        Ok(())
    }

    /// Removes a component of an entity, or all of it.
    pub fn remove(&mut self, world: &mut World, name: &str, component: Option<&str>) -> Result {
        let unknown = || {
            Error::input(
                format!("there is no entity {name:?}"),
                suggest(name, self.entities.iter().map(|written| written.name.as_str())),
            )
        };
        let place =
            self.entities.iter().position(|written| written.name == name).ok_or_else(unknown)?;
        let Some(word) = component else {
            // Its number is not freed, because results list entities in the order of their numbers.
            world.entity_mut(self.entities.remove(place).entity).clear();
            return Ok(());
        };
        let Written { entity, components, .. } = &mut self.entities[place];
        let help = suggest(word, components.iter().map(|component| component.0.as_str()));
        let found = components.iter().position(|component| component.0 == word);
        components
            .remove(found.ok_or_else(|| {
                Error::input(format!("it has no `{word}`"), help).of_entity(name)
            })?);
        let remove = world.resource::<Registry>().entries[word].remove;
        remove(&mut world.entity_mut(*entity));
        Ok(())
    }

    /// The scene of a world as one text.
    pub fn resolved(world: &World) -> String {
        let (document, mut text) =
            (world.resource::<Document>(), String::from("(\n    version: 1,\n    parameters: {\n"));
        for (name, value) in &world.resource::<Context>().scope.parameters {
            let value = if let Number::Value(value) = value {
                format!("{value:?}")
            } else {
                quoted(&value.to_string())
            };
            _ = writeln!(text, "        {}: {value},", quoted(name));
        }
        text += "    },\n";
        document
            .sections
            .iter()
            .for_each(|(name, section)| _ = writeln!(text, "    {name}: {section},"));
        text += "    entities: {\n";
        for written in &document.entities {
            _ = writeln!(text, "        {}: [", quoted(&written.name));
            written
                .components
                .iter()
                .for_each(|component| _ = writeln!(text, "            {},", component.1));
            text += "        ],\n";
        }
        text.replace("\r\n", "\n") + "    },\n)\n"
    }
}
