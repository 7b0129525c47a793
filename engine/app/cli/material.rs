//! `piola material`: a material's curves, where it is unstable, and its fit to measurements.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use piola_core::prelude::*;
use piola_core::{Inputs, Table};
use piola_output::{Chart, OutputFolder, write_table};
use piola_solid::{Response, Specimen, Test};

use serde_json::{Map, json};

use super::Extend;
use super::arguments::Lab;
use super::fit::{Fit, ROUNDS, least_squares};
use super::report::{conclude, number};
use crate::Simulation;

/// The points of a curve on either side of rest.
const POINTS: u32 = 100;
/// The cycles that show a material with a history.
const CYCLES: u32 = 3;
/// Measurements are taken to be no more exact than this.
const SCATTER: f64 = 0.01;
/// A parameter that they leave free by more than this share of itself is not determined.
const LOOSE: f64 = 0.5;
/// A chart of measurements shows the model up to this multiple of their largest stress.
const HEADROOM: f64 = 1.5;

struct Measured {
    test: Test,
    amounts: Vec<f64>,
    stresses: Vec<f64>,
}

impl Lab {
    fn specimen(&self, simulation: &mut Simulation) -> Result<Specimen> {
        let at = (!self.at.is_empty())
            .then(|| std::array::from_fn(|axis| self.at.get(axis).copied().unwrap_or(0.0)).into());
        let specimen = Specimen::new(simulation.app().world_mut(), self.entity.as_deref(), at);
        specimen.map_err(|error| simulation.locate(error))
    }

    /// The file of each test.
    fn tables(&self) -> [&Option<std::path::PathBuf>; 4] {
        [&self.uniaxial, &self.biaxial, &self.planar, &self.shear]
    }

    fn measurements(&self, context: &Context) -> Result<Vec<Measured>> {
        let files = Test::ALL.iter().zip(self.tables());
        let read = |(&test, path): (&Test, &std::path::PathBuf)| {
            let names: &[&str] =
                if test == Test::Shear { &["shear", "strain"] } else { &["stretch", "strain"] };
            let table = Table::read(
                path,
                &[(names, Dimension::NONE), (&["stress"], Dimension::STRESS)],
                context.scope(),
            )?;
            let shift = if table.names[0] == 1 { test.rest() } else { 0.0 };
            let (amounts, stresses): (Vec<f64>, Vec<f64>) =
                table.rows.iter().map(|row| (row[0] + shift, row[1])).unzip();
            let range = if test == Test::Shear { -20.0..=20.0 } else { 0.02..=20.0 };
            match amounts.iter().position(|amount| !range.contains(amount)) {
                Some(k) => Err(Error::input(
                    format!(
                        "{}:{}: a {} of {} is beyond any test",
                        path.display(),
                        table.lines[k],
                        names[0],
                        amounts[k]
                    ),
                    "a stretch is 1 at rest and a strain 0; name a column of percentages `strain (%)`",
                )),
                None if stresses.iter().all(|&stress| stress == 0.0) => Err(Error::input(
                    format!("{} has no stress but zero", path.display()),
                    "check the file",
                )),
                None => Ok(Measured { test, amounts, stresses }),
            }
        };
        files.filter_map(|(test, path)| Some((test, path.as_ref()?))).map(read).collect()
    }

    fn warn_of_loose_parameters(&self, fit: &Fit, misfit: &[f64], measured: &[Measured]) {
        let scatter = misfit.iter().map(|it| it * it).sum::<f64>().sqrt().max(SCATTER);
        let freedoms = fit.freedoms();
        let is_loose = |&k: &usize| scatter * freedoms[k] > LOOSE * fit.values[k].abs();
        let loose: Vec<_> = (0..freedoms.len()).filter(is_loose).map(|k| &*self.fit[k]).collect();
        if !loose.is_empty() {
            tracing::warn!(
                "the fit is underdetermined: far other values of {} fit as well; fit fewer parameters, or add another kind of test",
                loose.join(", ")
            );
        } else if let ([only], 3..) = (measured, self.fit.len()) {
            tracing::warn!(
                "the fit is underdetermined for other deformations, since it rests on the {} test alone; add another kind of test",
                only.test.name()
            );
        }
    }

