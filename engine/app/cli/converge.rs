//! `piola converge`: the error that the lattice leaves, from runs on several.

use std::process::ExitCode;

use piola_core::Status;
use piola_core::prelude::*;
use piola_output::{OutputFolder, Statistics};
use serde_json::{Value, json};

use super::arguments::Study;
use super::report::{conclude, number};
use super::run::{INTERRUPTED, drive, interrupt_flag};
use super::{Extend, of_bodies};

/// Ends the name of the entity that finds a body's peak stress, whatever the scene asks for.
const PEAK: &str = "(whole body)";
/// A component that is this small beside its quantity is left out.
const NEGLIGIBLE: f64 = 2e-3;

/// What three values, or two, say of their limit.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Estimate {
    order: Option<f64>,
    /// `None` if the values do not converge.
    limit: Option<f64>,
    /// The likely error of the last value.
    error: f64,
}

impl Estimate {
    /// Richardson's extrapolation with Roache's factors of safety. The spacings fall.
    fn new(spacings: &[f64], values: &[f64]) -> Estimate {
        let last = values.len() - 1;
        let (fine, change) = (values[last], values[last] - values[last - 1]);
        let rest = |order: f64| change / ((spacings[last - 1] / spacings[last]).powf(order) - 1.0);
        let [coarse, middle, _] = *values else {
            return Estimate {
                order: None,
                limit: Some(fine + rest(2.0)),
                error: 3.0 * rest(2.0).abs(),
            };
        };
        let (before, spread) = (middle - coarse, (middle - coarse).abs().max(change.abs()));
        let expected = |order: f64| {
            let [a, b, c] = [0, 1, 2].map(|k| (spacings[k] / spacings[2]).powf(order));
            (a - b) / (b - c)
        };
        // The surface cuts each lattice differently, so small changes need not keep their sign or shrink.
        if before * change <= 0.0 || (spread < 5e-3 * fine.abs() && before / change < expected(1.0))
        {
            return Estimate { order: None, limit: Some(fine), error: 1.5 * spread };
        }
        let bracket = (0..40).fold([-4.0, 8.0], |[low, high]: [f64; 2], _| {
            let order = 0.5 * (low + high) + 1e-9;
            if expected(order) < before / change { [order, high] } else { [low, order] }
        });
        let order = bracket[0];
        match order < 0.4 {
            true => Estimate { order: Some(order), limit: None, error: f64::INFINITY },
            false => {
                // An order above the scheme's is chance, and the earlier change is then the safer guide.
                let error = (1.25 * rest(order.min(2.0)).abs()).max(before.abs() / expected(2.0));
                Estimate { order: Some(order), limit: Some(fine + rest(order.min(2.0))), error }
            }
        }
    }
}

/// Gives each body an entity that finds its peak stress.
fn watch_peaks(mut commands: Commands, bodies: Query<(Entity, &Name, &Observables)>) {
    for (body, name, _) in bodies.iter().filter(|body| body.2.get("von_mises").is_ok()) {
        let name = if bodies.count() > 1 { format!("{name} {PEAK}") } else { PEAK.into() };
        commands.spawn((
            Name::new(name),
            Quantities::default(),
            Statistics(vec!["von_mises".into()]),
            BelongsTo(body),
        ));
    }
}

/// Each named number of a finished run, with the size of the quantity that it is part of.
fn numbers(world: &mut World) -> Vec<(String, f64, f64)> {
    let mut entities: Vec<_> = world.query::<(Entity, &Name, &Quantities)>().iter(world).collect();
    entities.sort_by_key(|entity| entity.0.index());
    let mut found = Vec::new();
    for (_, name, quantities) in entities {
        let wanted = |quantity: &&Quantity| match name.as_str() {
            name if name.ends_with(PEAK) => quantity.name.starts_with("max_"),
            _ => {
                quantity.name != "energy_balance"
                    && (quantity.in_histories || quantity.dimension == Dimension::STRESS)
            }
        };
        for quantity in quantities.iter().filter(wanted) {
            let size = quantity.values.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
            found.extend(
                quantity
                    .columns
                    .iter()
                    .zip(&quantity.values)
                    .map(|(column, &value)| (format!("{name}.{column}"), value, size)),
            );
        }
    }
    found
}

