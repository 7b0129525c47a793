//! From the text of a scene to entities and resources.

use std::fmt;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bevy_ecs::prelude::*;
use piola_expr::{Number, Scope, UnitSystem};
use ron::value::RawValue;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};

use crate::Context;
use crate::document::Document;
use crate::limits::read_scene;
use crate::limits::{MAX_DEPTH, too_deep};
use crate::syntax::{explain, from_ron};
use crate::{Lattice, Run};
use piola_base::SourceMap;
use piola_base::{Error, Result};

/// The newest version of the scene format.
const VERSION: u32 = 1;
/// The most files of one scene.
const MOST_FILES: usize = 64;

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
    #[serde(default, borrow)]
    folder: Option<&'a RawValue>,
    #[serde(default, borrow)]
    include: Option<&'a RawValue>,
    #[serde(default, borrow)]
    lattice: Option<&'a RawValue>,
    #[serde(default, borrow)]
    run: Option<&'a RawValue>,
    #[serde(default, borrow)]
    library: Option<Pairs<Vec<&'a RawValue>>>,
    #[serde(default, borrow)]
    entities: Option<Pairs<Vec<&'a RawValue>>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Units {
    length: String,
    mass: String,
    time: String,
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

impl Document {
    /// Adds a source, unless it is nested too deeply. `file` names it in errors.
    fn add_source(&mut self, file: &str, text: &str) -> Result<(usize, Arc<str>)> {
        let text: Arc<str> = text.trim_start_matches('\u{feff}').into();
        let map = SourceMap { file: file.to_string(), text: text.clone(), parts: Vec::new() };
        if let Some(span) = too_deep(&text) {
            let message = format!("brackets are nested more than {MAX_DEPTH} levels deep");
            return Err(map.place(
                Error::input(message, "one Union or Difference can list many shapes"),
                span,
            ));
        }
        self.sources.push(map);
        Ok((self.sources.len() - 1, text))
    }

    fn section<'a, T: Deserialize<'a>>(
        &mut self,
        source: usize,
        name: &str,
        raw: &'a RawValue,
    ) -> Result<T> {
        let (map, piece) = (&mut self.sources[source], raw.trim().get_ron());
        map.parts.push((None, name.to_string(), map.span_of(piece)));
        from_ron(piece).map_err(|fault| explain(map, piece, fault).of_part(name))
    }

    /// Adds a scene to the world.
    pub fn load(&mut self, world: &mut World, file: &str, text: &str) -> Result {
        let folder = world.resource::<Context>().scope.folder.clone();
        self.load_file(world, file, text, &folder, &mut Vec::new())?;
        let has_lattices = world.query::<&Lattice>().iter(world).next().is_some();
        let mut needed = ["lattice", "run"].into_iter().skip(has_lattices.into());
        match needed.find(|name| !self.sections.contains_key(name)) {
            Some(name) => Err(Error::input(
                format!("{file}: the field `{name}` is missing"),
                format!("add `{name}: …`"),
            )),
            None => Ok(()),
        }
    }

