//! Columns of quantities, and their charts.

use piola_core::prelude::*;

use super::History;
use crate::Chart;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(super) struct Column {
    pub title: String,
    /// The quantity that it is part of.
    pub kind: String,
    pub dimension: Dimension,
}

/// Rows in the order of their first column, which is the time or the load factor.
#[derive(Clone, Default)]
pub(super) struct Table {
    pub columns: Vec<Column>,
    pub rows: Vec<Vec<f64>>,
}

impl Table {
    /// The tables of several bodies as one, at the times of the one that reaches furthest.
    pub fn join(all: &[&Table]) -> Table {
        let end = |table: &&&Table| table.rows.last().map_or(f64::MIN, |row| row[0]);
        let Some(lead) = all.iter().rev().max_by(|a, b| end(a).total_cmp(&end(b))) else {
            return Table::default();
        };
        let columns = lead
            .columns
            .iter()
            .take(1)
            .chain(all.iter().flat_map(|table| table.columns.iter().skip(1)));
        let row = |time: f64| {
            [time]
                .into_iter()
                .chain(all.iter().flat_map(|table| table.at(time).into_iter().skip(1)))
                .collect()
        };
        Table {
            columns: columns.cloned().collect(),
            rows: lead.rows.iter().map(|own| row(own[0])).collect(),
        }
    }

    /// The row at a time, linear between those around it. Bodies sync a few steps apart.
    fn at(&self, time: f64) -> Vec<f64> {
        let (before, after) = self.rows.split_at(self.rows.partition_point(|row| row[0] < time));
        match (before.last(), after.first()) {
            (Some(a), Some(b)) if b[0] > time => {
                a.iter().zip(b).map(|(x, y)| x + (y - x) * (time - a[0]) / (b[0] - a[0])).collect()
            }
            (a, b) => b.or(a).cloned().unwrap_or_default(),
        }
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
    pub fn charts(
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
            "strain_energy" | "kinetic_energy" | "external_work" | "dissipated_energy"
            | "growth_work" => "energy".to_string(),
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
}
