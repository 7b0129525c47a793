//! Fields at a point, as quantities of an entity.

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{Observables, ProbeFormula, ProbePoint, Sampler};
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
struct Probes {
    entities: Vec<Entity>,
    sampler: Sampler,
}

pub(crate) fn plugin(app: &mut App) {
    app.scene_component_of_body::<Probe>();
    app.set_up(SetupSet::Resolve, resolve).set_up(SetupSet::Compile, place);
    app.add_to(SyncSet::Collect, "probes", collect);
}

fn resolve(
    mut commands: Commands,
    context: Res<Context>,
    probes: Query<(Entity, &Name, &Probe)>,
) -> Outcome {
    for (entity, name, probe) in &probes {
        let reader = context.reader::<Probe>(name);
        let formula = reader.vector(&probe.at, Dimension::LENGTH, Variables::None)?;
        commands
            .entity(entity)
            .insert((ProbePoint(reader.point(&probe.at)?), ProbeFormula(formula)));
    }
    Ok(())
}

fn place(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &Context, &Observables, &Discretization)>,
    probes: Attached<(Entity, &Name, &ProbePoint)>,
) -> Outcome {
    for (body, mut engine, context, observables, mesh) in &mut bodies {
        let probes: Vec<_> = probes.of(body).collect();
        if !probes.is_empty() {
            let points: Vec<DVec3> = probes.iter().map(|probe| probe.2.0).collect();
            let sampler = Sampler::new(&points, observables, mesh, &mut engine)
                .map_err(|(k, error)| context.reader::<Probe>(probes[k].1).blame(error))?;
            commands
                .entity(body)
                .insert(Probes { entities: probes.iter().map(|probe| probe.0).collect(), sampler });
        }
    }
    Ok(())
}

fn collect(
    mut bodies: Query<(&mut Engine, &Probes, &Observables), With<Active>>,
    mut quantities: Query<&mut Quantities>,
) -> Outcome {
    for (mut engine, probes, observables) in &mut bodies {
        for (&entity, values) in probes.entities.iter().zip(probes.sampler.read(&mut engine)?) {
            let (mut quantities, mut values) = (quantities.get_mut(entity)?, values.into_iter());
            for observable in observables.list() {
                let quantity = Quantity::new(
                    &observable.name,
                    values.by_ref().take(observable.components.len()),
                );
                let mut quantity =
                    quantity.with_columns(&observable.columns(), observable.dimension);
                quantity.in_histories = observable.in_histories;
                quantities.set(quantity);
            }
        }
    }
    Ok(())
}
