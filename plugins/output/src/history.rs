//! Quantities against time, as a table.

use std::time::{Duration, Instant};

use piola_core::prelude::*;
use serde::Deserialize;

use crate::OutputFolder;
use crate::picture::{self, Chart};
use crate::points::write_table;
use crate::timer::Timer;

/// A long run shows its history so far this often.
const REWRITE_EVERY: Duration = Duration::from_secs(10);

/// Records the quantities of probes and boundaries in `<entity>.csv`, and plots them in `<entity>.png`.
#[derive(Component, Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct History {
    /// About how much time passes between rows.
    pub every: Number,
}

impl History {
    /// A history with a row about this often.
    pub fn every(interval: impl Into<Number>) -> History {
        History { every: interval.into() }
    }
}

#[derive(Component)]
struct Table {
    file: String,
    plot: String,
    timer: Timer,
    header: Vec<String>,
    rows: Vec<Vec<f64>>,
    written: Instant,
}

impl Table {
    /// Adds a row in place of any that a rejected stretch of the run has left.
    fn record(&mut self, time: f64, sources: &Query<(Entity, &Name, &Quantities)>) {
        let mut sources: Vec<_> = sources.iter().collect();
        sources.sort_by_key(|source| source.0.index());
        let (mut header, mut row) = (vec!["t".to_string()], vec![time]);
        for (_, name, quantities) in sources {
            for (column, &value) in quantities.iter().flat_map(|q| q.columns.iter().zip(&q.values))
            {
                header.push(format!("{name}.{column}"));
                row.push(value);
            }
        }
        self.forget_from(time);
        self.header = header;
        self.rows.push(row);
    }

    /// One chart for each kind of quantity.
    fn charts(
        &self,
        sources: &Query<(Entity, &Name, &Quantities)>,
        context: &Context,
    ) -> Vec<Chart> {
        let mut charts = std::collections::BTreeMap::<String, Vec<(String, usize)>>::new();
        for (name, quantity) in sources
            .iter()
            .flat_map(|source| source.2.iter().map(move |quantity| (source.1, quantity)))
        {
            // Energy and moment share a dimension, but not a unit's name.
            let unit = |dimension| context.scope().units.label(dimension);
            let unit = match quantity.name.as_str() {
                "moment" => format!("{} {}", unit(Dimension::FORCE), unit(Dimension::LENGTH)),
                _ => unit(quantity.dimension),
            };
            for title in quantity.columns.iter().map(|column| format!("{name}.{column}")) {
                let column = self.header.iter().position(|known| *known == title);
                charts
                    .entry(format!("{} ({unit})", quantity.name))
                    .or_default()
                    .extend(column.map(|column| (title, column)));
            }
        }
        charts.values_mut().for_each(|curves| curves.sort_by_key(|curve| curve.1));
        charts.into_iter().collect()
    }

    fn forget_from(&mut self, time: f64) {
        self.rows.truncate(self.rows.partition_point(|row| row[0] < time));
    }

    fn write(&mut self, folder: &OutputFolder) {
        let (header, rows) = (self.header.clone(), self.rows.clone());
        folder.write(&self.file, move |out| write_table(out, &header, &rows));
        self.written = Instant::now();
    }
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    app.scene_component::<History>();
    app.add_systems(Setup, resolve.in_set(SetupSet::Resolve).run_if(present));
    app.add_systems(Sync, record.in_set(SyncSet::Output).run_if(present));
    app.add_systems(Finish, finish.in_set(FinishSet::Output).run_if(present));
}

fn resolve(
    mut commands: Commands,
    mut folder: ResMut<OutputFolder>,
    context: Res<Context>,
    histories: Query<(Entity, &Name, &History)>,
) -> Outcome {
    for (entity, name, history) in &histories {
        let timer = Timer::new(context.reader::<History>(name).positive(
            "every",
            &history.every,
            Dimension::TIME,
        )?);
        let (file, plot) = (folder.claim(name, "csv")?, folder.claim(name, "png")?);
        commands.entity(entity).insert(Table {
            file,
            plot,
            timer,
            header: Vec::new(),
            rows: Vec::new(),
            written: Instant::now(),
        });
    }
    Ok(())
}

fn record(
    mut clock: ResMut<Clock>,
    folder: Res<OutputFolder>,
    mut tables: Query<&mut Table>,
    sources: Query<(Entity, &Name, &Quantities)>,
) {
    for mut table in &mut tables {
        if table.timer.fires(&mut clock) {
            table.record(clock.time(), &sources);
        }
        if table.written.elapsed() > REWRITE_EVERY {
            table.write(&folder);
        }
    }
}

fn finish(
    clock: Res<Clock>,
    context: Res<Context>,
    folder: Res<OutputFolder>,
    mut tables: Query<&mut Table>,
    sources: Query<(Entity, &Name, &Quantities)>,
) {
    for mut table in tables.iter_mut().filter(|_| clock.step() > 0) {
        table.record(clock.time(), &sources);
        table.write(&folder);
        let (charts, rows) = (table.charts(&sources, &context), table.rows.clone());
        let time = format!("t ({})", context.scope().units.label(Dimension::TIME));
        folder.write(&table.plot, move |out| picture::history(out, &time, &charts, &rows));
    }
}
