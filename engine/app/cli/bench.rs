//! `piola bench`: the stages of a step beside the time that memory alone takes.

use std::process::ExitCode;
use std::time::Instant;

use piola_core::backend::Cost;
use piola_core::{Discretization, Engine, Options};
use serde_json::json;

use super::arguments::Bench;
use super::report::{headline, print};
use super::{Extend, new_simulation};
use crate::{Result, Simulation};

/// A cube with every kind of link: held, loaded and free.
const SCENE: &str = r#"(
    parameters: { "cells": 128 },
    lattice: (cells: "cells"),
    run: Dynamic(until: 1000),
    entities: {
        "cube": [Body(shape: Box(min: [0, 0, 0], max: [1, 1, 1])), NeoHookean(mu: 1, lambda: 1), Density(1)],
        "base": [Boundary(on: Side(ZMin)), Fixed],
        "top": [Boundary(on: Side(ZMax)), Pressure("0.01 * sin(t)")],
    },
)"#;

/// The populations of a 3D node.
const POPULATIONS: usize = 72;

/// Takes steps and waits for them.
fn advance(simulation: &mut Simulation, steps: u64) -> Result<Vec<Cost>> {
    simulation.step(steps)?;
    let mut engine = simulation.app().world_mut().resource_mut::<Engine>();
    engine.wait()?;
    Ok(engine.costs())
}

pub(super) fn bench(bench: &Bench, extend: Extend) -> Result<ExitCode> {
    let mut simulation = new_simulation(extend);
    bench.machine.apply(&mut simulation);
    simulation.load_text(SCENE)?;
    simulation.set_parameter("cells", f64::from(bench.cells))?;
    let before = advance(&mut simulation, 8)?;
    let (steps, started) = (96, Instant::now());
    let after = advance(&mut simulation, steps)?;
    let step = started.elapsed().as_secs_f64() / steps as f64;

    let mut stages: Vec<(String, f64)> = Vec::new();
    for (old, new) in before.iter().zip(&after).filter(|(old, new)| new.launches > old.launches) {
        let seconds = (new.seconds.unwrap_or(0.0) - old.seconds.unwrap_or(0.0)) / steps as f64;
        match stages.iter_mut().find(|stage| stage.0 == new.name) {
            Some(stage) => stage.1 += seconds,
            None => stages.push((new.name.clone(), seconds)),
        }
    }
    stages.sort_by(|a, b| b.1.total_cmp(&a.1));
    let world = simulation.world();
    let nodes = world.resource::<Discretization>().lattice.node_count();
    let sweep = piola_cpu::sweep_seconds(
        nodes * POPULATIONS * world.resource::<Options>().precision.bytes(),
    )?;

    if bench.json {
        let stages: serde_json::Map<_, _> =
            stages.into_iter().map(|(name, seconds)| (name, json!(seconds))).collect();
        let engine = world.resource::<Engine>();
        let report = json!({
            "backend": engine.backend_name(), "device": engine.device(), "nodes": nodes,
            "sweep_seconds": sweep, "step_seconds": step, "step_over_sweep": step / sweep, "stage_seconds": stages,
        });
        print(&format!("{report:#}"));
    } else {
        let line = |name: &str, seconds: f64| {
            format!("{name:22} {:9.3} {:8.2}\n", 1e3 * seconds, seconds / sweep)
        };
        let mut text = format!(
            "{}.\n{:22} {:>9} {:>8}\n",
            headline(&simulation),
            "stage",
            "ms a step",
            "sweeps"
        );
        text.extend(stages.iter().map(|(name, seconds)| line(name, *seconds)));
        text += &(line("whole step", step) + &line("memory sweep", sweep));
        print(&format!("{text}{:.1} million node updates a second", nodes as f64 / step / 1e6));
    }
    Ok(ExitCode::SUCCESS)
}
