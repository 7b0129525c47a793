//! When pictures are taken, and of what.

use std::sync::Arc;

use piola_core::prelude::*;
use piola_core::{BoundaryBit, Observables, Status};
use serde::Deserialize;

use crate::OutputFolder;
use crate::desk::{Arriving, Called, Desk, LazyGrid, by_default, has_stepped, name_of};
use crate::picture::{self, Shot, Stage, short};
use crate::timer::Timer;

/// An animation with more frames than this drops every other one, and takes half as many from then on.
const MOST_FRAMES: usize = 400;

/// Draws the deformed body to `<entity>.png`.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Picture {
    /// What the colour shows: a field, whose magnitude is taken, or a component such as `"uy"`.
    /// By default it is `"von_mises"`.
    pub field: Option<String>,
    /// How much the displacement is magnified; 1 by default.
    pub magnify: Option<Number>,
    /// Makes the picture an animation, with a frame about this often.
    pub every: Option<Number>,
}

#[derive(Component)]
struct Drawing {
    file: String,
    magnify: f64,
    timer: Option<Timer>,
    stage: Option<Arc<Stage>>,
    shots: Vec<(f64, Shot)>,
    /// The latest frame, until its fields are taken.
    exposure: Option<Exposure>,
}

struct Exposure {
    time: f64,
    title: String,
    grid: LazyGrid,
    colour: Arriving,
    moved: Option<Arriving>,
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component::<Picture>().add_systems(Checkpoint, keep);
    app.add_systems(
        Setup,
        (by_default::<Picture>("deformed"), resolve)
            .chain()
            .in_set(SetupSet::Resolve)
            .run_if(present),
    );
    app.add_systems(Setup, prepare.in_set(SetupSet::Compile));
    app.add_systems(Sync, shoot_due.in_set(SyncSet::Output).run_if(present));
    let checked = |report: Res<Report>| report.status() == Status::Checked;
    let last = (draw.run_if(has_stepped), draw_boundaries.run_if(checked));
    app.add_systems(Finish, last.in_set(FinishSet::Output).run_if(present));
}

