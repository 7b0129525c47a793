//! Reading quantities and fields.

use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use glam::DVec3;
use piola_expr::suggest;

use super::{Simulation, turns};
use crate::{Discretization, Engine, Error, NodeValues, Observables, Quantities, Result, Sampler};

impl Simulation {
    /// A quantity of a named entity, as of the latest sync.
    pub fn quantity(&self, entity: &str, name: &str) -> Result<Vec<f64>> {
        let mut query = self.world().try_query::<(&Name, &Quantities)>();
        let all: Vec<_> = query.iter_mut().flat_map(|query| query.iter(self.world())).collect();
        let Some((_, quantities)) = all.iter().find(|found| found.0.as_str() == entity) else {
            let help = suggest(entity, all.iter().map(|found| found.0.as_str()));
            return Err(Error::input(format!("there is no entity {entity:?}"), help));
        };
        quantities.get(name).map(<[f64]>::to_vec).ok_or_else(|| {
            let help = suggest(name, quantities.iter().map(|quantity| quantity.name.as_str()));
            Error::input(format!("there is no quantity `{name}`"), help).of_entity(entity)
        })
    }

    /// A column such as `"grip.fx"`, or the magnitude of a quantity such as `"grip.force"`.
    pub fn value(&self, path: &str) -> Result<f64> {
        let mut query = self.world().try_query::<(&Name, &Quantities)>();
        let all = query.iter_mut().flat_map(|query| query.iter(self.world()));
        Ok(Quantities::find(path, all.map(|(name, all)| (name.as_str(), all)))?.0)
    }

    /// The entity of a body, after setting up.
    pub fn body(&mut self, name: &str) -> Result<Entity> {
        let bodies = self.readable_bodies()?;
        let name_of = |body: Entity| self.world().get::<Name>(body).map_or("", Name::as_str);
        bodies.iter().copied().find(|&body| name_of(body) == name).ok_or_else(|| {
            let help = suggest(name, bodies.iter().map(|&body| name_of(body)));
            Error::input(format!("there is no body {name:?}"), help)
        })
    }

    /// A field, such as `displacement`, at every node of each body that has it.
    pub fn field(&mut self, name: &str) -> Result<NodeValues> {
        let mut all = NodeValues { positions: Vec::new(), components: 0, values: Vec::new() };
        for body in self.bodies_with_field(name)? {
            let part = self.field_of(body, name)?;
            all.positions.extend(part.positions);
            all.values.extend(part.values);
            all.components = part.components;
        }
        Ok(all)
    }

    /// A field at every node of one [body](Simulation::body).
    pub fn field_of(&mut self, body: Entity, name: &str) -> Result<NodeValues> {
        self.observe(body, |observables, mesh, engine| {
            let exprs = observables.get(name)?.values();
            let (all, components) = (engine.evaluate(&exprs, |value| value)?, exprs.len());
            let at = |node: u32| all[node as usize * components..][..components].iter().copied();
            let positions =
                mesh.lattice.nodes().map(|node| mesh.lattice.position(node).into()).collect();
            Ok(NodeValues {
                positions,
                components,
                values: mesh.lattice.nodes().flat_map(at).collect(),
            })
        })
    }

    /// The components of a field at each of some undeformed points, in the first body that holds the point.
    pub fn sample(&mut self, name: &str, points: &[[f64; 3]]) -> Result<Vec<Vec<f64>>> {
        let bodies = self.bodies_with_field(name)?;
        let holds = |body: Entity, point: DVec3| {
            bodies.len() == 1
                || self.world().get::<Discretization>(body).is_some_and(|mesh| mesh.holds(point))
        };
        let owner = |&point: &[f64; 3]| bodies.iter().position(|&body| holds(body, point.into()));
        let owners: Vec<usize> = points.iter().map(|point| owner(point).unwrap_or(0)).collect();
        let mut values = vec![Vec::new(); points.len()];
        for (number, &body) in bodies.iter().enumerate() {
            let own: Vec<usize> = (0..points.len()).filter(|&k| owners[k] == number).collect();
            let found = self.observe(body, |observables, mesh, engine| {
                let mut only = Observables::default();
                only.add(observables.get(name)?.clone())?;
                observables.surface().into_iter().for_each(|state| only.set_surface(state.clone()));
                let points: Vec<DVec3> = own.iter().map(|&k| points[k].into()).collect();
                Sampler::new(&points, &only, mesh, engine).map_err(|fault| fault.1)?.read(engine)
            })?;
            own.into_iter().zip(found).for_each(|(k, found)| values[k] = found);
        }
        Ok(values)
    }

    /// Reads a [body](Simulation::body), with its observables up to date.
    pub fn observe<T>(
        &mut self,
        body: Entity,
        read: impl FnOnce(&Observables, &Discretization, &mut Engine) -> Result<T>,
    ) -> Result<T> {
        let no_body = || Error::input("this entity is no body", "take one from `Simulation::body`");
        if !self.readable_bodies()?.contains(&body) {
            return Err(no_body());
        }
        let (_entered, world) = (self.lease.enter(), self.app.world_mut());
        turns::refresh(world, body);
        let mut query = world.query::<(&Observables, &Discretization, &mut Engine)>();
        let (observables, mesh, mut engine) = query.get_mut(world, body).map_err(|_| no_body())?;
        read(observables, mesh, &mut engine)
    }

    /// The bodies can be read after a failure too, if they have been set up.
    fn readable_bodies(&mut self) -> Result<Vec<Entity>> {
        let (ready, bodies) = (self.setup(), self.bodies().to_vec());
        let has_engine = |&body: &Entity| self.world().get::<Engine>(body).is_some();
        if bodies.is_empty() || !bodies.iter().all(has_engine) {
            ready?;
        }
        Ok(bodies)
    }

    /// If none has it, they are all given, and the first will say so.
    fn bodies_with_field(&mut self, name: &str) -> Result<Vec<Entity>> {
        let all = self.readable_bodies()?;
        let has_it = |&body: &Entity| {
            self.world().get::<Observables>(body).is_some_and(|it| it.get(name).is_ok())
        };
        Ok(if all.iter().any(has_it) { all.into_iter().filter(has_it).collect() } else { all })
    }
}
