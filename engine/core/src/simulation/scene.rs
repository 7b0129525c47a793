//! Describing a simulation before it is set up.

use std::path::Path;

use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use piola_expr::{Number, UnitSystem, suggest};

use piola_scene::host::{Configure, Document, Registry, read_scene};

use super::Simulation;
use crate::body::Refinement;
use crate::{Context, Error, Quantities, Resolution, Result, Run};

impl Simulation {
    /// Every component that a scene may use, by name.
    pub fn components(&self) -> Vec<crate::Explanation> {
        self.world().resource::<Registry>().explanations()
    }

    /// Adds the contents of a scene file.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result {
        let path = path.as_ref();
        self.context().scope_mut().folder = path.parent().unwrap_or(Path::new("")).to_path_buf();
        self.edit(|document, world| {
            document.load(world, &path.display().to_string(), &read_scene(path)?)
        })
    }

    /// Adds a scene given as text. Its paths are relative to the working directory.
    pub fn load_text(&mut self, text: &str) -> Result {
        self.edit(|document, world| document.load(world, "scene", text))
    }

    /// Gives an entity a component, written as in a scene, in place of any of its kind. The entity may be new.
    pub fn insert_text(&mut self, entity: &str, component: &str) -> Result {
        self.edit(|document, world| document.edit(world, Some(entity), "", component))
    }

    /// Removes a component that was given as text or, with none, the whole entity.
    pub fn remove(&mut self, entity: &str, component: Option<&str>) -> Result {
        self.edit(|document, world| document.remove(world, entity, component))
    }

    /// Sets the scene's `run` from its text.
    pub fn set_run_text(&mut self, text: &str) -> Result {
        self.edit(|document, world| document.edit(world, None, "run", text))
    }

    /// Sets the scene's `lattice` from its text.
    pub fn set_lattice_text(&mut self, text: &str) -> Result {
        self.edit(|document, world| document.edit(world, None, "lattice", text))
    }

    fn edit(&mut self, change: impl FnOnce(&mut Document, &mut World) -> Result) -> Result {
        self.before_setup()?;
        self.guard(|world| {
            world.resource_scope(|world, mut document: Mut<'_, Document>| {
                change(&mut document, world)
            })
        })
    }

    /// Changes a parameter that the scene declares.
    pub fn set_parameter(&mut self, name: &str, value: impl Into<Number>) -> Result {
        self.guard(|world| {
            let parameters =
                &mut world.resource_mut::<Context>().into_inner().scope_mut().parameters;
            let help = suggest(name, parameters.keys().map(String::as_str));
            let unknown = || Error::input(format!("the scene has no parameter `{name}`"), help);
            *parameters.get_mut(name).ok_or_else(unknown)? = value.into();
            Ok(())
        })
    }

    /// Lets some bytes stand for the file that a shape names with this path.
    pub fn attach(
        &mut self,
        path: &str,
        bytes: impl Into<std::sync::Arc<[u8]>>,
    ) -> &mut Simulation {
        self.context().scope_mut().attach(path, bytes.into());
        self
    }

    /// Sets the units of bare numbers and of results.
    pub fn set_units(&mut self, units: UnitSystem) -> &mut Simulation {
        self.context().scope_mut().units = units;
        self
    }

    /// Sets how fine the lattice is, for the bodies that have no [`Lattice`](crate::Lattice).
    pub fn set_resolution(&mut self, resolution: Resolution) -> &mut Simulation {
        self.app.insert_resource(resolution);
        self
    }

    /// Divides every spacing by a factor, whatever sets it.
    pub fn refine(&mut self, factor: f64) -> &mut Simulation {
        self.app.insert_resource(Refinement(factor));
        self
    }

    /// Sets what to compute. The default is the equilibrium.
    pub fn set_run(&mut self, run: Run) -> &mut Simulation {
        self.app.insert_resource(run);
        self
    }

    /// Adds a named entity, as a scene would.
    pub fn spawn(&mut self, name: &str, components: impl Bundle) -> Entity {
        self.app
            .world_mut()
            .spawn((Name::new(name.to_string()), Quantities::default(), components))
            .id()
    }

    pub(super) fn context(&mut self) -> &mut Context {
        self.app.world_mut().resource_mut::<Context>().into_inner()
    }
}
