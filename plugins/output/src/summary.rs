//! `summary.json`: how the run ended, and every entity's quantities.

use piola_core::backend::Cost;
use piola_core::prelude::*;
use piola_core::{Inputs, Options, Status, write_whole};
use serde_json::{Map, Value, json};

use crate::OutputFolder;

fn number(value: f64) -> Value {
    if value.fract() == 0.0 && value.abs() < 1e15 { json!(value as i64) } else { json!(value) }
}

/// What `summary.json` holds, for the world as it stands.
pub fn summary(world: &World) -> Value {
    let report = world.resource::<Report>();
    let mut query = world.try_query::<(Entity, &Name, &Clock, &Discretization, &Engine)>();
    let mut bodies: Vec<_> = query.iter_mut().flat_map(|query| query.iter(world)).collect();
    bodies.sort_by_key(|body| body.0.index());
    let clock = bodies.iter().rev().map(|body| body.2).max_by_key(|clock| clock.step());
    let (meshes, engine) = (|| bodies.iter().map(|body| body.3), bodies.first().map(|body| body.4));
    let body = |&(_, name, clock, mesh, _): &(Entity, &Name, &Clock, &Discretization, &Engine)| {
        let (nodes, links) = (mesh.lattice.node_count(), mesh.skin.links.len());
        (
            name.to_string(),
            json!({ "spacing": mesh.spacing(), "nodes": nodes, "links": links, "steps": clock.step() }),
        )
    };
    let mut query = world.try_query::<(Entity, &Name, &Quantities)>();
    let mut entities: Vec<_> = query.iter_mut().flat_map(|query| query.iter(world)).collect();
    entities.sort_by_key(|entity| entity.0.index());
    let quantity = |quantity: &Quantity| match quantity.values[..] {
        [value] if !quantity.is_list() => (quantity.name.clone(), number(value)),
        _ => (quantity.name.clone(), json!(quantity.values)),
    };
    let entity = |(_, name, quantities): &(Entity, &Name, &Quantities)| {
        (name.to_string(), Value::Object(quantities.iter().map(quantity).collect()))
    };
    let columns = |&(_, name, quantities): &(Entity, &Name, &Quantities)| {
        let listed = quantities
            .iter()
            .filter(|quantity| quantity.in_histories || quantity.is_list())
            .flat_map(|quantity| quantity.columns.iter().zip(&quantity.values));
        listed.map(|(column, value)| (format!("{name}.{column}"), json!(value))).collect::<Vec<_>>()
    };
    let errors = |&(_, name, quantities): &(Entity, &Name, &Quantities)| {
        let known = quantities.iter().filter_map(|it| Some((it.name.clone(), json!(it.error?))));
        Some((name.to_string(), Value::Object(known.collect()))).filter(|it| it.1 != json!({}))
    };
    let parameter = |value: &Number| {
        value
            .to_string()
            .parse()
            .ok()
            .filter(|value: &f64| value.is_finite())
            .map_or_else(|| json!(value.to_string()), number)
    };
    let parameters = &world.resource::<Context>().scope().parameters;
    let units = &world.resource::<Context>().scope().units;
    let costs: Vec<_> = bodies.iter().flat_map(|body| body.4.costs()).collect();
    let exchanged = || bodies.iter().map(|body| body.4.exchanged());
    let launches = |count: fn(&Cost) -> u64| costs.iter().map(count).sum::<u64>();
    let mut summary = json!({
        "status": report.status().name(),
        "version": env!("CARGO_PKG_VERSION"),
        "backend": engine.map(Engine::backend_name),
        "device": engine.map(Engine::device),
        "ranks": exchanged().map(|it| it.0).max().unwrap_or(1),
        "halo_bytes": exchanged().map(|it| it.1).sum::<u64>(),
        "precision": world.resource::<Options>().precision.name(),
        "nodes": meshes().map(|mesh| mesh.lattice.node_count()).sum::<usize>(),
        "links": meshes().map(|mesh| mesh.skin.links.len()).sum::<usize>(),
        "steps": clock.map_or(0, Clock::step),
        "time": clock.map_or(0.0, Clock::load_factor_or_time),
        "bodies": bodies.iter().map(body).collect::<Map<_, _>>(),
        "seconds": report.seconds(),
        "launches": {
            "all": launches(|cost| cost.launches),
            "machine_code": launches(|cost| cost.compiled),
            "in_tiles": launches(|cost| cost.tiled),
        },
        "units": {
            "length": units.label(Dimension::LENGTH),
            "mass": units.label(Dimension::MASS),
            "time": units.label(Dimension::TIME),
        },
        "numerics": report.notes().map(|(name, value)| (name.to_string(), number(value))).collect::<Map<_, _>>(),
        "parameters": parameters.iter().map(|(name, value)| (name.clone(), parameter(value))).collect::<Map<_, _>>(),
        "file_checksums": world.get_resource::<Inputs>().map(|inputs| &inputs.files),
        "warnings": report.warnings(),
        "columns": entities.iter().flat_map(columns).collect::<Map<_, _>>(),
        "errors": entities.iter().filter_map(errors).collect::<Map<_, _>>(),
        "entities": entities.iter().map(entity).collect::<Map<_, _>>(),
    });
    if let Some(error) = report.error() {
        summary["error"] = json!(error.to_string());
    }
    summary
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.add_to(StepSet::Loads, "summary", open.run_if(present).run_if(bevy_ecs::prelude::run_once));
    app.add_to(FinishSet::Close, "summary", close.run_if(present));
}

/// Queues the scene as it is run, with the folder that its paths start from.
fn record_scene(world: &World) {
    let Some(inputs) = world.get_resource::<Inputs>() else { return };
    let folder = std::path::Path::new(".")
        .join(&world.resource::<Context>().scope().folder)
        .canonicalize()
        .unwrap_or_default();
    let text =
        inputs.scene.replacen('\n', &format!("\n    folder: {:?},\n", folder.to_string_lossy()), 1);
    world.resource::<OutputFolder>().write_record("resolved.ron", text);
}

/// From now on the folder's files belong to this run, and an earlier summary would vouch for them.
fn open(world: &World) {
    let summary = summary(world);
    world.resource::<OutputFolder>().write("summary.json", move |out| writeln!(out, "{summary:#}"));
    record_scene(world);
}

/// The summary comes last, so that `done` means that every other file is there.
fn close(world: &mut World) -> Outcome {
    world.resource::<OutputFolder>().status()?;
    if world.resource::<Report>().status() == Status::Checked {
        record_scene(world);
    }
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
    if !(refused && path.exists()) && world.resource::<OutputFolder>().spare("summary.json").is_ok()
    {
        write_whole(&path, false, |out| writeln!(out, "{summary:#}"))?;
    }
    world.resource_mut::<OutputFolder>().release();
    Ok(written?)
}
