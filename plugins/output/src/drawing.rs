//! When pictures are taken, and of what.

use std::sync::Arc;

use glam::DAffine3;
use piola_core::prelude::*;
use piola_core::{BoundaryBit, Status};
use serde::Deserialize;

use crate::OutputFolder;
use crate::arriving::Arriving;
use crate::desk::{
    Called, Coverage, Desk, DeskItem, LazyGrid, by_default, has_stepped, name_of, side_by_side,
};
use crate::picture::{self, Frame, Shot, Stage, short};
use crate::pieces::Pieces;
use crate::rigid::{RigidPart, RigidParts};
use crate::timer::Timer;

/// An animation with more frames than this drops every other one, and takes half as many from then on.
const MOST_FRAMES: usize = 400;

/// Draws the deformed bodies to `<entity>.png`.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Picture {
    /// What the colour shows: a field, whose magnitude is taken, or a component such as `"uy"`.
    /// By default it is `"von_mises"`, or a fluid's `"velocity"` with the solids in grey.
    pub field: Option<String>,
    /// The values at the two ends of the colour scale; by default the least and the largest. A range that is
    /// symmetric about zero is drawn from blue through white to red.
    pub range: Option<Vec<Number>>,
    /// How much the displacement is magnified; 1 by default.
    pub magnify: Option<Number>,
    /// Makes the picture an animation, with a frame about this often.
    pub every: Option<Number>,
    /// Whether to draw an `Axisymmetric` body in space, whole and cut open; false by default.
    pub revolve: bool,
}

#[derive(Component)]
struct Drawing {
    file: String,
    /// What the colour shows, with its unit.
    label: String,
    range: Option<[f32; 2]>,
    /// The frame of a section that is to be revolved.
    revolved: Option<Frame>,
    tracks: Vec<Track>,
}

/// The frames of one body.
struct Track {
    body: Entity,
    /// What the colour shows, if this body has that field.
    colour: Option<Expr>,
    /// Whether other bodies lie within it.
    is_fluid: bool,
    frame: Frame,
    magnify: f64,
    timer: Option<Timer>,
    stage: Option<Stage>,
    shots: Vec<(f64, Shot)>,
    /// Its rigid parts, and where those are at each time.
    parts: Vec<RigidPart>,
    poses: Vec<(f64, Vec<DAffine3>)>,
    /// The latest frame, until its fields are taken.
    exposure: Option<Exposure>,
}

struct Exposure {
    time: f64,
    title: String,
    grid: LazyGrid,
    pieces: Arc<Pieces>,
    /// The colour, the displacement and the cracks.
    fields: [Option<Arriving>; 3],
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component::<Picture>();
    app.set_up(SetupSet::Resolve, by_default::<Picture>("deformed").run_if(present));
    app.set_up(SetupSet::Compile, prepare);
    app.add_to(SyncSet::Output, "pictures", shoot_due.run_if(present));
    let checked = |report: Res<Report>| report.status() == Status::Checked;
    let last = (draw.run_if(has_stepped), draw_boundaries.run_if(checked));
    app.add_to(FinishSet::Output, "pictures", last.chain().run_if(present));
    app.add_to(CheckpointSet::Keep, "pictures", keep);
}

/// The label and the dimension of what a picture's colour shows, and its value in each body that has it.
fn shown(
    picture: &Picture,
    bodies: &[&Observables],
    context: &Context,
) -> Result<(String, Dimension, Vec<Option<Expr>>)> {
    let all = || bodies.iter().flat_map(|body| body.list()).map(|field| field.name.as_str());
    let shows_flow = picture.field.is_none() && bodies.iter().any(|it| it.covered().is_some());
    let usual = if shows_flow { "velocity" } else { "von_mises" };
    let default = all().find(|&name| name == usual).or(all().next());
    let wanted = picture.field.as_deref().or(default).unwrap_or_default();
    let (dimension, _) = bodies
        .iter()
        .find(|body| body.scalar(wanted).is_ok())
        .unwrap_or(&bodies[0])
        .scalar(wanted)?;
    let name = wanted.replace("von_mises", "von Mises stress").replace('_', " ");
    let label = match context.scope().units.label(dimension).as_str() {
        "" => name,
        // No field is a frequency.
        "Hz" => format!("{name} (1/s)"),
        unit => format!("{name} ({unit})"),
    };
    let colour = |body: &&Observables| {
        body.scalar(wanted)
            .ok()
            .filter(|_| !shows_flow || body.covered().is_some())
            .map(|found| found.1)
    };
    Ok((label, dimension, bodies.iter().map(colour).collect()))
}

fn colour_range(ends: &[Number], dimension: Dimension, reader: Reader<'_>) -> Result<[f32; 2]> {
    let ends = ends.iter().map(|it| Ok(reader.constant(it, dimension)? as f32));
    match ends.collect::<Result<Vec<_>>>()?[..] {
        [low, high] if low < high && (high - low).is_finite() => Ok([low, high]),
        _ => {
            Err(reader.error("this is no range", "give two values, the lower first").near("range"))
        }
    }
}