fn resolve(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    context: Res<Context>,
    all: Query<(Entity, Called<'_>, &Picture)>,
) -> Outcome {
    for (entity, name, picture) in &all {
        let reader = context.reader::<Picture>(name_of(name));
        let magnify = picture
            .magnify
            .as_ref()
            .map_or(Ok(1.0), |by| reader.within("magnify", by, 0.0..=1e12))?;
        let (file, timer) =
            (folder.claim(name_of(name), "png")?, Timer::of(&picture.every, reader)?);
        commands.entity(entity).insert(Drawing {
            file,
            magnify,
            timer,
            stage: None,
            shots: Vec::new(),
            exposure: None,
        });
    }
    Ok(())
}

/// The label, dimension and value of what a picture's colour shows.
fn shown(picture: &Picture, observables: &Observables) -> Result<(String, Dimension, Expr)> {
    let all = observables.list();
    let default = observables
        .get("von_mises")
        .ok()
        .or(all.first())
        .map(|observable| observable.name.as_str());
    let wanted = picture.field.as_deref().or(default).unwrap_or_default();
    let (dimension, value) = observables.scalar(wanted)?;
    Ok((wanted.replace("von_mises", "von Mises stress").replace('_', " "), dimension, value))
}

fn prepare(
    mut engine: ResMut<Engine>,
    observables: Res<Observables>,
    context: Res<Context>,
    all: Query<(&Name, &Picture)>,
) -> Outcome {
    for (name, picture) in &all {
        let (.., value) = shown(picture, &observables)
            .map_err(|error| context.reader::<Picture>(name).blame(error))?;
        if picture.every.is_some() {
            engine.prepare_evaluation(&[value]);
            observables
                .get("displacement")
                .into_iter()
                .for_each(|field| engine.prepare_evaluation(&field.values()));
        }
    }
    Ok(())
}

impl Drawing {
    /// Starts a frame. [`Drawing::develop`] finishes it.
    fn shoot(&mut self, picture: &Picture, mut title: String, desk: &mut Desk<'_>) -> Result {
        self.develop()?;
        let colour = desk.read("", &[(String::new(), shown(picture, &desk.observables)?.2)])?;
        let moved = desk
            .observables
            .get("displacement")
            .ok()
            .cloned()
            .map(|field| desk.read("", &field.components))
            .transpose()?;
        if self.magnify != 1.0 {
            title += &format!(", displacement × {}", short(self.magnify));
        }
        self.exposure =
            Some(Exposure { time: desk.clock.mark(), title, grid: desk.grid(), colour, moved });
        Ok(())
    }

    /// Adds the latest frame in place of any that a rejected stretch of the run has left.
    fn develop(&mut self) -> Result {
        let Some(Exposure { time, title, grid, colour, moved }) = self.exposure.take() else {
            return Ok(());
        };
        let (colour, moved) = (colour.wait()?, moved.map(Arriving::wait).transpose()?);
        let stage = self.stage.get_or_insert_with(|| Arc::new(Stage::new(&grid)));
        self.shots.retain(|shot| shot.0 < time);
        self.shots
            .push((time, stage.shoot(&grid, &colour, moved.as_ref(), self.magnify as f32, title)));
        Ok(())
    }
}

fn keep(mut archive: ResMut<Archive>, mut all: Query<&mut Drawing>) -> Outcome {
    for mut drawing in &mut all {
        drawing.develop()?;
        keep!(archive, drawing.file, drawing: timer, shots);
    }
    Ok(())
}

fn moment(clock: &Clock, context: &Context) -> String {
    match context.is_static() && clock.slow_step().is_none() {
        true if clock.load_step().is_some() => {
            format!("Equilibrium at t = {}", short(clock.mark()))
        }
        true => format!("On the way to equilibrium, step {}", clock.step()),
        false => {
            format!("t = {} {}", short(clock.mark()), context.scope().units.label(Dimension::TIME))
        }
    }
}

fn shoot_due(
    mut desk: Desk<'_>,
    context: Res<Context>,
    mut all: Query<(&Picture, &mut Drawing)>,
) -> Outcome {
    for (picture, mut drawing) in &mut all {
        drawing.develop()?;
        if drawing.shots.len() > MOST_FRAMES {
            drawing.shots = std::mem::take(&mut drawing.shots).into_iter().step_by(2).collect();
            drawing.timer.iter_mut().for_each(Timer::halve_rate);
        }
        if drawing.timer.as_mut().is_some_and(|timer| timer.fires(&mut desk.clock)) {
            drawing.shoot(picture, moment(&desk.clock, &context), &mut desk)?;
        }
    }
    Ok(())
}

fn draw(
    mut desk: Desk<'_>,
    (context, report): (Res<Context>, Res<Report>),
    mut all: Query<(&Picture, &mut Drawing)>,
) -> Outcome {
    for (picture, mut drawing) in &mut all {
        let title = match (report.status(), context.is_static()) {
            (Status::Done, true) if desk.clock.load_step().is_none() => "Equilibrium".to_string(),
            (Status::Done, _) => moment(&desk.clock, &context),
            (_, true) => "Unfinished run, last good state".to_string(),
            _ => format!("Unfinished run, last good state at t = {}", short(desk.clock.time())),
        };
        drawing.shoot(picture, title, &mut desk)?;
        drawing.develop()?;
        let (name, dimension, _) = shown(picture, &desk.observables)?;
        let label = match context.scope().units.label(dimension).as_str() {
            "" => name,
            unit => format!("{name} ({unit})"),
        };
        let shots: Vec<Shot> = drawing.shots.drain(..).map(|shot| shot.1).collect();
        if let Some(stage) = drawing.stage.take() {
            desk.folder.write(&drawing.file, move |out| stage.draw(out, &shots, &label));
        }
    }
    Ok(())
}

fn draw_boundaries(desk: Desk<'_>, boundaries: Query<(&Name, &BoundaryBit)>) {
    let mut names: Vec<(u64, String)> =
        boundaries.iter().map(|(name, bit)| (bit.0, name.to_string())).collect();
    names.sort();
    let grid = desk.grid();
    desk.folder.write("boundaries.png", move |out| picture::boundaries(out, &grid, &names));
}
