//! The final fields at points that the user lists, or along a line.

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{Observables, Sampler};
use serde::Deserialize;

use crate::{Chart, OutputFolder, write_table};

/// Writes the final fields at the points of a CSV file to `<entity>.csv`.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Sample {
    /// The file, with the undeformed points in the columns `X`, `Y` and, in 3D, `Z`.
    pub points: String,
}

impl Sample {
    /// A sample at the points of this file.
    pub fn new(points: impl Into<String>) -> Sample {
        Sample { points: points.into() }
    }
}

/// Writes the final fields along a line to `<entity>.csv`, and plots them in `<entity>.png`. Points
/// of the line that lie outside the body are left out.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LineProbe {
    /// One undeformed end.
    pub from: Vec<Number>,
    /// The other.
    pub to: Vec<Number>,
    /// The number of points; 101 by default.
    #[serde(default)]
    pub points: Option<Number>,
}

impl LineProbe {
    /// The line between two points.
    pub fn new<const D: usize>(from: [f64; D], to: [f64; D]) -> LineProbe {
        LineProbe { from: Number::list(from), to: Number::list(to), points: None }
    }
}

/// The start of a [`LineProbe`], and its plot.
#[derive(Component)]
struct Line(DVec3, String);

#[derive(Component)]
struct Points {
    file: String,
    points: Vec<DVec3>,
    /// The file that they come from, and the line of each.
    source: Option<(String, Vec<usize>)>,
    sampler: Option<Sampler>,
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component_of_body::<Sample>().scene_component_of_body::<LineProbe>();
    app.set_up(SetupSet::Resolve, resolve.run_if(present));
    app.set_up(SetupSet::Declare, lay_lines.run_if(present));
    app.set_up(SetupSet::Compile, place);
    app.add_to(
        FinishSet::Output,
        "samples",
        write.run_if(present).run_if(crate::desk::has_stepped),
    );
}

fn resolve(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    context: Res<Context>,
    samples: Query<(Entity, &Name, &Sample)>,
) -> Outcome {
    for (entity, name, sample) in &samples {
        let reader = context.reader::<Sample>(name);
        let (source, file) = (reader.path(&sample.points)?, folder.claim(name, "csv")?);
        let columns: [(&[&str], _); 3] =
            [&["X"], &["Y"], &["Z"]].map(|name| (&name[..], Dimension::LENGTH));
        let table = reader.table(&sample.points, &columns[..context.dim()])?;
        let points = table
            .rows
            .iter()
            .map(|row| DVec3::new(row[0], row[1], row.get(2).copied().unwrap_or(0.0)))
            .collect();
        let source = Some((source.display().to_string(), table.lines));
        commands.entity(entity).insert(Points { source, file, points, sampler: None });
    }
    Ok(())
}

fn lay_lines(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    bodies: Query<(&Context, &Discretization)>,
    lines: Query<(Entity, &Name, &LineProbe, Owner)>,
) -> Outcome {
    for (entity, name, line, body) in &lines {
        let (context, mesh) = bodies.get(body.body())?;
        let reader = context.reader::<LineProbe>(name);
        let (from, to) = (reader.point(&line.from)?, reader.point(&line.to)?);
        let count = line
            .points
            .as_ref()
            .map_or(Ok(101), |count| reader.count("points", count, 2..=100_000))?;
        let touches = |&x: &DVec3| {
            mesh.solid.contains(x)
                || !mesh.solid.closest_points(x, 0.01 * mesh.spacing(), mesh.spacing()).is_empty()
        };
        let points: Vec<DVec3> = (0..count)
            .map(|k| from.lerp(to, k as f64 / (count - 1) as f64))
            .filter(touches)
            .collect();
        if points.is_empty() {
            return Err(reader
                .error("the line misses the body", "give its ends in the undeformed body")
                .into());
        }
        let (file, plot) = (folder.claim(name, "csv")?, folder.claim(name, "png")?);
        commands
            .entity(entity)
            .insert((Points { source: None, file, points, sampler: None }, Line(from, plot)));
    }
    Ok(())
}

/// A chart of each field that files have, against the distance in the last column.
fn charts(rows: &[Vec<f64>], observables: &Observables, context: &Context) -> Vec<Chart> {
    let label = |name: &str, dimension| {
        format!("{} ({})", name.replace('_', " "), context.scope().units.label(dimension))
            .replace(" ()", "")
    };
    let (mut charts, mut first) = (Vec::new(), context.dim());
    for observable in observables.list() {
        let mut chart = Chart::new(
            label("distance", Dimension::LENGTH),
            label(&observable.name, observable.dimension),
        );
        for name in observable.columns() {
            chart.line(name, rows.iter().map(|row| (row[row.len() - 1], row[first])));
            first += 1;
        }
        charts.extend(observable.in_files.then_some(chart));
    }
    charts
}

fn place(
    mut bodies: Query<(&mut Engine, &Context, &Observables, &Discretization)>,
    mut samples: Query<(&Name, &mut Points, Owner)>,
) -> Outcome {
    for (name, mut sample, body) in &mut samples {
        let (mut engine, context, observables, mesh) = bodies.get_mut(body.body())?;
        let sampler =
            Sampler::new(&sample.points, observables, mesh, &mut engine).map_err(|(k, error)| {
                match &sample.source {
                    Some((file, lines)) => context
                        .reader::<Sample>(name)
                        .error(format!("{file}:{}: {}", lines[k], error.message()), error.help()),
                    None => context.reader::<LineProbe>(name).blame(error),
                }
            });
        sample.sampler = Some(sampler?);
    }
    Ok(())
}

fn write(
    (folder, context): (Res<OutputFolder>, Res<Context>),
    mut bodies: Query<(&mut Engine, &Observables)>,
    samples: Query<(&Points, Option<&Line>, Owner)>,
) -> Outcome {
    let dim = context.dim();
    for (sample, line, body) in &samples {
        let (mut engine, observables) = bodies.get_mut(body.body())?;
        let Some(sampler) = &sample.sampler else { continue };
        let columns = observables.list().iter().flat_map(|observable| observable.columns());
        let header: Vec<String> = ["X", "Y", "Z"]
            .into_iter()
            .take(dim)
            .chain(columns)
            .chain(line.map(|_| "distance"))
            .map(String::from)
            .collect();
        let row = |(point, values): (&DVec3, Vec<f64>)| {
            [&point.to_array()[..dim], &values, line.map(|line| line.0.distance(*point)).as_slice()]
                .concat()
        };
        let rows: Vec<Vec<f64>> =
            sample.points.iter().zip(sampler.read(&mut engine)?).map(row).collect();
        if let Some(Line(_, plot)) = line {
            let charts = charts(&rows, observables, &context);
            folder.write(plot, move |out| Chart::draw(&charts, out));
        }
        folder.write(&sample.file, move |out| write_table(out, &header, &rows));
    }
    Ok(())
}