    /// Leaves the best values in the simulation's parameters, and says what they are.
    fn fit(&self, simulation: &mut Simulation, measured: &[Measured]) -> Result<String> {
        if measured.iter().map(|data| data.amounts.len()).sum::<usize>() < self.fit.len() {
            return Err(Error::input(
                "there are fewer measurements than parameters to fit",
                "give a file, as with --uniaxial",
            ));
        }
        let scope = simulation.world().resource::<Context>().scope().clone();
        let value = |name: &String| match scope.parameters.get(name) {
            Some(number) => Ok(scope.level_set(number, 3)?.evaluate(|_| 0.0)),
            None => Err(Error::input(
                format!("the scene has no parameter `{name}`"),
                format!("add it to `parameters`, and write the constant as \"{name}\""),
            )),
        };
        let start = self.fit.iter().map(value).collect::<Result<Vec<f64>>>()?;
        let mut residuals = |values: &[f64]| {
            self.fit
                .iter()
                .zip(values)
                .try_for_each(|(name, &value)| simulation.set_parameter(name, value))
                .ok()?;
            let specimen = self.specimen(simulation).ok()?;
            let all: Vec<f64> =
                measured.iter().flat_map(|data| data.residuals(&specimen)).collect();
            all.iter().all(|residual| residual.is_finite()).then_some(all)
        };
        let mut shown: Option<Instant> = None;
        let progress = |round: u32, sum: f64| {
            if shown.is_none_or(|at| at.elapsed() > Duration::from_secs(1)) {
                let misfit = 100.0 * (sum / measured.len() as f64).sqrt();
                tracing::info!(
                    "fitting, round {} of at most {ROUNDS}: {misfit:.2} % off",
                    round + 1
                );
                shown = Some(Instant::now());
            }
        };
        let fit = least_squares(&start, &mut residuals, progress).map_err(|fault| match fault {
            Some(k) => Error::input(
                format!("`{}` has no effect on these tests", self.fit[k]),
                "use it in the material, or leave it out of --fit",
            ),
            None => Error::input(
                "the material has no stress at some of the measurements",
                "start from other values, with --set",
            ),
        })?;
        let misfit = residuals(&fit.values).unwrap_or_default();
        self.warn_of_loose_parameters(&fit, &misfit, measured);
        if !fit.is_settled {
            tracing::warn!(
                "the fit was still improving when it stopped; run it again from these values"
            );
        }
        let settings = self
            .fit
            .iter()
            .zip(fit.values)
            .map(|(name, value)| format!(" --set {name}={value:.6e}"));
        Ok(format!("The best fit, in the scene's units, is{}\n", settings.collect::<String>()))
    }
}

impl Measured {
    /// Relative errors whose squares add up to the mean square. Stresses near zero count as a tenth
    /// of the largest.
    fn residuals(&self, specimen: &Specimen) -> Vec<f64> {
        let floor =
            0.1 * self.stresses.iter().fold(0.0, |largest: f64, stress| largest.max(stress.abs()));
        let relative = |(model, measured): (Response, &f64)| {
            (model.stress - measured)
                / measured.abs().max(floor)
                / (self.amounts.len() as f64).sqrt()
        };
        self.responses(specimen).into_iter().zip(&self.stresses).map(relative).collect()
    }

    /// A material with a history goes through the rows in turn.
    fn responses(&self, specimen: &Specimen) -> Vec<Response> {
        if specimen.has_history() {
            specimen.follow(self.test, &self.amounts)
        } else {
            specimen.respond(self.test, &self.amounts)
        }
    }
}

