//! Quantities against time or load, as a table and a plot.

mod table;

use std::time::{Duration, Instant};

use piola_core::prelude::*;
use serde::Deserialize;

use self::table::{Column, Table};
use crate::desk::{Called, Coverage, by_default, has_stepped, name_of};
use crate::timer::Timer;
use crate::{Chart, OutputFolder, write_table};

/// A long run shows its history so far this often.
const REWRITE_EVERY: Duration = Duration::from_secs(10);
/// The rows of a motion whose history does not say.
const DEFAULT_ROWS: f64 = 200.0;

/// Records the quantities of probes and boundaries in `<entity>.csv`, and plots them in `<entity>.png`.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct History {
    /// About how much time passes between rows; if less than a time step, each step has one. By default each load step has one, and a motion 200.
    pub every: Option<Number>,
    /// Further columns, such as `"rim.sxx"`.
    pub also: Vec<String>,
    /// The column along the plot's horizontal axis; `"t"` by default.
    pub against: Option<String>,
    /// The columns to plot; by default all that change.
    pub plot: Vec<String>,
}

impl History {
    /// A history with a row about this often.
    pub fn every(interval: impl Into<Number>) -> History {
        History { every: Some(interval.into()), ..History::default() }
    }
}

#[derive(Component)]
struct Record {
    file: String,
    plot: String,
    tracks: Vec<Track>,
    written: Instant,
}

/// The rows of one body.
struct Track {
    body: Entity,
    timer: Option<Timer>,
    table: Table,
}

type Sources<'w, 's> = Attached<'w, 's, (Entity, &'static Name, &'static Quantities)>;

impl Record {
    /// Adds a row to one track, in place of any that a rejected stretch of the run has left.
    fn add_row(
        &mut self,
        track: usize,
        history: &History,
        clock: &Clock,
        all: &Sources<'_, '_>,
    ) -> Result {
        let covered = |tracks: &[Track]| {
            tracks.iter().flat_map(|track| all.of(track.body)).collect::<Vec<_>>()
        };
        // What belongs to no body goes with the first.
        let (earlier, everything) = (covered(&self.tracks[..track]), covered(&self.tracks));
        let mut sources = covered(&self.tracks[track..=track]);
        sources.retain(|source| earlier.iter().all(|other| other.0 != source.0));
        sources.sort_by_key(|source| source.0.index());
        let dimension = if clock.load_step().is_some() && clock.slow_step().is_none() {
            Dimension::NONE
        } else {
            Dimension::TIME
        };
        let mut cells = vec![(
            Column { title: "t".into(), kind: "t".into(), dimension },
            clock.load_factor_or_time(),
        )];
        for (_, name, quantities) in &sources {
            for quantity in quantities.iter().filter(|quantity| quantity.in_histories) {
                let column = |title: &String| Column {
                    title: format!("{name}.{title}"),
                    kind: quantity.name.clone(),
                    dimension: quantity.dimension,
                };
                cells.extend(
                    quantity.columns.iter().map(column).zip(quantity.values.iter().copied()),
                );
            }
        }
        for title in history.also.iter().chain(&history.against).chain(&history.plot) {
            if cells.iter().all(|cell| cell.0.title != *title) {
                let find = |among: &[(Entity, &Name, &Quantities)]| {
                    Quantities::find(
                        title,
                        among.iter().map(|source| (source.1.as_str(), source.2)),
                    )
                };
                find(&everything)?;
                let Ok((value, dimension)) = find(&sources) else { continue };
                let kind = title.rsplit('.').next().unwrap_or_default().to_string();
                cells.push((Column { title: title.clone(), kind, dimension }, value));
            }
        }
        let table = &mut self.tracks[track].table;
        table.rows.truncate(table.rows.partition_point(|row| row[0] < clock.load_factor_or_time()));
        let (columns, row) = cells.into_iter().unzip();
        table.columns = columns;
        table.rows.push(row);
        Ok(())
    }

    fn table(&self) -> Table {
        Table::join(&self.tracks.iter().map(|track| &track.table).collect::<Vec<_>>())
    }

