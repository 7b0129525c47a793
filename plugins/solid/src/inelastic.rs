//! Models with internal variables, which stand beside an elastic material.

use bevy_ecs::world::EntityRef;
use piola_core::prelude::*;
use piola_core::{Footprint, Run, Uniform};
use serde::de::DeserializeOwned;

use crate::material_point::{MaterialPoint, Setting};
use crate::mechanics::{Mechanics, TermProperties};
use crate::symbols::SYMBOLS;

/// A component that gives the material of a body or a region a history.
///
/// It declares its variables and their update. The engine stores them, commits them every few time steps of a motion or
/// at the end of a load step, restores them on a retry, and forms the tangent.
pub trait Inelastic: Component + DeserializeOwned {
    /// Whether that of a body also acts in a region that has a material of its own.
    const ACTS_ON_OTHER_MATERIALS: bool = false;

    /// Changes a point of the material.
    fn apply(&self, point: &mut MaterialPoint, reader: Reader<'_>) -> Result;
}

/// Makes inelastic models available to scenes.
pub trait RegisterInelastic {
    /// Registers a model under the name of its type. Models on one part act in the order in which they are registered.
    fn inelastic<M: Inelastic>(&mut self) -> &mut Self;
}

/// For each kind of model, what applies it if an entity has it.
#[derive(Resource, Default)]
pub(crate) struct Kinds(pub Vec<fn(&EntityRef<'_>, &str, &Context, &mut MaterialPoint) -> Result>);

impl RegisterInelastic for App {
    fn inelastic<M: Inelastic>(&mut self) -> &mut App {
        self.world_mut().get_resource_or_init::<Kinds>().0.push(|entity, name, context, point| {
            entity.get::<M>().map_or(Ok(()), |model| {
                apply(model, point, context.reader::<M>(name), SYMBOLS.interval)
            })
        });
        self.scene_component_on::<M, Part>()
            .set_up(SetupSet::Resolve, count::<M>)
            .set_up(SetupSet::Declare, declare::<M>)
    }
}

/// Applies a model. If it depends on time and has no fluid, it gets this `interval` and lives on the nodes alone.
fn apply<M: Inelastic>(
    model: &M,
    point: &mut MaterialPoint,
    reader: Reader<'_>,
    interval: Expr,
) -> Result {
    let (first, had_pores) = (point.entries.len(), point.pores.is_some());
    model.apply(point, reader)?;
    let name = std::any::type_name::<M>().rsplit("::").next().unwrap_or_default();
    point.models.push(name);
    let reads_time =
        point.entries[first..].iter().any(|it| it.update.depends_on(&[SYMBOLS.interval]));
    if had_pores && point.entries.len() > first {
        return Err(reader.error(
            "this must act before the model that brings a pore fluid",
            "add its plugin before that one",
        ));
    } else if reads_time && point.pores.is_none() {
        point.entries[first..].iter_mut().for_each(|it| it.is_nodal = true);
        point.rewrite(|all| Expr::replace_all(all, &[SYMBOLS.interval], &[interval]));
    }
    Ok(())
}

fn setting(mechanics: &Mechanics, context: &Context, run: &Run) -> Setting {
    Setting {
        dim: context.dim(),
        is_relaxed: matches!(run, Run::Static { until: None, .. }),
        is_plane_stress: mechanics.plane_stress,
        vibrates: mechanics.vibration.is_some(),
    }
}

/// The point of a part as its material alone has it.
fn elastic(
    [part, body]: [Entity; 2],
    mechanics: &Mechanics,
    setting: Setting,
    reader: Reader<'_>,
) -> Result<MaterialPoint> {
    let owner = [part, body].into_iter().find(|it| mechanics.materials.contains_key(it));
    let owner = owner.ok_or_else(|| {
        reader.error("there is no material for this to act on", "add one, such as NeoHookean(…)")
    })?;
    Ok(MaterialPoint::new(
        mechanics.materials[&owner],
        mechanics.splits.get(&owner).copied(),
        setting,
    ))
}

/// Checks each model before the lattice is made, and counts what it stores.
fn count<M: Inelastic>(
    run: Res<Run>,
    mut bodies: Query<(Entity, &Context, &Mechanics, &mut Footprint)>,
    all: Attached<(Entity, &Name, &M)>,
) -> Outcome {
    for (body, context, mechanics, mut footprint) in &mut bodies {
        for (part, name, model) in all.of(body) {
            let reader = context.reader::<M>(name);
            let mut point =
                elastic([part, body], mechanics, setting(mechanics, context, &run), reader)?;
            model.apply(&mut point, reader)?;
            footprint.add(2 * point.entries.len());
        }
    }
    Ok(())
}

fn declare<M: Inelastic>(
    run: Res<Run>,
    mut bodies: Query<(Entity, &mut Engine, &mut Mechanics, &Context, &Parts)>,
    given: Query<(Entity, &Name, &M)>,
) -> Outcome {
    for (body, mut engine, mut mechanics, context, parts) in &mut bodies {
        for (&part, found) in
            parts.entities().iter().zip(parts.each(|entity| given.get(entity).ok()))
        {
            let is_apart = mechanics.materials.contains_key(&part) && !M::ACTS_ON_OTHER_MATERIALS;
            let Some((_, name, model)) = found.filter(|it| it.0 == part || !is_apart) else {
                continue;
            };
            let (reader, setting) = (context.reader::<M>(name), setting(&mechanics, context, &run));
            let mut point = match mechanics.points.remove(&part) {
                Some(point) => point,
                None => elastic([part, body], &mechanics, setting, reader)?,
            };
            let (fields, energy) = (point.fields.len(), point.energy);
            apply(model, &mut point, reader, SYMBOLS.unknown)?;
            if point.entries.iter().any(|it| it.is_nodal) {
                let interval: Uniform =
                    *mechanics.interval.get_or_insert_with(|| engine.uniform(0.0));
                point.rewrite(|all| Expr::replace_all(all, &[SYMBOLS.unknown], &[interval.expr()]));
            }
            mechanics
                .owners
                .extend(point.fields[fields..].iter().map(|_| (part, name.to_string())));
            let vibration = std::mem::take(&mut point.vibration);
            if vibration != [Expr::zero(); 2] {
                mechanics.add_vibration_in(part, |_| vibration);
            }
            if !point.entries.is_empty() {
                mechanics.declare(if context.is_static() {
                    TermProperties::INCREMENTAL
                } else {
                    TermProperties::EVOLVING
                });
            }
            if !point.entries.is_empty() || point.energy != energy || point.models.len() > 1 {
                mechanics.points.insert(part, point);
            }
        }
    }
    Ok(())
}
