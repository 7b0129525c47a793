//! Whole fields for ParaView: at the end, or as a series.

use piola_core::Observables;
use piola_core::prelude::*;
use serde::Deserialize;

use crate::desk::{Called, Desk, by_default, filed, has_stepped, name_of};
use crate::folder::stem;
use crate::timer::Timer;
use crate::{OutputFolder, vtk};

/// Writes every field for ParaView: `<entity>.pvd`, which lists `<entity>_0000.vtu` and so on.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Fields {
    /// About how much time passes between files. By default there is only the final one.
    pub every: Option<Number>,
    /// Further fields, such as `"log_strain"`.
    pub also: Vec<String>,
}

#[derive(Component)]
struct Series {
    index: String,
    also: Vec<String>,
    timer: Option<Timer>,
    frames: Vec<(f64, String)>,
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component::<Fields>().add_systems(Checkpoint, keep);
    app.add_systems(
        Setup,
        (by_default::<Fields>("fields"), resolve).chain().in_set(SetupSet::Resolve).run_if(present),
    );
    app.add_systems(Setup, prepare.in_set(SetupSet::Compile));
    app.add_systems(Sync, write_due.in_set(SyncSet::Output).run_if(present));
    app.add_systems(
        Finish,
        write_last.in_set(FinishSet::Output).run_if(present).run_if(has_stepped),
    );
}

fn resolve(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    context: Res<Context>,
    all: Query<(Entity, Called<'_>, &Fields)>,
) -> Outcome {
    for (entity, name, fields) in &all {
        let timer = Timer::of(&fields.every, context.reader::<Fields>(name_of(name)))?;
        commands.entity(entity).insert(Series {
            index: folder.claim(name_of(name), "pvd")?,
            timer,
            also: fields.also.clone(),
            frames: Vec::new(),
        });
    }
    Ok(())
}

/// Frames that are written during the run must not wait for a compiler.
fn prepare(
    mut engine: ResMut<Engine>,
    (observables, context): (Res<Observables>, Res<Context>),
    all: Query<(&Name, &Series)>,
) -> Outcome {
    for (name, series) in &all {
        let fields = filed(&observables, &series.also)
            .map_err(|error| context.reader::<Fields>(name).blame(error))?;
        fields
            .iter()
            .filter(|_| series.timer.is_some())
            .for_each(|field| engine.prepare_evaluation(&field.values()));
    }
    Ok(())
}

impl Series {
    /// Adds a frame in place of any that a rejected stretch of the run has left.
    fn write(&mut self, name: &str, desk: &mut Desk<'_>) -> Result {
        let (fields, grid, time) = (desk.all_fields(&self.also)?, desk.grid(), desk.clock.mark());
        self.frames.retain(|frame| frame.0 < time);
        let file = format!("{}_{:04}.vtu", stem(name), self.frames.len());
        desk.folder.write(&file, move |out| {
            vtk::write_grid(out, &grid, &fields().map_err(std::io::Error::other)?)
        });
        self.frames.push((time, file));
        let frames = self.frames.clone();
        desk.folder.write(&self.index, move |out| vtk::write_series(out, &frames));
        Ok(())
    }
}

fn keep(mut archive: ResMut<Archive>, mut all: Query<&mut Series>) {
    for mut series in &mut all {
        keep!(archive, series.index, series: timer, frames);
    }
}

fn write_due(mut desk: Desk<'_>, mut all: Query<(&Name, &mut Series)>) -> Outcome {
    for (name, mut series) in &mut all {
        if series.timer.as_mut().is_some_and(|timer| timer.fires(&mut desk.clock)) {
            series.write(name, &mut desk)?;
        }
    }
    Ok(())
}

fn write_last(mut desk: Desk<'_>, mut all: Query<(Called<'_>, &mut Series)>) -> Outcome {
    for (name, mut series) in &mut all {
        if series.frames.last().is_none_or(|frame| frame.0 != desk.clock.mark()) {
            series.write(name_of(name), &mut desk)?;
        }
    }
    Ok(())
}
