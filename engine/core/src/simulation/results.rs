//! Reading quantities and fields.

use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use glam::DVec3;
use piola_expr::suggest;

use super::{Simulation, refresh};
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

    /// A field, such as `displacement`, at every node.
    pub fn field(&mut self, name: &str) -> Result<NodeValues> {
        self.observe(|observables, mesh, engine| {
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

    /// The components of a field at each of some undeformed points.
    pub fn sample(&mut self, name: &str, points: &[[f64; 3]]) -> Result<Vec<Vec<f64>>> {
        self.observe(|observables, mesh, engine| {
            let mut only = Observables::default();
            only.add(observables.get(name)?.clone())?;
            let points: Vec<DVec3> = points.iter().map(|&point| point.into()).collect();
            Sampler::new(&points, &only, mesh, engine).map_err(|fault| fault.1)?.read(engine)
        })
    }

    pub(super) fn observe<T>(
        &mut self,
        read: impl FnOnce(&Observables, &Discretization, &mut Engine) -> Result<T>,
    ) -> Result<T> {
        let ready = self.setup();
        let world = self.app.world_mut();
        if !world.contains_resource::<Engine>() {
            ready?;
        }
        refresh(world);
        world.resource_scope(|world, mut engine: Mut<'_, Engine>| {
            read(world.resource(), world.resource(), &mut engine)
        })
    }
}
