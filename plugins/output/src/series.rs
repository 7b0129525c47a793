//! Whole fields for ParaView: at the end, or as a series.

use piola_core::prelude::*;
use serde::Deserialize;

use crate::desk::{
    Called, Coverage, Desk, DeskItem, by_default, filed, has_stepped, name_of, side_by_side,
};
use crate::folder::stem;
use crate::rigid::{RigidPart, RigidParts};
use crate::timer::Timer;
use crate::{OutputFolder, vtk};

/// Writes every field for ParaView: `<entity>.pvd`, which lists `<entity>_0000.vtu` and so on. For several
/// bodies it lists `<entity>_<body>_0000.vtu` and so on, with one part for each. Obstacles are
/// the parts of `<entity>_obstacles.pvd`.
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
    /// That of the rigid parts, if there are any.
    rigid_index: Option<String>,
    tracks: Vec<Track>,
}

/// The files of one body.
struct Track {
    body: Entity,
    /// The name of the body, if there are several.
    part: Option<String>,
    stem: String,
    /// The further fields that this body has.
    also: Vec<String>,
    timer: Option<Timer>,
    frames: Vec<(f64, String)>,
    /// Its rigid parts, each with the stem of its files.
    parts: Vec<(RigidPart, String)>,
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component::<Fields>();
    app.set_up(
        SetupSet::Resolve,
        (by_default::<Fields>("fields"), resolve).chain().run_if(present),
    );
    app.set_up(SetupSet::Compile, (prepare, add_rigid_parts.run_if(present)).chain());
    app.add_to(SyncSet::Output, "fields", write_due.run_if(present));
    app.add_to(FinishSet::Output, "fields", write_last.run_if(present).run_if(has_stepped));
    app.add_to(CheckpointSet::Keep, "fields", keep);
}