    fn write(&mut self, folder: &OutputFolder) {
        let Table { columns, rows } = self.table();
        let header: Vec<String> = columns.into_iter().map(|column| column.title).collect();
        folder.write(&self.file, move |out| write_table(out, &header, &rows));
        self.written = Instant::now();
    }
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    let stepped = |clocks: Query<&Clock>| clocks.iter().any(|clock| clock.load_step().is_some());
    let declare = (by_default::<History>("history").run_if(stepped), resolve);
    app.scene_component::<History>();
    app.set_up(SetupSet::Declare, declare.chain().run_if(present));
    app.add_to(SyncSet::Output, "histories", record.run_if(present));
    app.add_to(FinishSet::Output, "histories", finish.run_if(present).run_if(has_stepped));
    app.add_to(CheckpointSet::Keep, "histories", keep);
}

fn resolve(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    (context, coverage, clocks): (Res<Context>, Coverage, Query<&Clock>),
    histories: Query<(Entity, Called<'_>, &History)>,
) -> Outcome {
    for (entity, name, history) in &histories {
        let (name, bodies) = (name_of(name), coverage.of(entity));
        let default = clocks.get(bodies[0].0)?.end().map(|end| Timer::new(end / DEFAULT_ROWS));
        let timer = Timer::of(&history.every, context.reader::<History>(name))?.or(default);
        let (file, plot) = (folder.claim(name, "csv")?, folder.claim(name, "png")?);
        let tracks = bodies
            .iter()
            .map(|&(body, _)| Track { body, timer, table: Table::default() })
            .collect();
        commands.entity(entity).insert(Record { file, plot, tracks, written: Instant::now() });
    }
    Ok(())
}

fn keep(mut archives: Query<&mut Archive>, mut all: Query<&mut Record>) -> Outcome {
    for record in &mut all {
        let Record { file, tracks, .. } = record.into_inner();
        for track in tracks {
            let (mut archive, table) = (archives.get_mut(track.body)?, &mut track.table);
            keep!(archive, file, table: columns, rows);
            keep!(archive, file, track: timer);
        }
    }
    Ok(())
}

fn has_converged(clock: &Clock) -> bool {
    clock.load_step().is_none_or(|step| step.1)
}

fn record(
    (folder, context): (Res<OutputFolder>, Res<Context>),
    mut clocks: Query<&mut Clock, With<Active>>,
    mut all: Query<(Called<'_>, &History, &mut Record)>,
    sources: Sources<'_, '_>,
) -> Outcome {
    for (name, history, mut record) in &mut all {
        for k in 0..record.tracks.len() {
            let Ok(mut clock) = clocks.get_mut(record.tracks[k].body) else { continue };
            let fires =
                if history.every.is_some() { Timer::fires_at_any_step } else { Timer::fires };
            let fires = record.tracks[k].timer.as_mut().map(|timer| fires(timer, &mut clock));
            if fires.unwrap_or_else(|| has_converged(&clock)) {
                record
                    .add_row(k, history, &clock, &sources)
                    .map_err(|error| context.reader::<History>(name_of(name)).blame(error))?;
            }
        }
        if record.written.elapsed() > REWRITE_EVERY {
            record.write(&folder);
        }
    }
    Ok(())
}

fn finish(
    (context, folder): (Res<Context>, Res<OutputFolder>),
    bodies: Query<(&Clock, &Discretization)>,
    mut all: Query<(&History, &mut Record)>,
    sources: Sources<'_, '_>,
) -> Outcome {
    for (history, mut record) in &mut all {
        let covered = record
            .tracks
            .iter()
            .map(|track| bodies.get(track.body))
            .collect::<std::result::Result<Vec<_>, _>>()?;
        if covered.iter().all(|body| has_converged(body.0)) {
            covered
                .iter()
                .enumerate()
                .try_for_each(|(k, body)| record.add_row(k, history, body.0, &sources))?;
        }
        record.write(&folder);
        let length = covered.iter().map(|body| body.1.length()).fold(0.0, f64::max);
        let charts = record.table().charts(history, covered[0].0, &context, length);
        folder.write(&record.plot, move |out| Chart::draw(&charts, out));
    }
    Ok(())
}
