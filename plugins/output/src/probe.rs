//! Fields at a point, as quantities of an entity.

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{Observables, Sampler};
use serde::Deserialize;

/// Measures every field at a material point.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Probe {
    /// The undeformed point, in the body or on its surface.
    pub at: Vec<Number>,
}

impl Probe {
    /// A probe at this point.
    pub fn at<T: Into<Number>>(point: impl IntoIterator<Item = T>) -> Probe {
        Probe { at: Number::list(point) }
    }
}

#[derive(Component)]
struct Point(DVec3);

#[derive(Resource)]
struct Probes {
    entities: Vec<Entity>,
    sampler: Sampler,
}

pub(crate) fn plugin(app: &mut App) {
    app.scene_component::<Probe>();
    app.add_systems(Setup, (resolve.in_set(SetupSet::Resolve), place.in_set(SetupSet::Compile)));
    app.add_systems(Sync, collect.in_set(SyncSet::Collect).run_if(resource_exists::<Probes>));
}

fn resolve(
    mut commands: Commands,
    context: Res<Context>,
    probes: Query<(Entity, &Name, &Probe)>,
) -> Outcome {
    for (entity, name, probe) in &probes {
        commands.entity(entity).insert(Point(context.reader::<Probe>(name).point(&probe.at)?));
    }
    Ok(())
}

fn place(
    mut commands: Commands,
    mut engine: ResMut<Engine>,
    (context, observables, mesh): (Res<Context>, Res<Observables>, Res<Discretization>),
    probes: Query<(Entity, &Name, &Point)>,
) -> Outcome {
    let probes: Vec<_> = probes.iter().collect();
    if !probes.is_empty() {
        let points: Vec<DVec3> = probes.iter().map(|probe| probe.2.0).collect();
        let sampler = Sampler::new(&points, &observables, &mesh, &mut engine)
            .map_err(|(k, error)| context.reader::<Probe>(probes[k].1).blame(error))?;
        commands.insert_resource(Probes {
            entities: probes.iter().map(|probe| probe.0).collect(),
            sampler,
        });
    }
    Ok(())
}

fn collect(
    mut engine: ResMut<Engine>,
    probes: Res<Probes>,
    observables: Res<Observables>,
    mut quantities: Query<&mut Quantities>,
) -> Outcome {
    for (&entity, values) in probes.entities.iter().zip(probes.sampler.read(&mut engine)?) {
        let (mut quantities, mut values) = (quantities.get_mut(entity)?, values.into_iter());
        for observable in observables.list() {
            let quantity =
                Quantity::new(&observable.name, values.by_ref().take(observable.components.len()));
            let mut quantity = quantity.with_columns(&observable.columns(), observable.dimension);
            quantity.in_histories = observable.in_histories;
            quantities.set(quantity);
        }
    }
    Ok(())
}
