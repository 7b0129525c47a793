//! Whole fields, for ParaView and as pictures: at the end, or as a series.

use std::sync::{Arc, LazyLock};

use piola_core::prelude::*;
use piola_core::{BoundaryBit, Observables, Status};
use serde::Deserialize;

use crate::folder::stem;
use crate::grid::{Grid, NodeField};
use crate::timer::Timer;
use crate::{OutputFolder, picture, vtk};

/// Writes every field for ParaView: `<entity>.pvd`, which lists `<entity>_0000.vtu` and so on.
#[derive(Component, Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Fields {
    /// About how much time passes between files. By default there is only the final one.
    pub every: Option<Number>,
}

/// Draws the deformed body to `<entity>.png`.
#[derive(Component, Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Picture {
    /// What the colour shows: a field, whose magnitude is taken, or a component such as `"uy"`.
    /// By default it is `"von_mises"`.
    pub field: Option<String>,
    /// How much the displacement is magnified; 1 by default.
    pub magnify: Option<Number>,
}

#[derive(Component)]
struct Series {
    index: String,
    timer: Option<Timer>,
    frames: Vec<(f64, String)>,
}

#[derive(Component)]
struct Drawing {
    file: String,
    magnify: f64,
}

/// Built when it is first needed, on the writer's thread.
type LazyGrid = Arc<LazyLock<Grid, Box<dyn FnOnce() -> Grid + Send>>>;

#[derive(Resource)]
struct SharedGrid(LazyGrid);

pub(crate) fn has_stepped(clock: Res<Clock>) -> bool {
    clock.step() > 0
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component::<Fields>().scene_component::<Picture>();
    app.add_systems(
        Setup,
        (add_defaults, resolve).chain().in_set(SetupSet::Resolve).run_if(present),
    );
    app.add_systems(Setup, prepare.in_set(SetupSet::Compile).run_if(present));
    app.add_systems(Sync, write_due.in_set(SyncSet::Output).run_if(present));
    let checked = |report: Res<Report>| report.status() == Status::Checked;
    let last = ((draw, write_last).chain().run_if(has_stepped), draw_boundaries.run_if(checked));
    app.add_systems(Finish, last.in_set(FinishSet::Output).run_if(resource_exists::<SharedGrid>));
}

