//! Quantities against time or load, as a table and a plot.

use std::time::{Duration, Instant};

use piola_core::prelude::*;
use serde::Deserialize;

use crate::desk::{Called, by_default, name_of};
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
    /// About how much time passes between rows. By default each load step has one, and a motion 200.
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

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Column {
    title: String,
    /// The quantity that it is part of.
    kind: String,
    dimension: Dimension,
}

#[derive(Component)]
struct Table {
    file: String,
    plot: String,
    timer: Option<Timer>,
    columns: Vec<Column>,
    rows: Vec<Vec<f64>>,
    written: Instant,
}

type Sources<'w, 's> = Query<'w, 's, (Entity, &'static Name, &'static Quantities)>;

impl Table {
    /// Adds a row in place of any that a rejected stretch of the run has left.
    fn record(&mut self, history: &History, clock: &Clock, sources: &Sources<'_, '_>) -> Result {
        let mut sources: Vec<_> = sources.iter().collect();
        sources.sort_by_key(|source| source.0.index());
        let dimension = if clock.load_step().is_some() && clock.slow_step().is_none() {
            Dimension::NONE
        } else {
            Dimension::TIME
        };
        let mut cells =
            vec![(Column { title: "t".into(), kind: "t".into(), dimension }, clock.mark())];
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
                let (value, dimension) = Quantities::find(
                    title,
                    sources.iter().map(|source| (source.1.as_str(), source.2)),
                )?;
                let kind = title.rsplit('.').next().unwrap_or_default().to_string();
                cells.push((Column { title: title.clone(), kind, dimension }, value));
            }
        }
        self.rows.truncate(self.rows.partition_point(|row| row[0] < clock.mark()));
        let (columns, row) = cells.into_iter().unzip();
        self.columns = columns;
        self.rows.push(row);
        Ok(())
    }

    fn size(&self, column: usize) -> f64 {
        self.rows
            .iter()
            .filter_map(|row| row.get(column))
            .map(|value| value.abs())
            .fold(0.0, f64::max)
    }

    /// One chart for each kind of quantity. Load steps with no choice of their own are drawn against
    /// the largest displacement.
    fn charts(
        &self,
        history: &History,
        clock: &Clock,
        context: &Context,
        length: f64,
    ) -> Vec<Chart> {
        let unit = |dimension| context.scope().units.label(dimension);
        let label = |column: &Column, name: &str| match (
            column.kind.as_str(),
            unit(column.dimension).as_str(),
        ) {
            // Energy and moment share a dimension, but not a unit's name.
            ("moment", _) => {
                format!("{name} ({} {})", unit(Dimension::FORCE), unit(Dimension::LENGTH))
            }
            (_, "") => name.to_string(),
            (_, unit) => format!("{name} ({unit})"),
        };
        let all = || 0..self.columns.len();
        let moved = all().filter(|&k| {
            clock.load_step().is_some()
                && clock.slow_step().is_none()
                && self.columns[k].kind.ends_with("displacement")
                && self.size(k) > 1e-5 * length
        });
        let given = all().find(|&k| Some(&self.columns[k].title) == history.against.as_ref());
        let x = given.or(moved.max_by(|&a, &b| self.size(a).total_cmp(&self.size(b)))).unwrap_or(0);

        let kind = |k: usize| match self.columns[k].kind.as_str() {
            "strain_energy" | "kinetic_energy" | "external_work" | "dissipated_energy" => {
                "energy".to_string()
            }
            other => other.trim_start_matches("mean_").replace('_', " "),
        };
        let largest = |like: usize| {
            all().filter(|&k| kind(k) == kind(like)).map(|k| self.size(k)).fold(0.0, f64::max)
        };
        // A moment or a turn may be mere round-off beside the forces and the displacements.
        let beside = |other: &str| all().find(|&k| kind(k) == other).map_or(0.0, largest);
        let floor = |k: usize| match kind(k).as_str() {
            "moment" => 0.1 * beside("force") * length,
            "force" => 0.1 * beside("moment") / length,
            "rotation" => 0.1 * beside("displacement") / length,
            "displacement" => 0.1 * beside("rotation") * length,
            _ => 0.0,
        };
        let shown = |&k: &usize| match history.plot.is_empty() {
            true => k != 0 && k != x && self.size(k) > 1e-3 * largest(k).max(floor(k)),
            false => history.plot.contains(&self.columns[k].title),
        };
        let mut charts = std::collections::BTreeMap::new();
        for k in all().filter(shown) {
            let new = || {
                Chart::new(
                    label(&self.columns[x], &self.columns[x].title),
                    label(&self.columns[k], &kind(k)),
                )
            };
            let points = self.rows.iter().filter_map(|row| Some((*row.get(x)?, *row.get(k)?)));
            charts.entry(kind(k)).or_insert_with(new).line(&self.columns[k].title, points);
        }
        charts.into_values().collect()
    }

    fn write(&mut self, folder: &OutputFolder) {
        let header: Vec<String> = self.columns.iter().map(|column| column.title.clone()).collect();
        let rows = self.rows.clone();
        folder.write(&self.file, move |out| write_table(out, &header, &rows));
        self.written = Instant::now();
    }
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component::<History>().add_systems(Checkpoint, keep);
    let stepped = |clock: Res<Clock>| clock.load_step().is_some();
    app.add_systems(
        Setup,
        (by_default::<History>("history").run_if(stepped), resolve)
            .chain()
            .in_set(SetupSet::Declare)
            .run_if(present),
    );
    app.add_systems(Sync, record.in_set(SyncSet::Output).run_if(present));
    app.add_systems(Finish, finish.in_set(FinishSet::Output).run_if(present));
}