/// One piece that is loaded to ever larger amounts, up to the `most`, and let go after each.
fn cycles(specimen: &Specimen, test: Test, most: f64) -> Vec<(f64, Response)> {
    let level =
        |k: u32| test.rest() + (most - test.rest()) * f64::from(k) / f64::from(CYCLES * POINTS);
    let (mut amounts, mut low) = (Vec::new(), 0);
    for high in (1..=CYCLES).map(|cycle| cycle * POINTS) {
        amounts.extend((low..high).map(level));
        let (top, there) = (amounts.len(), (0..=high).rev().map(level));
        amounts.extend(there);
        let back = specimen.follow(test, &amounts).split_off(top);
        let kept = back.iter().position(|it| it.stress <= 0.0).unwrap_or(high as usize);
        amounts.truncate(top + kept);
        low = high - kept as u32;
    }
    amounts.iter().copied().zip(specimen.follow(test, &amounts)).collect()
}

/// Whether a point of the model belongs in a chart. Far from the measurements its stress would dwarf theirs.
fn is_shown(test: Test, amount: f64, stress: f64, measured: &[Measured]) -> bool {
    let own = measured.iter().find(|data| data.test == test);
    let largest = |all: &[Measured]| {
        all.iter().flat_map(|data| &data.stresses).map(|stress| stress.abs()).reduce(f64::max)
    };
    match own {
        Some(own) => {
            let is_between = own.amounts.iter().any(|&it| it <= amount)
                && own.amounts.iter().any(|&it| it >= amount);
            is_between
                || largest(std::slice::from_ref(own)).is_none_or(|it| stress.abs() <= HEADROOM * it)
        }
        None => largest(measured).is_none_or(|it| stress.abs() <= 2.0 * HEADROOM * it),
    }
}

