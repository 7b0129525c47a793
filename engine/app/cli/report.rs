//! What the command prints: results on standard output, errors on standard error.

use std::io::{IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use indicatif::{HumanBytes, HumanDuration};
use piola_core::prelude::Name;
use piola_core::{Clock, Discretization, Engine, Options};
use serde_json::Value;

use super::of_bodies;
use crate::{Error, Simulation};

/// Whether results are printed as JSON, and whether their text is left out.
static STYLE: std::sync::OnceLock<(bool, bool)> = std::sync::OnceLock::new();

pub(super) fn choose_style(json: bool, quiet: bool) {
    _ = STYLE.set((json, json || quiet));
}

/// Prints text for people, unless that is not wanted.
pub(super) fn say(text: &str) {
    if !STYLE.get().is_some_and(|style| style.1) {
        print(text);
    }
}

/// Prints a command's result in the style that was chosen.
pub(super) fn conclude(text: &str, json: &Value) {
    if STYLE.get().is_some_and(|style| style.0) {
        print(&format!("{json:#}"));
    } else if !text.is_empty() {
        say(text);
    }
}

/// Prints to standard output. A closed pipe is the reader's choice, not a failure.
pub(super) fn print(text: &str) {
    _ = writeln!(std::io::stdout(), "{}", text.trim_end());
}

pub(super) fn print_error(error: &Error) {
    let place = error
        .location()
        .map(|place| serde_json::json!({ "file": place.file, "line": place.line_and_column().0 }));
    conclude(
        "",
        &serde_json::json!({ "status": "failed", "error": error.message(), "help": error.help(), "place": place }),
    );
    let is_styled = std::io::stderr().is_terminal();
    _ = writeln!(std::io::stderr(), "{}", describe(error, is_styled));
}

/// An error as the command prints it, with the line at fault.
pub fn describe(error: &Error, is_styled: bool) -> String {
    let mut group = Group::with_title(Level::ERROR.primary_title(error.message()));
    if let Some(location) = error.location() {
        // One line is enough, and keeps a fault that spans a long formula short.
        let line = location.text[location.span.clone()].lines().next().map_or(0, str::len);
        let mark = AnnotationKind::Primary.span(location.span.start..location.span.start + line);
        group =
            group.element(Snippet::source(&*location.text).path(&location.file).annotation(mark));
    }
    let renderer = if is_styled { Renderer::styled() } else { Renderer::plain() };
    renderer.render(&[group.element(Level::HELP.message(error.help()))])
}

/// The size of the problem, and where it runs.
pub(super) fn headline(simulation: &Simulation) -> String {
    let meshes = of_bodies::<Discretization>(simulation);
    let place = |engine: &Engine| {
        format!("the {} ({})", engine.backend_name().to_uppercase(), engine.device())
    };
    let places: std::collections::BTreeSet<String> = of_bodies(simulation).map(place).collect();
    format!(
        "{}{} nodes and {} cut links in {}D, on {} in {}",
        Some(simulation.bodies().len())
            .filter(|&count| count > 1)
            .map(|count| format!("{count} bodies of "))
            .unwrap_or_default(),
        meshes.clone().map(|mesh| mesh.lattice.node_count()).sum::<usize>(),
        meshes.clone().map(|mesh| mesh.skin.links.len()).sum::<usize>(),
        meshes.map(Discretization::dim).max().unwrap_or(0),
        Vec::from_iter(places).join(" and "),
        simulation.world().resource::<Options>().precision.name(),
    )
}

/// A note of the run about a body.
pub(super) fn note(simulation: &Simulation, body: &str, name: &str) -> Option<f64> {
    let name =
        if simulation.bodies().len() > 1 { format!("{body}.{name}") } else { name.to_string() };
    simulation.report().notes().find(|note| note.0 == name).map(|note| note.1)
}

/// A number to five digits; one that is negligible beside `largest` is zero.
pub(super) fn number(value: f64, largest: f64) -> String {
    let rounded: f64 = format!("{value:.4e}").parse().unwrap_or(value);
    match rounded.abs() {
        size if size <= 1e-7 * largest => "0".to_string(),
        1e-3..1e7 => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}

/// A share in per cent, to two digits.
fn percent(share: f64) -> String {
    let digits = (1.0 - (100.0 * share).log10().floor()).clamp(0.0, 6.0) as usize;
    format!("{:.digits$}", 100.0 * share)
}

fn spell(value: &Value) -> String {
    match value {
        Value::Array(entries) => {
            let numbers = entries.iter().map(|entry| entry.as_f64().unwrap_or(f64::NAN));
            let largest = numbers.clone().fold(0.0, |largest: f64, value| largest.max(value.abs()));
            format!(
                "[{}]",
                numbers.map(|value| number(value, largest)).collect::<Vec<_>>().join(", ")
            )
        }
        Value::Number(count) if count.is_i64() => count.to_string(),
        other => number(other.as_f64().unwrap_or(f64::NAN), 0.0),
    }
}

/// A line for each quantity that `wanted` picks.
fn quantities(summary: &Value, wanted: impl Fn(&str) -> bool) -> String {
    let entities = summary["entities"].as_object().into_iter().flatten();
    let width = entities.clone().map(|entity| entity.0.chars().count()).max().unwrap_or(0);
    let mut text = String::new();
    for (entity, quantities) in entities {
        let chosen =
            quantities.as_object().into_iter().flatten().filter(|quantity| wanted(quantity.0));
        for (k, (name, value)) in chosen.enumerate() {
            let error = summary["errors"][entity][name].as_f64().filter(|&error| error > 0.0);
            text += &format!(
                "  {:width$}  {name:17} {}{}\n",
                if k == 0 { entity } else { "" },
                spell(value),
                error.map(|error| format!("  ± {} %", percent(error))).unwrap_or_default()
            );
        }
    }
    text
}

pub(super) fn print_results(simulation: &Simulation, folder: &Path) {
    let (summary, report, clock) =
        (piola_output::summary(simulation.world()), simulation.report(), simulation.clock());
    let errors =
        of_bodies::<Name>(simulation).filter_map(|body| note(simulation, body, "settling_error"));
    let outcome = match (report.status(), errors.reduce(f64::max)) {
        (piola_core::Status::Interrupted, _) => {
            format!("Interrupted at t = {}", number(clock.load_factor_or_time(), 0.0))
        }
        (_, Some(_)) if summary["errors"] != serde_json::json!({}) => "Settled".to_string(),
        (_, Some(error)) => {
            format!(
                "Settled to within about {error:.0e}, with no estimate of the lattice's error and no check of stability,"
            )
        }
        _ if clock.end().is_none() && clock.slow_step().is_none() => "Settled".to_string(),
        _ => format!("Reached t = {}", number(clock.load_factor_or_time(), 0.0)),
    };
    let table = quantities(&summary, |name| {
        ![
            "links",
            "values",
            "deformation_gradient",
            "cauchy_stress",
            "green_strain",
            "log_strain",
            "principal_stretch",
            "volume_ratio",
        ]
        .contains(&name)
    });
    conclude(
        &format!(
            "{outcome} in {} steps and {:.2} s.\n{table}Results are in {}",
            clock.step(),
            report.seconds(),
            folder.display()
        ),
        &summary,
    );
}

pub(super) fn print_check(simulation: &Simulation, folder: &Path, seconds: Option<f64>) {
    let (summary, clock) = (piola_output::summary(simulation.world()), simulation.clock());
    let mut text = format!("{}.\n", headline(simulation));
    text += &quantities(&summary, |name| ["volume", "area", "links"].contains(&name));
    let bodies = of_bodies::<Name>(simulation).zip(of_bodies::<Discretization>(simulation));
    for ((name, mesh), clock) in bodies.zip(of_bodies::<Clock>(simulation)) {
        if simulation.bodies().len() > 1 {
            text += &format!("Body       {name}\n");
        }
        text += &format!(
            "Spacing    {}\nTime step  {}",
            number(mesh.spacing(), 0.0),
            number(clock.dt(), 0.0)
        );
        text +=
            &clock.end().map_or("\n".into(), |end| format!(", {:.0} steps\n", end / clock.dt()));
    }
    text += &format!(
        "Memory     {}\n",
        HumanBytes(of_bodies(simulation).map(Engine::bytes).sum::<usize>() as u64)
    );
    if let Some(time) =
        seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(1.0)).ok())
    {
        text += &format!("Run time   roughly {}\n", HumanDuration(time));
    } else if clock.end().is_none() {
        text +=
            "Run time   cannot be foretold, since a static run refines and iterates as it needs\n";
    }
    text += &format!("Warnings   {}\n", simulation.report().warnings().len());
    for warning in simulation.report().warnings() {
        text += &format!("  {warning}\n");
    }
    conclude(
        &format!("{text}The boundaries are drawn in {}", folder.join("boundaries.png").display()),
        &summary,
    );
}