fn resolve(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    (context, coverage): (Res<Context>, Coverage),
    all: Query<(Entity, Called<'_>, &Fields)>,
) -> Outcome {
    for (entity, name, fields) in &all {
        let (name, bodies, mut tracks) = (name_of(name), coverage.of(entity), Vec::new());
        let (timer, index) =
            (Timer::of(&fields.every, context.reader::<Fields>(name))?, folder.claim(name, "pvd")?);
        for &(body, of_body) in &bodies {
            let part = (bodies.len() > 1).then(|| of_body.to_string());
            let own = part.as_ref().map_or(name.to_string(), |part| format!("{name}_{part}"));
            folder.claim(&own, "vtu")?;
            tracks.push(Track {
                body,
                part,
                stem: stem(&own),
                also: Vec::new(),
                timer,
                frames: Vec::new(),
                parts: Vec::new(),
            });
        }
        commands.entity(entity).insert(Series { index, rigid_index: None, tracks });
    }
    Ok(())
}

fn add_rigid_parts(
    mut folder: ResMut<OutputFolder>,
    parts: Query<&RigidParts>,
    mut all: Query<(Called<'_>, &mut Series)>,
) -> Outcome {
    for (name, series) in &mut all {
        let (name, Series { rigid_index, tracks, .. }) = (name_of(name), series.into_inner());
        for track in tracks {
            for part in &parts.get(track.body)?.0 {
                let own = format!("{name}_obstacles_{}", part.name);
                folder.claim(&own, "vtu")?;
                track.parts.push((part.clone(), stem(&own)));
                if rigid_index.is_none() {
                    *rigid_index = Some(folder.claim(&format!("{name}_obstacles"), "pvd")?);
                }
            }
        }
    }
    Ok(())
}

fn frame_file(stem: &str, number: usize) -> String {
    format!("{stem}_{number:04}.vtu")
}

/// Frames that are written during the run must not wait for a compiler.
fn prepare(
    context: Res<Context>,
    mut desks: Query<Desk>,
    mut all: Query<(&Name, &Fields, &mut Series)>,
) -> Outcome {
    for (name, fields, mut series) in &mut all {
        let mut unknown = fields.also.clone();
        for track in &mut series.tracks {
            let mut desk = desks.get_mut(track.body)?;
            track.also = fields
                .also
                .iter()
                .filter(|name| desk.observables.get(name).is_ok())
                .cloned()
                .collect();
            unknown.retain(|name| !track.also.contains(name));
            for field in
                filed(desk.observables, &track.also)?.iter().filter(|_| track.timer.is_some())
            {
                let values: Vec<_> = field.components_in_space().iter().map(|it| it.1).collect();
                desk.engine.prepare_evaluation(&values);
            }
        }
        filed(desks.get(series.tracks[0].body)?.observables, &unknown)
            .map_err(|error| context.reader::<Fields>(name).blame(error))?;
    }
    Ok(())
}

impl Track {
    /// Adds a frame in place of any that a rejected stretch of the run has left.
    fn write(&mut self, desk: &mut DeskItem<'_, '_>, folder: &OutputFolder) -> Result {
        let (fields, grid, time) =
            (desk.all_fields(&self.also)?, desk.grid(), desk.clock.load_factor_or_time());
        self.frames.retain(|frame| frame.0 < time);
        let mut file = frame_file(&self.stem, self.frames.len());
        for (part, stem) in &self.parts {
            let (part, pose) = (part.clone(), part.pose(desk));
            folder.write(&frame_file(stem, self.frames.len()), move |out| {
                vtk::write_grid(out, &part.grid, &[part.field(pose)])
            });
        }
        if fields.iter().any(|field| field.values.on_ranks().is_some()) {
            let (path, name) =
                (folder.path().to_owned(), file.trim_end_matches(".vtu").to_string());
            file = format!("{name}.pvtu");
            let pieces = desk.pieces();
            folder.write(&file, move |out| pieces.write(out, &grid, &fields, (&path, &name)));
        } else {
            folder.write(&file, move |out| vtk::write_grid(out, &grid, fields));
        }
        self.frames.push((time, file));
        Ok(())
    }
}

impl Series {
    /// Lists their files for the times of some moments.
    fn list_rigid_parts(&self, moments: &[(f64, Vec<String>)], folder: &OutputFolder) {
        let parts = || {
            self.tracks
                .iter()
                .flat_map(|track| track.parts.iter().map(move |it| (it, track.frames.len())))
        };
        let files = |k: usize| {
            parts().map(|((_, stem), count)| frame_file(stem, k.min(count - 1))).collect()
        };
        let moments: Vec<_> = moments.iter().enumerate().map(|(k, it)| (it.0, files(k))).collect();
        let names: Vec<_> = parts().map(|it| it.0.0.name.clone()).collect();
        if let Some(index) = &self.rigid_index {
            folder.write(index, move |out| vtk::write_series(out, &moments, &names));
        }
    }

    /// Adds a frame for each body that is due, and lists them all.
    fn write(
        &mut self,
        is_due: fn(&mut Track, &mut Clock) -> bool,
        desks: &mut Query<Desk>,
        folder: &OutputFolder,
    ) -> Outcome {
        let mut has_changed = false;
        for track in &mut self.tracks {
            let mut desk = desks.get_mut(track.body)?;
            if desk.is_active && is_due(track, &mut desk.clock) {
                track.write(&mut desk, folder)?;
                has_changed = true;
            }
        }
        if has_changed && self.tracks.iter().all(|track| !track.frames.is_empty()) {
            // ParaView shows parts together only if their times are equal. They differ by a few steps.
            let frames = side_by_side(
                &self.tracks.iter().map(|track| &track.frames[..]).collect::<Vec<_>>(),
            );
            let moment = |parts: Vec<&(f64, String)>| {
                (
                    parts.iter().map(|part| part.0).fold(f64::MIN, f64::max),
                    parts.iter().map(|part| part.1.clone()).collect(),
                )
            };
            let moments: Vec<_> = frames.into_iter().map(moment).collect();
            let names: Vec<_> = self.tracks.iter().filter_map(|track| track.part.clone()).collect();
            self.list_rigid_parts(&moments, folder);
            folder.write(&self.index, move |out| vtk::write_series(out, &moments, &names));
        }
        Ok(())
    }
}

fn keep(mut archives: Query<&mut Archive>, mut all: Query<&mut Series>) -> Outcome {
    for series in &mut all {
        let Series { index, tracks, .. } = series.into_inner();
        for track in tracks {
            keep!(archives.get_mut(track.body)?, index, track: timer, frames);
        }
    }
    Ok(())
}

fn write_due(
    folder: Res<OutputFolder>,
    mut desks: Query<Desk>,
    mut all: Query<&mut Series>,
) -> Outcome {
    let is_due = |track: &mut Track, clock: &mut Clock| {
        track.timer.as_mut().is_some_and(|timer| timer.fires(clock))
    };
    all.iter_mut().try_for_each(|mut series| series.write(is_due, &mut desks, &folder))
}

fn write_last(
    folder: Res<OutputFolder>,
    mut desks: Query<Desk>,
    mut all: Query<&mut Series>,
) -> Outcome {
    let is_due = |track: &mut Track, clock: &mut Clock| {
        track.frames.last().is_none_or(|frame| frame.0 != clock.load_factor_or_time())
    };
    all.iter_mut().try_for_each(|mut series| series.write(is_due, &mut desks, &folder))
}