/// 1 where a picture leaves a body out: in a crack, or where a solid covers a fluid in space. In the plane it is painted over that.
fn hidden(observables: &Observables, dim: usize) -> Option<Expr> {
    observables.cracked().or(observables.covered().filter(|it| dim == 3 && !it.is_zero()))
}

fn prepare(
    mut commands: Commands,
    mut folder: Option<ResMut<OutputFolder>>,
    (context, coverage): (Res<Context>, Coverage),
    mut desks: Query<Desk>,
    (all, parts): (Query<(Entity, Called<'_>, &Picture)>, Query<&RigidParts>),
) -> Outcome {
    for (entity, name, picture) in &all {
        let (reader, bodies) = (context.reader::<Picture>(name_of(name)), coverage.of(entity));
        let magnify = picture
            .magnify
            .as_ref()
            .map_or(Ok(1.0), |by| reader.within("magnify", by, 0.0..=1e12))?;
        let timer = Timer::of(&picture.every, reader)?;
        let covered = || bodies.iter().flat_map(|body| desks.get(body.0));
        let fields: Vec<_> = covered().map(|desk| desk.observables).collect();
        let (label, dimension, colours) =
            shown(picture, &fields, &context).map_err(|error| reader.blame(error))?;
        let range =
            picture.range.as_deref().map(|it| colour_range(it, dimension, reader)).transpose()?;
        let frame = Frame::around(covered().map(|desk| desk.mesh));
        if picture.revolve && !covered().all(|desk| desk.mesh.is_axisymmetric()) {
            return Err(reader
                .error("only an Axisymmetric body can be revolved", "leave `revolve` out")
                .near("revolve")
                .into());
        }
        let Some(folder) = &mut folder else { continue };
        let mut tracks = Vec::new();
        for ((body, _), colour) in bodies.into_iter().zip(colours) {
            let mut desk = desks.get_mut(body)?;
            // The frames of an animation must not wait for a compiler.
            let values = [
                colour.map(|colour| vec![colour]),
                hidden(desk.observables, desk.mesh.dim()).map(|it| vec![it]),
                desk.observables.get("displacement").ok().map(Observable::values),
            ];
            values
                .iter()
                .flatten()
                .filter(|_| timer.is_some())
                .for_each(|values| desk.engine.prepare_evaluation(values));
            tracks.push(Track {
                body,
                colour,
                is_fluid: desk.observables.covered().is_some(),
                frame,
                magnify,
                timer,
                stage: None,
                shots: Vec::new(),
                parts: parts.get(body).map_or(Vec::new(), |it| it.0.clone()),
                poses: Vec::new(),
                exposure: None,
            });
        }
        // In the plane, later bodies are painted over earlier ones.
        tracks.sort_by_key(|track| !track.is_fluid);
        commands.entity(entity).insert(Drawing {
            file: folder.claim(name_of(name), "png")?,
            label,
            range,
            revolved: picture.revolve.then_some(frame),
            tracks,
        });
    }
    Ok(())
}

impl Track {
    /// Starts a frame. [`Track::develop`] finishes it.
    fn shoot(&mut self, mut title: String, desk: &mut DeskItem<'_, '_>) -> Result {
        self.develop()?;
        let [colour, cracked] = [self.colour, hidden(desk.observables, desk.mesh.dim())]
            .map(|value| value.map(|it| desk.read("", &[(String::new(), it)])).transpose());
        let moved = desk
            .observables
            .get("displacement")
            .ok()
            .map(|field| desk.read("", &field.components))
            .transpose()?;
        if self.magnify != 1.0 {
            title += &format!(", displacement × {}", short(self.magnify));
        }
        let time = desk.clock.load_factor_or_time();
        self.poses.retain(|it| it.0 < time);
        self.poses.push((time, self.parts.iter().map(|it| it.pose(desk)).collect()));
        self.exposure = Some(Exposure {
            time,
            title,
            grid: desk.grid(),
            pieces: desk.pieces(),
            fields: [colour?, moved, cracked?],
        });
        Ok(())
    }

    /// Each of its rigid parts, with a frame for each of its own.
    fn rigid_series(&self) -> Vec<(Stage, Vec<Shot>)> {
        let series = |(k, part): (usize, &RigidPart)| {
            let stage = Stage::cut_open(&part.grid, self.frame);
            let shot = |(time, _): &(f64, Shot)| {
                let pose = self.poses.iter().find(|it| it.0 >= *time).and_then(|it| it.1.get(k));
                let moved = pose.map(|&pose| part.grid.sample(&part.field(pose), stage.points()));
                stage.shoot([None, moved.as_ref(), None], self.magnify as f32, String::new())
            };
            let shots = self.shots.iter().map(shot).collect();
            (stage, shots)
        };
        self.parts.iter().enumerate().map(series).collect()
    }

    /// Adds the latest frame in place of any that a rejected stretch of the run has left.
    fn develop(&mut self) -> Result {
        let Some(Exposure { time, title, grid, pieces, fields }) = self.exposure.take() else {
            return Ok(());
        };
        let stage = self.stage.get_or_insert_with(|| {
            if self.is_fluid {
                Stage::cut_open(&grid, self.frame)
            } else {
                Stage::new(&grid, self.frame)
            }
        });
        self.shots.retain(|shot| shot.0 < time);
        let (is_given, points) =
            (fields.each_ref().map(Option::is_some), Vec::from_iter(stage.points()));
        let samples = pieces.sample(&grid, fields.into_iter().flatten().collect(), &points)?;
        let mut samples = samples.iter();
        let fields = is_given.map(|it| it.then(|| samples.next()).flatten());
        self.shots.push((time, stage.shoot(fields, self.magnify as f32, title)));
        Ok(())
    }
}

fn keep(mut archives: Query<&mut Archive>, mut all: Query<&mut Drawing>) -> Outcome {
    for drawing in &mut all {
        let Drawing { file, tracks, .. } = drawing.into_inner();
        for track in tracks {
            track.develop()?;
            let mut archive = archives.get_mut(track.body)?;
            keep!(archive, file, track: timer, shots);
            archive.keep_added(&format!("{file}.poses"), &mut track.poses);
        }
    }
    Ok(())
}

fn moment(clock: &Clock, context: &Context) -> String {
    match context.is_static() && clock.slow_step().is_none() {
        true if clock.load_step().is_some() => {
            format!("Equilibrium at t = {}", short(clock.load_factor_or_time()))
        }
        true => format!("On the way to equilibrium, step {}", clock.step()),
        false => {
            format!(
                "t = {} {}",
                short(clock.load_factor_or_time()),
                context.scope().units.label(Dimension::TIME)
            )
        }
    }
}

fn shoot_due(
    context: Res<Context>,
    mut desks: Query<Desk, With<Active>>,
    mut all: Query<&mut Drawing>,
) -> Outcome {
    for track in all.iter_mut().flat_map(|drawing| &mut drawing.into_inner().tracks) {
        let Ok(mut desk) = desks.get_mut(track.body) else { continue };
        track.develop()?;
        if track.shots.len() > MOST_FRAMES {
            track.shots = std::mem::take(&mut track.shots).into_iter().step_by(2).collect();
            track.timer.iter_mut().for_each(Timer::halve_rate);
        }
        if track.timer.as_mut().is_some_and(|timer| timer.fires(&mut desk.clock)) {
            track.shoot(moment(&desk.clock, &context), &mut desk)?;
        }
    }
    Ok(())
}

fn draw(
    (context, report, folder): (Res<Context>, Res<Report>, Res<OutputFolder>),
    mut desks: Query<Desk>,
    mut all: Query<&mut Drawing>,
) -> Outcome {
    for mut drawing in &mut all {
        let (mut stages, mut series) = (Vec::new(), Vec::new());
        for track in &mut drawing.tracks {
            let mut desk = desks.get_mut(track.body)?;
            let title = match (report.status(), context.is_static()) {
                (Status::Done, true) if desk.clock.load_step().is_none() => {
                    "Equilibrium".to_string()
                }
                (Status::Done, _) => moment(&desk.clock, &context),
                (_, true) => "Unfinished run, last good state".to_string(),
                _ => format!("Unfinished run, last good state at t = {}", short(desk.clock.time())),
            };
            track.shoot(title, &mut desk)?;
            track.develop()?;
            let (rigid_stages, rigid_series): (Vec<_>, Vec<_>) =
                track.rigid_series().into_iter().unzip();
            stages.extend(track.stage.take().into_iter().chain(rigid_stages));
            series.push(track.shots.drain(..).map(|shot| shot.1).collect::<Vec<_>>());
            series.extend(rigid_series);
        }
        let (label, range, revolved) = (drawing.label.clone(), drawing.range, drawing.revolved);
        folder.write(&drawing.file, move |out| {
            let mut draw = |stage: &Stage, shots: &[Shot]| match revolved {
                Some(frame) => stage.draw_revolved(out, (shots, frame), (&label, range)),
                None => stage.draw(out, shots, (&label, range)),
            };
            if let ([stage], [shots]) = (&stages[..], &series[..]) {
                return draw(stage, shots);
            }
            let moments = side_by_side(&series.iter().map(Vec::as_slice).collect::<Vec<_>>());
            draw(
                &Stage::join(&stages),
                &moments.iter().map(|shots| Shot::join(shots)).collect::<Vec<_>>(),
            )
        });
    }
    Ok(())
}

fn draw_boundaries(
    folder: Res<OutputFolder>,
    mut desks: Query<(Entity, Desk)>,
    boundaries: Attached<(&Name, &BoundaryBit)>,
) {
    let mut bodies = Vec::new();
    for (body, desk) in &mut desks {
        let mut names: Vec<(u64, String)> =
            boundaries.of(body).map(|(name, bit)| (bit.0, name.to_string())).collect();
        names.sort();
        bodies.push((body.index(), desk.grid(), names));
    }
    bodies.sort_by_key(|body| body.0);
    folder.write("boundaries.png", move |out| {
        picture::boundaries(
            out,
            &bodies.iter().map(|(_, grid, names)| (&***grid, &names[..])).collect::<Vec<_>>(),
        )
    });
}
