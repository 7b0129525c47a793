//! `piola bench`: the stages of a step beside the time that memory alone takes.

use std::process::ExitCode;
use std::time::Instant;

use bevy_ecs::query::Has;
use piola_core::backend::Cost;
use piola_core::{Discretization, Engine};
use piola_fluid::Fluid;
use serde_json::json;

use super::arguments::Bench;
use super::report::{conclude, headline};
use super::{Extend, new_simulation};
use crate::{Result, Simulation};

/// Waits for the steps so far, and gives what they have cost.
fn costs(simulation: &mut Simulation) -> Result<Vec<Vec<Cost>>> {
    let (world, mut costs) = (simulation.app().world_mut(), Vec::new());
    for mut engine in world.query::<&mut Engine>().iter_mut(world) {
        engine.wait()?;
        costs.push(engine.costs());
    }
    Ok(costs)
}

/// What the passes of one name cost in a step.
#[derive(Default)]
struct Stage {
    name: String,
    dispatches: f64,
    bytes: f64,
    seconds: Option<f64>,
}

fn stages(before: &[Vec<Cost>], after: &[Vec<Cost>], steps: f64) -> Vec<Stage> {
    let mut stages: Vec<Stage> = Vec::new();
    let pairs = before.iter().zip(after).flat_map(|(before, after)| before.iter().zip(after));
    for (old, new) in pairs.filter(|(old, new)| new.launches + new.fused > old.launches + old.fused)
    {
        if stages.iter().all(|stage| stage.name != new.name) {
            stages.push(Stage { name: new.name.clone(), ..Stage::default() });
        }
        for stage in stages.iter_mut().filter(|stage| stage.name == new.name) {
            stage.dispatches += (new.launches - old.launches) as f64 / steps;
            stage.bytes += (new.bytes - old.bytes) as f64 / steps;
            let spent = new.seconds.map(|seconds| (seconds - old.seconds.unwrap_or(0.0)) / steps);
            stage.seconds = spent.map(|spent| spent + stage.seconds.unwrap_or(0.0));
        }
    }
    stages
}

/// The seconds of a step, and its stages.
fn time_steps(simulation: &mut Simulation, steps: u64) -> Result<(f64, Vec<Stage>)> {
    let (before, first, started) = (costs(simulation)?, simulation.clock().step(), Instant::now());
    simulation.step(steps)?;
    let (after, steps) = (costs(simulation)?, (simulation.clock().step() - first).max(1) as f64);
    Ok((started.elapsed().as_secs_f64() / steps, stages(&before, &after, steps)))
}

pub(super) fn bench(bench: &Bench, extend: Extend) -> Result<ExitCode> {
    if bench.inelastic {
        return super::bench_models::bench(bench, extend);
    }
    let mut simulation = new_simulation(extend);
    bench.machine.apply(&mut simulation);
    match &bench.scene {
        Some(path) => simulation.load(path)?,
        None => bench.body.load(bench.cells, &mut simulation)?,
    }
    let started = Instant::now();
    simulation.setup()?;
    let setup = started.elapsed().as_secs_f64();
    // Enough cycles for a back end to have found its tiles, or the passes that share a dispatch.
    simulation.step(32)?;
    let (step, mut stages) = time_steps(&mut simulation, bench.steps.into())?;
    let (dispatches, bytes) = stages
        .iter()
        .fold((0.0, 0.0), |sum, stage| (sum.0 + stage.dispatches, sum.1 + stage.bytes));

    let (headline, world) = (headline(&simulation), simulation.app().world_mut());
    let (mut nodes, mut stored, mut sweep, mut place) = (0, 0, 0.0, ("", String::new()));
    for (mesh, mut engine, is_fluid) in
        world.query::<(&Discretization, &mut Engine, Has<Fluid>)>().iter_mut(world)
    {
        let (count, dim) = (mesh.lattice.node_count(), mesh.dim());
        (nodes, stored, place) = (
            nodes + count,
            stored + engine.bytes(),
            (engine.backend_name(), engine.device().to_string()),
        );
        let directions = mesh.lattice.directions().count();
        let populations = if is_fluid { directions + 1 } else { directions * (dim + dim * dim) };
        sweep += engine.sweep_seconds(count * populations)?;
    }
    // Timing each pass slows a graphics adapter, so it takes the steps again for that.
    if stages.iter().all(|stage| stage.seconds.is_none()) {
        world.query::<&mut Engine>().iter_mut(world).for_each(|mut it| it.time_passes());
        let timed = time_steps(&mut simulation, bench.steps.into())?.1;
        for stage in &mut stages {
            stage.seconds = timed.iter().find(|it| it.name == stage.name).and_then(|it| it.seconds);
        }
    }
    stages.sort_by(|a, b| b.seconds.unwrap_or(b.bytes).total_cmp(&a.seconds.unwrap_or(a.bytes)));
    let stored = stored as f64 / nodes as f64;
    let timed = stages.iter().filter_map(|stage| Some((stage.name.clone(), json!(stage.seconds?))));
    let report = json!({
        "backend": place.0, "device": place.1, "nodes": nodes,
        "setup_seconds": setup, "sweep_seconds": sweep, "step_seconds": step, "step_over_sweep": step / sweep,
        "dispatches_per_step": dispatches, "bytes_per_step": (bytes > 0.0).then_some(bytes),
        "stored_bytes_per_node": stored, "stage_seconds": timed.collect::<serde_json::Map<_, _>>(),
        "stage_dispatches": stages.iter().map(|it| (it.name.clone(), json!(it.dispatches))).collect::<serde_json::Map<_, _>>(),
    });

    let cell = |value: Option<f64>| {
        value.filter(|&value| value > 0.0).map_or("-".to_string(), |value| format!("{value:.2}"))
    };
    let line = |stage: &Stage| {
        let cells = [
            Some(stage.dispatches),
            Some(stage.bytes / nodes as f64),
            stage.seconds.map(|s| 1e3 * s),
            stage.seconds.map(|s| s / sweep),
        ];
        format!("{:20}{}\n", stage.name, cells.map(|value| format!("{:>14}", cell(value))).concat())
    };
    let header =
        ["dispatches", "bytes a node", "ms", "sweeps"].map(|title| format!("{title:>14}")).concat();
    let whole = Stage { name: "whole step".into(), dispatches, bytes, seconds: Some(step) };
    let yardstick = Stage { name: "memory sweep".into(), seconds: Some(sweep), ..Stage::default() };
    let table: String = stages.iter().chain([&whole, &yardstick]).map(line).collect();
    let [rate, limit] = [step, sweep].map(|seconds| nodes as f64 / seconds / 1e6);
    conclude(
        &format!(
            "{headline}.\n{:20}{header}\n{table}{rate:.1} million nodes a second, beside {limit:.1} for the sweep; {stored:.0} bytes stored a node; set up in {setup:.1} s",
            "in each step"
        ),
        &report,
    );
    Ok(ExitCode::SUCCESS)
}