pub(super) fn material(lab: &Lab, extend: Extend) -> Result<ExitCode> {
    let mut simulation = lab.job.simulation(None, extend);
    simulation.report().error().cloned().map_or(Ok(()), Err)?;
    if lab.to.is_some_and(|to| !(1.001..=20.0).contains(&to)) {
        return Err(Error::input("--to is no useful stretch", "keep it above 1 and up to 20"));
    }
    lab.specimen(&mut simulation)?;
    let measured = lab.measurements(simulation.world().resource())?;
    let mut files = OutputFolder::new(lab.job.folder());
    let tables = lab.tables().into_iter().flatten().cloned();
    files.protect(tables.chain(Inputs::paths(simulation.world())))?;
    let picture = files.claim("material", "png")?;
    let tables =
        Test::ALL.iter().map(|test| files.claim(&format!("material_{}", test.name()), "csv"));
    let tables = tables.collect::<Result<Vec<_>>>()?;
    let of_cycles = Test::ALL
        .iter()
        .map(|test| files.claim(&format!("material_{}_cycles", test.name()), "csv"));
    let of_cycles = of_cycles.collect::<Result<Vec<_>>>()?;
    let mut text =
        if lab.fit.is_empty() { String::new() } else { lab.fit(&mut simulation, &measured)? };
    let specimen = lab.specimen(&mut simulation)?;
    let unit = simulation.world().resource::<Context>().scope().units.label(Dimension::STRESS);
    let slope = |test: Test| specimen.respond(test, &[test.rest() + 1e-6])[0].stress / 1e-6;
    let [young, shear] = [Test::Uniaxial, Test::Shear].map(|test| number(slope(test), 0.0));
    text += &format!(
        "At rest, {:?} has a Young's modulus of {young} {unit} along X and a shear modulus of {shear} {unit}.\n",
        specimen.name
    );

    let reach = measured.iter().flat_map(|data| {
        data.amounts.iter().map(|&amount| {
            if data.test == Test::Shear { 1.0 + amount.abs() } else { amount.max(1.0 / amount) }
        })
    });
    let to = lab.to.or(reach.reduce(f64::max)).unwrap_or(2.0).max(1.001);
    let (mut charts, mut tests) = (Vec::new(), Map::new());
    for ((&test, table), of_cycles) in Test::ALL.iter().zip(&tables).zip(&of_cycles) {
        // Biaxial compression goes as far in thickness as uniaxial tension does in length.
        let (name, low, high) = match test {
            Test::Shear => ("shear", 1.0 - to, to - 1.0),
            Test::Biaxial => ("stretch", 1.0 / to.sqrt(), to),
            _ => ("stretch", 1.0 / to, to),
        };
        let side = |end: f64| {
            (1..=POINTS)
                .map(move |k| test.rest() + (end - test.rest()) * f64::from(k) / f64::from(POINTS))
        };
        let amounts: Vec<f64> = side(low).rev().chain([test.rest()]).chain(side(high)).collect();
        let curve: Vec<_> = amounts.iter().copied().zip(specimen.respond(test, &amounts)).collect();
        let (below, above) = curve.split_at(POINTS as usize);
        let limits = [
            below.iter().rfind(|point| !point.1.is_stable),
            above.iter().find(|point| !point.1.is_stable),
        ];
        let [unstable_below, unstable_above] = limits.map(|limit| limit.map(|point| point.0));
        tests.insert(test.name().into(), json!({ "range": [low, high], "unstable_below": unstable_below, "unstable_above": unstable_above }));
        text += &format!("  {:9}", test.name());
        text += &match limits.map(|limit| limit.map(|point| format!("{:.3}", point.0))) {
            [None, None] => format!("stable from {low:.3} to {high:.3}"),
            [low, high] => {
                let ends = [
                    low.map(|low| format!("below a {name} of {low}")),
                    high.map(|high| format!("above a {name} of {high}")),
                ];
                let ends = ends.into_iter().flatten().collect::<Vec<_>>().join(" and ");
                tracing::warn!("the material is unstable in the {} test {ends}", test.name());
                format!("UNSTABLE {ends}")
            }
        };
        let mut chart =
            Chart::new(format!("{name}, {} test", test.name()), format!("nominal stress ({unit})"));
        let shown = curve.iter().filter(|point| is_shown(test, point.0, point.1.stress, &measured));
        chart.line("model", shown.clone().map(|point| (point.0, point.1.stress)));
        if specimen.has_history() {
            let own = measured.iter().find(|data| data.test == test);
            let path = own.map_or_else(
                || cycles(&specimen, test, high),
                |it| it.amounts.iter().copied().zip(it.responses(&specimen)).collect(),
            );
            let path = path.iter().map(|it| (it.0, it.1.stress)).filter(|it| it.1.is_finite());
            chart
                .line("in cycles", path.clone().filter(|it| is_shown(test, it.0, it.1, &measured)));
            let (header, rows) = (
                [name, "stress"].map(String::from),
                path.map(|it| vec![it.0, it.1]).collect::<Vec<_>>(),
            );
            files.write(of_cycles, move |out| write_table(out, &header, &rows));
        }
        for data in measured.iter().filter(|data| data.test == test) {
            text += &format!(
                "; {:.2} % from the measurements",
                100.0 * data.residuals(&specimen).iter().map(|r| r * r).sum::<f64>().sqrt()
            );
            chart.dots("measured", data.amounts.iter().copied().zip(data.stresses.iter().copied()));
        }
        text += "\n";
        chart.dots(
            "unstable",
            shown.filter(|point| !point.1.is_stable).map(|point| (point.0, point.1.stress)),
        );
        charts.push(chart);
        let row = |(amount, response): &(f64, Response)| {
            response
                .stress
                .is_finite()
                .then(|| vec![*amount, response.stress, response.is_stable.into()])
        };
        let (header, rows) = (
            [name, "stress", "stable"].map(String::from),
            curve.iter().filter_map(row).collect::<Vec<_>>(),
        );
        files.write(table, move |out| write_table(out, &header, &rows));
    }
    files.write(&picture, move |out| Chart::draw(&charts, out));
    files.close()?;
    let parameters = &simulation.world().resource::<Context>().scope().parameters;
    let fitted: Map<_, _> = lab
        .fit
        .iter()
        .map(|name| (name.clone(), json!(parameters[name].to_string().parse::<f64>().ok())))
        .collect();
    let report = json!({ "young": slope(Test::Uniaxial), "shear": slope(Test::Shear), "fitted": fitted, "tests": tests });
    conclude(&format!("{text}The curves are in {}", files.path().join(picture).display()), &report);
    Ok(ExitCode::SUCCESS)
}
