//! `piola bench --inelastic`: what each inelastic model costs beside the elastic material.

use std::process::ExitCode;
use std::time::Instant;

use piola_core::Engine;
use serde_json::json;

use super::arguments::Bench;
use super::report::conclude;
use super::{Extend, new_simulation};
use crate::Result;

const CELLS: u16 = 24;
const LOAD_STEPS: u32 = 12;
/// Each acts all over the cube under its load.
const MODELS: [(&str, &str); 6] = [
    ("elastic", ""),
    ("Prony", "Prony(weights: [1], times: [1])"),
    ("Mullins", "Mullins(r: 2, m: 1e-4)"),
    ("Plasticity", r#"Plasticity(yield_stress: "0.005 + 0.1 * ep")"#),
    ("Fracture", r#"Fracture(toughness: "0.02 / cells", length: "3 / cells")"#),
    ("Porous", "Porous(permeability: 0.1)"),
];

/// The seconds of a time step or of a load step. `None` if the model has no such run.
fn seconds(model: &str, is_static: bool, bench: &Bench, extend: Extend) -> Result<Option<f64>> {
    let is_porous = model.starts_with("Porous");
    if is_porous && !is_static {
        return Ok(None);
    }
    let run = if is_static {
        format!("Static(until: 1, steps: {LOAD_STEPS})")
    } else {
        "Dynamic(until: 1000)".into()
    };
    let (cells, drain) =
        (bench.cells.unwrap_or(CELLS), if is_porous { "PorePressure(0)" } else { "" });
    let mut simulation = new_simulation(extend);
    bench.machine.apply(&mut simulation);
    simulation.load_text(&format!(
        r#"(parameters: {{ "cells": {cells} }}, lattice: (cells: "cells"), run: {run}, entities: {{
        "cube": [Body(shape: Box(min: [0, 0, 0], max: [1, 1, 1])), NeoHookean(mu: 1, lambda: 1), Density(1), {model}],
        "x": [Boundary(on: Side(XMin)), Symmetry], "y": [Boundary(on: Side(YMin)), Symmetry], "z": [Boundary(on: Side(ZMin)), Symmetry],
        "pull": [Ramp(Linear(duration: 1))], "top": [Boundary(on: Side(ZMax)), Roller(by: 0.01), Follows("pull"), {drain}] }})"#
    ))?;
    simulation.setup()?;
    let mut timed = |steps: Option<u64>| -> Result<f64> {
        let started = Instant::now();
        match steps {
            Some(steps) => simulation.step(steps).map(drop)?,
            None => simulation.run().map(drop)?,
        }
        let world = simulation.app().world_mut();
        world.query::<&mut Engine>().iter_mut(world).try_for_each(|mut it| it.wait())?;
        Ok(started.elapsed().as_secs_f64())
    };
    Ok(Some(match is_static {
        true => timed(None)? / f64::from(LOAD_STEPS),
        false => {
            timed(Some(12)).and_then(|_| timed(Some(bench.steps.into())))? / f64::from(bench.steps)
        }
    }))
}

pub(super) fn bench(bench: &Bench, extend: Extend) -> Result<ExitCode> {
    let both = |(_, model): &(&str, &str)| -> Result<_> {
        Ok([seconds(model, false, bench, extend)?, seconds(model, true, bench, extend)?])
    };
    let all = MODELS.iter().map(both).collect::<Result<Vec<_>>>()?;
    let (mut text, mut report) = (String::new(), serde_json::Map::new());
    let line = |name: &str, cells: [String; 4]| {
        format!("{name:12}{}\n", cells.map(|it| format!("{it:>16}")).concat())
    };
    text += &line(
        "",
        ["time step, ms", "over elastic", "load step, ms", "over elastic"].map(String::from),
    );
    for ((name, _), own) in MODELS.iter().zip(&all) {
        let ratios = [0, 1].map(|k| Some(own[k]? / all[0][k]?));
        let cells = [own[0].map(|it| 1e3 * it), ratios[0], own[1].map(|it| 1e3 * it), ratios[1]];
        text += &line(name, cells.map(|it| it.map_or("-".to_string(), |it| format!("{it:.2}"))));
        let figures = json!({ "step_seconds": own[0], "step_over_elastic": ratios[0], "load_step_seconds": own[1], "load_step_over_elastic": ratios[1] });
        report.insert(name.to_string(), figures);
    }
    conclude(text.trim_end(), &report.into());
    Ok(ExitCode::SUCCESS)
}