/// The file stem of an output that the scene did not ask for.
#[derive(Component)]
struct Unasked(&'static str);

fn add_defaults(mut commands: Commands, fields: Query<&Fields>, pictures: Query<&Picture>) {
    if fields.is_empty() {
        commands.spawn((Unasked("fields"), Fields::default()));
    }
    if pictures.is_empty() {
        commands.spawn((Unasked("deformed"), Picture::default()));
    }
}

fn name_of<'a>((name, unasked): (Option<&'a Name>, Option<&'a Unasked>)) -> &'a str {
    name.map(Name::as_str).or(unasked.map(|unasked| unasked.0)).unwrap_or_default()
}

fn resolve(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    context: Res<Context>,
    fields: Query<(Entity, (Option<&Name>, Option<&Unasked>), &Fields)>,
    pictures: Query<(Entity, (Option<&Name>, Option<&Unasked>), &Picture)>,
) -> Outcome {
    for (entity, name, fields) in &fields {
        let reader = context.reader::<Fields>(name_of(name));
        let every = fields
            .every
            .as_ref()
            .map(|every| reader.positive("every", every, Dimension::TIME))
            .transpose()?;
        let index = folder.claim(name_of(name), "pvd")?;
        commands.entity(entity).insert(Series {
            index,
            timer: every.map(Timer::new),
            frames: Vec::new(),
        });
    }
    for (entity, name, picture) in &pictures {
        let reader = context.reader::<Picture>(name_of(name));
        let magnify = picture
            .magnify
            .as_ref()
            .map_or(Ok(1.0), |by| reader.within("magnify", by, 0.0..=1e12))?;
        commands
            .entity(entity)
            .insert(Drawing { file: folder.claim(name_of(name), "png")?, magnify });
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
    for observable in all {
        if let Some((_, value)) =
            observable.components.iter().find(|component| component.0 == wanted)
        {
            return Ok((
                wanted.replace("von_mises", "von Mises stress"),
                observable.dimension,
                *value,
            ));
        }
        if observable.name == wanted {
            let squares = observable.values().into_iter().map(|value| value * value);
            let value = if let [only] = observable.values()[..] {
                only
            } else {
                squares.sum::<Expr>().sqrt()
            };
            return Ok((wanted.replace('_', " "), observable.dimension, value));
        }
    }
    let names = all
        .iter()
        .flat_map(|observable| observable.columns().into_iter().chain([observable.name.as_str()]));
    Err(Error::input(format!("there is no field `{wanted}`"), piola_expr::suggest(wanted, names))
        .near(wanted))
}

fn prepare(
    mut commands: Commands,
    (mesh, observables, context): (Res<Discretization>, Res<Observables>, Res<Context>),
    pictures: Query<(&Name, &Picture)>,
    series: Query<&Series>,
    mut engine: ResMut<Engine>,
) -> Outcome {
    // Frames that are written during the run must not wait for a compiler.
    if series.iter().any(|series| series.timer.is_some()) {
        observables.list().iter().for_each(|field| engine.prepare_evaluation(&field.values()));
    }
    for (name, picture) in &pictures {
        shown(picture, &observables)
            .map_err(|error| context.reader::<Picture>(name).blame(error))?;
    }
    let mesh = mesh.clone();
    commands
        .insert_resource(SharedGrid(Arc::new(LazyLock::new(Box::new(move || Grid::new(mesh))))));
    Ok(())
}

fn read(name: &str, components: &[(String, Expr)], engine: &mut Engine) -> Result<NodeField> {
    let (columns, exprs): (Vec<String>, Vec<Expr>) = components.iter().cloned().unzip();
    Ok(NodeField {
        name: name.to_string(),
        columns,
        values: engine.evaluate(&exprs, |value| value as f32)?,
    })
}

/// What the writing of frames needs.
#[derive(bevy_ecs::system::SystemParam)]
struct Desk<'w> {
    engine: ResMut<'w, Engine>,
    clock: ResMut<'w, Clock>,
    folder: Res<'w, OutputFolder>,
    observables: Res<'w, Observables>,
    grid: Res<'w, SharedGrid>,
}

impl Series {
    /// Adds a frame in place of any that a rejected stretch of the run has left.
    fn write(&mut self, name: &str, desk: &mut Desk<'_>) -> Result {
        let fields =
            desk.observables.list().iter().map(|o| read(&o.name, &o.components, &mut desk.engine));
        let (fields, grid, time) =
            (fields.collect::<Result<Vec<_>>>()?, desk.grid.0.clone(), desk.clock.time());
        self.frames.retain(|frame| frame.0 < time);
        let file = format!("{}_{:04}.vtu", stem(name), self.frames.len());
        desk.folder.write(&file, move |out| vtk::write_grid(out, &grid, &fields));
        self.frames.push((time, file));
        let frames = self.frames.clone();
        desk.folder.write(&self.index, move |out| vtk::write_series(out, &frames));
        Ok(())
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

fn write_last(
    mut desk: Desk<'_>,
    mut all: Query<((Option<&Name>, Option<&Unasked>), &mut Series)>,
) -> Outcome {
    for (name, mut series) in &mut all {
        if series.frames.last().is_none_or(|frame| frame.0 != desk.clock.time()) {
            series.write(name_of(name), &mut desk)?;
        }
    }
    Ok(())
}

fn draw(
    mut desk: Desk<'_>,
    (context, report): (Res<Context>, Res<Report>),
    pictures: Query<(&Picture, &Drawing)>,
) -> Outcome {
    for (picture, &Drawing { ref file, magnify }) in &pictures {
        let (name, dimension, value) = shown(picture, &desk.observables)?;
        let label = match context.scope().units.label(dimension).as_str() {
            "" => name,
            unit => format!("{name} ({unit})"),
        };
        let colour = read(&label, &[(String::new(), value)], &mut desk.engine)?;
        let moved = desk
            .observables
            .get("displacement")
            .ok()
            .map(|o| read(&o.name, &o.components, &mut desk.engine))
            .transpose()?;
        let mut title = match (report.status(), context.is_static()) {
            (Status::Done, true) => "Equilibrium".to_string(),
            (Status::Done, false) => format!("t = {}", picture::short(desk.clock.time())),
            _ => format!(
                "Unfinished run, last good state at t = {}",
                picture::short(desk.clock.time())
            ),
        };
        if magnify != 1.0 {
            title += &format!(", displacement × {}", picture::short(magnify));
        }
        let grid = desk.grid.0.clone();
        desk.folder.write(file, move |out| {
            picture::deformed(out, &grid, &colour, moved.as_ref(), magnify as f32, &title)
        });
    }
    Ok(())
}

fn draw_boundaries(desk: Desk<'_>, boundaries: Query<(&Name, &BoundaryBit)>) {
    let mut names: Vec<(u64, String)> =
        boundaries.iter().map(|(name, bit)| (bit.0, name.to_string())).collect();
    names.sort();
    let grid = desk.grid.0.clone();
    desk.folder.write("boundaries.png", move |out| picture::boundaries(out, &grid, &names));
}