fn resolve(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    (context, clock): (Res<Context>, Res<Clock>),
    histories: Query<(Entity, Called<'_>, &History)>,
) -> Outcome {
    for (entity, name, history) in &histories {
        let name = name_of(name);
        let timer = Timer::of(&history.every, context.reader::<History>(name))?
            .or(clock.end().map(|end| Timer::new(end / DEFAULT_ROWS)));
        let (file, plot) = (folder.claim(name, "csv")?, folder.claim(name, "png")?);
        commands.entity(entity).insert(Table {
            file,
            plot,
            timer,
            columns: Vec::new(),
            rows: Vec::new(),
            written: Instant::now(),
        });
    }
    Ok(())
}

fn keep(mut archive: ResMut<Archive>, mut all: Query<&mut Table>) {
    for mut table in &mut all {
        keep!(archive, table.file, table: timer, columns, rows);
    }
}

fn is_settled(clock: &Clock) -> bool {
    clock.load_step().is_none_or(|step| step.1)
}

fn record(
    mut clock: ResMut<Clock>,
    (folder, context): (Res<OutputFolder>, Res<Context>),
    mut tables: Query<(Called<'_>, &History, &mut Table)>,
    sources: Sources<'_, '_>,
) -> Outcome {
    for (name, history, mut table) in &mut tables {
        if table
            .timer
            .as_mut()
            .map(|timer| timer.fires(&mut clock))
            .unwrap_or_else(|| is_settled(&clock))
        {
            table
                .record(history, &clock, &sources)
                .map_err(|error| context.reader::<History>(name_of(name)).blame(error))?;
        }
        if table.written.elapsed() > REWRITE_EVERY {
            table.write(&folder);
        }
    }
    Ok(())
}

fn finish(
    (clock, context, folder): (Res<Clock>, Res<Context>, Res<OutputFolder>),
    mesh: Option<Res<Discretization>>,
    mut tables: Query<(&History, &mut Table)>,
    sources: Sources<'_, '_>,
) -> Outcome {
    for (history, mut table) in tables.iter_mut().filter(|_| clock.step() > 0) {
        if is_settled(&clock) {
            table.record(history, &clock, &sources)?;
        }
        table.write(&folder);
        let charts = table.charts(
            history,
            &clock,
            &context,
            mesh.as_ref().map_or(1.0, |mesh| mesh.length()),
        );
        folder.write(&table.plot, move |out| Chart::draw(&charts, out));
    }
    Ok(())
}