pub(super) fn converge(study: &Study, extend: Extend) -> Result<ExitCode> {
    if !(1.1..=4.0).contains(&study.ratio) {
        return Err(Error::input(format!("the ratio is {}", study.ratio), "keep it from 1.1 to 4"));
    }
    let (folder, interrupted) = (study.job.folder(), interrupt_flag());
    let (mut spacings, mut runs, mut places) = (Vec::new(), Vec::new(), Vec::new());
    for (name, power) in
        [("coarse", -1), ("scene", 0), ("fine", 1)].into_iter().skip(3 - usize::from(study.levels))
    {
        let mut simulation = study.job.simulation(Some(folder.join(name)), extend);
        simulation.refine(study.ratio.powi(power));
        simulation.app().set_up(SetupSet::Compose, watch_peaks);
        drive(&mut simulation, &interrupted, |_| {});
        simulation
            .finish()
            .inspect_err(|_| tracing::error!("the run on the {name} lattice failed"))?;
        if simulation.report().status() == Status::Interrupted {
            return Ok(ExitCode::from(INTERRUPTED));
        }
        let meshes: Vec<_> = of_bodies::<Discretization>(&simulation).collect();
        places.clear();
        for name in
            of_bodies::<Name>(&simulation).map(|body| format!("{body} {PEAK}")).chain([PEAK.into()])
        {
            if let Ok(peak) = simulation.quantity(&name, "max_von_mises_at") {
                let point = std::array::from_fn(|axis| peak.get(axis).copied().unwrap_or(0.0));
                places.push((name, meshes[0].describe(point.into())));
            }
        }
        // All lattices are refined by the same ratio.
        spacings.push(meshes[0].spacing());
        runs.push(numbers(simulation.app().world_mut()));
    }
    if spacings.windows(2).any(|pair| pair[0] < 1.05 * pair[1]) {
        return Err(Error::input(
            "the periodic cell allows no distinct spacings at this ratio",
            "raise --ratio",
        ));
    }

    let cells =
        |texts: &[String]| texts.iter().map(|text| format!("{text:>13}")).collect::<String>();
    let finest = &runs[runs.len() - 1];
    let width = finest.iter().map(|entry| entry.0.chars().count()).max().unwrap_or(0).max(7);
    let titles = spacings
        .iter()
        .map(|&spacing| number(spacing, 0.0))
        .chain(["order", "extrapolated", "likely error"].map(String::from));
    let (mut text, mut notes) =
        (format!("{:width$}{}\n", "spacing", cells(&titles.collect::<Vec<_>>())), String::new());
    let mut report = serde_json::Map::new();
    for (name, fine, _) in finest.iter().filter(|(_, value, size)| value.abs() > NEGLIGIBLE * size)
    {
        let values =
            runs.iter().map(|run| run.iter().find(|entry| entry.0 == *name).map(|entry| entry.1));
        let Some(values) = values.collect::<Option<Vec<f64>>>() else { continue };
        let Estimate { order, mut limit, error } = Estimate::new(&spacings, &values);
        let is_peak = name.contains(".max_") || name.contains(".min_");
        // Smooth fields are within a few per cent on any useful lattice; a singular peak keeps growing.
        let grows = fine.abs() > 1.03 * values[values.len() - 2].abs()
            && fine.abs() > 1.03 * values[0].abs();
        if is_peak && (limit.is_none() || (grows && order.is_none_or(|order| order < 1.0))) {
            let place = places.iter().find(|place| name.starts_with(&place.0));
            let place = place.map(|place| format!(" at {}", place.1)).unwrap_or_default();
            notes += &format!(
                "{name} does not converge{place}. At a sharp inner corner or the rim of a support the stress has no finite peak: round the corner, or judge it some way off.\n"
            );
            limit = None;
        } else if limit.is_none() {
            notes += &format!("{name} does not converge on these lattices; try finer ones.\n");
        }
        let row = values.iter().map(|&value| number(value, 0.0)).chain([
            order.map_or("-".into(), |order| format!("{order:.1}")),
            limit.map_or("none".into(), |limit| number(limit, 0.0)),
            limit.map_or("unknown".into(), |_| format!("{:.2} %", 100.0 * error / fine.abs())),
        ]);
        text += &format!("{name:width$}{}\n", cells(&row.collect::<Vec<_>>()));
        let entry = json!({ "values": values, "order": order, "converges": limit.is_some(), "extrapolated": limit, "error": limit.map(|_| error) });
        report.insert(name.clone(), entry);
    }
    let (report, mut files) = (
        json!({ "spacings": spacings, "quantities": Value::Object(report) }),
        OutputFolder::new(&folder),
    );
    let text_of_report = format!("{report:#}\n");
    files.write("convergence.json", move |out| out.write_all(text_of_report.as_bytes()));
    files.close()?;
    conclude(
        &format!(
            "{text}The likely error is that of the finest lattice.\n{notes}Results are in {}",
            folder.display()
        ),
        &report,
    );
    Ok(ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use super::Estimate;

    const SPACINGS: [f64; 3] = [0.3, 0.2, 0.125];

    #[test]
    fn a_power_law_gives_its_order_and_its_limit() {
        for order in [1.0, 1.5, 2.0] {
            let values = SPACINGS.map(|h| 7.0 - 3.0 * h.powf(order));
            let found = Estimate::new(&SPACINGS, &values);
            assert!(
                (found.order.unwrap() - order).abs() < 1e-6
                    && (found.limit.unwrap() - 7.0).abs() < 1e-6
            );
            assert!((1.0..3.0).contains(&(found.error / (7.0 - values[2]))));
        }
    }

    #[test]
    fn a_singular_value_has_no_limit() {
        assert_eq!(Estimate::new(&SPACINGS, &SPACINGS.map(|h| h.powf(-0.3))).limit, None);
        assert_eq!(Estimate::new(&SPACINGS, &SPACINGS.map(f64::ln)).limit, None);
    }
}
