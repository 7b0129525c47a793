//! The final fields at points that the user lists.

use std::path::PathBuf;

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{Observables, Sampler};
use serde::Deserialize;

use crate::OutputFolder;
use crate::points::{read_points, write_table};

/// Writes the final fields at the points of a CSV file to `<entity>.csv`.
#[derive(Component, Clone, Debug, Deserialize)]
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

#[derive(Component)]
struct Points {
    source: PathBuf,
    file: String,
    points: Vec<DVec3>,
    lines: Vec<u64>,
    sampler: Option<Sampler>,
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component::<Sample>();
    app.add_systems(
        Setup,
        (resolve.in_set(SetupSet::Resolve).run_if(present), place.in_set(SetupSet::Compile)),
    );
    app.add_systems(
        Finish,
        write.in_set(FinishSet::Output).run_if(present).run_if(crate::desk::has_stepped),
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
        let (points, lines) =
            read_points(&source, context.dim()).map_err(|e| reader.blame(e))?.into_iter().unzip();
        if source.canonicalize().ok() == folder.path().join(&file).canonicalize().ok() {
            let message =
                format!("the result would overwrite its own points, {}", source.display());
            return Err(reader
                .error(message, "rename the entity, or choose another folder with --out")
                .into());
        }
        commands.entity(entity).insert(Points { source, file, points, lines, sampler: None });
    }
    Ok(())
}

fn place(
    mut engine: ResMut<Engine>,
    (context, observables, mesh): (Res<Context>, Res<Observables>, Res<Discretization>),
    mut samples: Query<(&Name, &mut Points)>,
) -> Outcome {
    for (name, mut sample) in &mut samples {
        let sampler =
            Sampler::new(&sample.points, &observables, &mesh, &mut engine).map_err(|(k, error)| {
                let message =
                    format!("{}:{}: {}", sample.source.display(), sample.lines[k], error.message());
                context.reader::<Sample>(name).error(message, error.help())
            });
        sample.sampler = Some(sampler?);
    }
    Ok(())
}

fn write(
    mut engine: ResMut<Engine>,
    (folder, observables, context): (Res<OutputFolder>, Res<Observables>, Res<Context>),
    samples: Query<&Points>,
) -> Outcome {
    let dim = context.dim();
    for (sample, sampler) in
        samples.iter().filter_map(|sample| Some((sample, sample.sampler.as_ref()?)))
    {
        let columns = observables.list().iter().flat_map(|observable| observable.columns());
        let header: Vec<String> =
            ["X", "Y", "Z"].into_iter().take(dim).chain(columns).map(String::from).collect();
        let row =
            |(point, values): (&DVec3, Vec<f64>)| [&point.to_array()[..dim], &values].concat();
        let rows: Vec<Vec<f64>> =
            sample.points.iter().zip(sampler.read(&mut engine)?).map(row).collect();
        folder.write(&sample.file, move |out| write_table(out, &header, &rows));
    }
    Ok(())
}
