//! `summary.json`: how the run ended, and every entity's quantities.

use piola_core::prelude::*;
use piola_core::{Options, Status};
use serde_json::{Map, Value, json};

use crate::OutputFolder;
use crate::writer::write_whole;

fn number(value: f64) -> Value {
    if value.fract() == 0.0 && value.abs() < 1e15 { json!(value as i64) } else { json!(value) }
}

/// What `summary.json` holds, for the world as it stands.
pub fn summary(world: &World) -> Value {
    let (report, clock) = (world.resource::<Report>(), world.resource::<Clock>());
    let (mesh, engine) = (world.get_resource::<Discretization>(), world.get_resource::<Engine>());
    let mut query = world.try_query::<(Entity, &Name, &Quantities)>();
    let mut entities: Vec<_> = query.iter_mut().flat_map(|query| query.iter(world)).collect();
    entities.sort_by_key(|entity| entity.0.index());
    let quantity = |quantity: &Quantity| match quantity.values[..] {
        [value] => (quantity.name.clone(), number(value)),
        _ => (quantity.name.clone(), json!(quantity.values)),
    };
    let entity = |(_, name, quantities): &(Entity, &Name, &Quantities)| {
        (name.to_string(), Value::Object(quantities.iter().map(quantity).collect()))
    };
    let units = &world.resource::<Context>().scope().units;
    let mut summary = json!({
        "status": report.status().name(),
        "backend": engine.map(Engine::backend_name),
        "device": engine.map(Engine::device),
        "precision": world.resource::<Options>().precision.name(),
        "nodes": mesh.map_or(0, |mesh| mesh.lattice.node_count()),
        "links": mesh.map_or(0, |mesh| mesh.skin.links.len()),
        "steps": clock.step(),
        "time": clock.mark(),
        "seconds": report.seconds(),
        "units": {
            "length": units.label(Dimension::LENGTH),
            "mass": units.label(Dimension::MASS),
            "time": units.label(Dimension::TIME),
        },
        "numerics": report.notes().map(|(name, value)| (name.to_string(), number(value))).collect::<Map<_, _>>(),
        "warnings": report.warnings(),
        "entities": entities.iter().map(entity).collect::<Map<_, _>>(),
    });
    if let Some(error) = report.error() {
        summary["error"] = json!(error.to_string());
    }
    summary
}

pub(crate) fn plugin(app: &mut App) {
    app.add_systems(Finish, close.in_set(FinishSet::Close).run_if(resource_exists::<OutputFolder>));
}

/// The summary comes last, so that `done` means that every other file is there.
fn close(world: &mut World) -> Outcome {
    let written = world.resource_mut::<OutputFolder>().close();
    let (mut summary, path) =
        (summary(world), world.resource::<OutputFolder>().path().join("summary.json"));
    let report = world.resource::<Report>();
    if let Some(error) = written.as_ref().err().filter(|_| report.error().is_none()) {
        (summary["status"], summary["error"]) =
            (json!(Status::Failed.name()), json!(error.to_string()));
    }
    // A slip in the scene must not cost the summary of an earlier run.
    let refused = report.error().is_some_and(|error| error.kind() == piola_core::ErrorKind::Input);
    if !(refused && path.exists()) {
        write_whole(&path, |out| writeln!(out, "{summary:#}"))?;
    }
    Ok(written?)
}