    /// A file that is among those `included` is not read again.
    fn load_file(
        &mut self,
        world: &mut World,
        file: &str,
        text: &str,
        folder: &Path,
        included: &mut Vec<PathBuf>,
    ) -> Result {
        let (is_main, (source, text)) = (included.is_empty(), self.add_source(file, text)?);
        let scene: Scene<'_> =
            from_ron(&text).map_err(|fault| explain(&self.sources[source], &text, fault))?;
        if let Some(raw) = scene.version
            && self.section::<u32>(source, "version", raw)? > VERSION
        {
            let message = format!("this release reads scenes up to version {VERSION}");
            return Err(Error::input(message, "install a newer release").of_part("version"));
        }
        included.extend(is_main.then(|| Path::new(file).canonicalize().unwrap_or_default()));
        for name in scene
            .include
            .map_or(Ok(Vec::new()), |raw| self.section::<Vec<String>>(source, "include", raw))?
        {
            let path = folder.join(&name);
            let blame =
                |error: Error| self.sources[source].locate(error.of_part("include").near(&name));
            let (text, identity) =
                (read_scene(&path).map_err(blame)?, path.canonicalize().unwrap_or_default());
            if included.len() >= MOST_FILES {
                return Err(blame(Error::input(
                    format!("a scene can have {MOST_FILES} files"),
                    "merge some",
                )));
            }
            if !included.contains(&identity) {
                included.push(identity);
                self.load_file(
                    world,
                    &path.display().to_string(),
                    &text,
                    path.parent().unwrap_or(folder),
                    included,
                )?;
            }
        }
        let sections = [
            ("folder", scene.folder),
            ("units", scene.units),
            ("parameters", scene.parameters),
            ("lattice", scene.lattice),
            ("run", scene.run),
        ];
        for (name, raw) in sections.into_iter().filter_map(|(name, raw)| Some((name, raw?))) {
            self.load_section(world, source, name, raw)?;
            if !is_main && ["folder", "units"].contains(&name) {
                return Err(Error::input(
                    "only the scene itself can set this",
                    "write the numbers of an included file with their units",
                )
                .of_part(name));
            }
        }
        let piece = |map: &SourceMap, raw: &RawValue| (source, map.span_of(raw.trim().get_ron()));
        for (name, components) in scene.library.map_or(Vec::new(), |pairs| pairs.0) {
            let pieces: Vec<_> =
                components.iter().map(|raw| piece(&self.sources[source], raw)).collect();
            if let Some((_, span)) = pieces.iter().find(|piece| {
                text[piece.1.clone()].strip_prefix("Use").is_some_and(|rest| {
                    !rest.starts_with(|c: char| c.is_alphanumeric() || c == '_')
                })
            }) {
                return Err(self.sources[source].place(
                    Error::input(
                        "an entry of the library cannot use another",
                        "list its components",
                    ),
                    span.clone(),
                ));
            }
            self.library.insert(name, pieces);
        }
        for (name, components) in scene.entities.map_or(Vec::new(), |pairs| pairs.0) {
            if self.has(&name) {
                return Err(Error::input(
                    format!("{file} and a file that it includes both have this entity"),
                    "rename one",
                )
                .of_entity(&name));
            }
            self.entity(world, &name);
            components.iter().try_for_each(|raw| {
                self.insert(world, &name, piece(&self.sources[source], raw), false)
            })?;
        }
        Ok(())
    }

    fn load_section(
        &mut self,
        world: &mut World,
        source: usize,
        name: &'static str,
        raw: &RawValue,
    ) -> Result {
        let scope = &mut world.resource_mut::<Context>().into_inner().scope;
        match name {
            "folder" => scope.folder.push(self.section::<String>(source, name, raw)?),
            "parameters" => {
                scope.parameters.extend(self.section::<Pairs<Number>>(source, name, raw)?.0);
                if let Some(name) = scope.parameters.keys().find(|name| Scope::is_reserved(name)) {
                    let error = Error::input(
                        format!("`{name}` has a meaning of its own in formulas"),
                        "rename the parameter",
                    );
                    return Err(error.of_part("parameters").near(name));
                }
            }
            "units" => {
                let Units { length, mass, time } = self.section(source, name, raw)?;
                scope.units = UnitSystem::new(&length, &mass, &time)
                    .map_err(|e| Error::from(e).of_part(name))?;
            }
            "lattice" => {
                let resolution = self.section::<Lattice>(source, name, raw)?.resolution();
                world.insert_resource(resolution.map_err(|error| error.of_part(name))?);
            }
            _ => world.insert_resource(self.section::<Run>(source, name, raw)?),
        }
        if !["folder", "parameters"].contains(&name) {
            self.sections.insert(name, raw.trim().get_ron().to_string());
        }
        Ok(())
    }

    /// Sets a component of an entity or, with none, a section.
    pub fn edit(
        &mut self,
        world: &mut World,
        entity: Option<&str>,
        section: &'static str,
        text: &str,
    ) -> Result {
        let (source, text) = self.add_source("edit", text)?;
        let raw: &RawValue =
            from_ron(&text).map_err(|fault| explain(&self.sources[source], &text, fault))?;
        match entity {
            Some(name) => self.insert(
                world,
                name,
                (source, self.sources[source].span_of(raw.trim().get_ron())),
                true,
            ),
            None => self.load_section(world, source, section, raw),
        }
    }
}
