//! The table and the plot of a sweep.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use piola_output::{Chart, OutputFolder, write_cells};
use serde_json::{Map, Value, json};

use super::cases::{Case, folder_name, split_unit};
use crate::{Error, Result};

/// How a case stands.
#[derive(Clone)]
pub(super) enum Standing {
    /// Its summary.
    Done(Value),
    Failed(String),
    Waiting,
}

impl Standing {
    fn columns(&self) -> Option<&Map<String, Value>> {
        if let Standing::Done(summary) = self { summary["columns"].as_object() } else { None }
    }

    fn value(&self, column: &str) -> Option<f64> {
        self.columns()?.get(column)?.as_f64()
    }

    /// The status, and the error or the warnings.
    fn words(&self) -> [String; 2] {
        match self {
            Standing::Done(summary) => {
                let warnings =
                    summary["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str);
                ["done".into(), warnings.collect::<Vec<_>>().join(" | ")]
            }
            Standing::Failed(error) => ["failed".into(), error.clone()],
            Standing::Waiting => ["waiting".into(), String::new()],
        }
    }
}

/// For each kind of column, such as `f` for forces, the one that varies most; at most three.
fn liveliest(columns: &[String], standings: &[Standing]) -> Vec<String> {
    let spread = |column: &String| {
        let values = || standings.iter().filter_map(|standing| standing.value(column));
        values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min)
    };
    let mut kinds = BTreeMap::<&str, &String>::new();
    for column in columns.iter().filter(|column| spread(column) > 0.0) {
        let kind = column.rsplit('.').next().unwrap_or_default().trim_end_matches(['x', 'y', 'z']);
        let best = kinds.entry(kind).or_insert(column);
        *best = if spread(column) > 0.999 * spread(best) { column } else { best };
    }
    kinds.into_iter().filter(|kind| kind.0 != "m").map(|kind| kind.1.clone()).take(3).collect()
}

/// A column against the first parameter, with a line for each combination of the others.
fn chart(column: &str, cases: &[Case], standings: &[Standing]) -> Chart {
    let (name, first) = &cases[0][0];
    let unit = split_unit(first).map(|found| found.1).filter(|&unit| {
        cases.iter().all(|case| split_unit(&case[0].1).is_some_and(|other| other.1 == unit))
    });
    let mut lines = BTreeMap::<String, Vec<(f64, f64)>>::new();
    for ((case, standing), k) in cases.iter().zip(standings).zip(1..) {
        let others: Vec<String> =
            case[1..].iter().map(|(name, value)| format!("{name} = {value}")).collect();
        let x = unit.and(split_unit(&case[0].1)).map_or(f64::from(k), |found| found.0);
        lines.entry(others.join(", ")).or_default().extend(standing.value(column).map(|y| (x, y)));
    }
    let mut chart = Chart::new(
        unit.map_or("case".into(), |unit| {
            if unit.is_empty() { name.clone() } else { format!("{name} ({unit})") }
        }),
        column,
    );
    if lines.len() > 8 || lines.values().all(|points| points.len() < 2) {
        chart.dots(column, lines.into_values().flatten());
    } else {
        for (others, mut points) in lines {
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            chart.line(if others.is_empty() { column } else { &others }, points);
        }
    }
    chart
}

/// Waits a little for another shard that is writing the same files.
pub(super) fn claim(folder: &Path) -> OutputFolder {
    let attempt = |_| {
        let files = OutputFolder::new(folder);
        let is_taken = files.status().is_err() && folder.join(".lock").exists();
        if is_taken {
            std::thread::sleep(Duration::from_millis(100));
        }
        (!is_taken).then_some(files)
    };
    (0..300).find_map(attempt).unwrap_or_else(|| OutputFolder::new(folder))
}

/// Makes the folder, and refuses one in which the table would replace the list of cases.
pub(super) fn check(folder: &Path, cases: Option<&Path>) -> Result {
    let mut files = claim(folder);
    files.status().and(files.protect(cases)).and_then(|()| files.spare("sweep.csv"))
}

/// Writes `sweep.csv` and `sweep.png`, and gives the same as JSON.
pub(super) fn write(
    mut files: OutputFolder,
    cases: &[Case],
    standings: &[Standing],
    plot: &[String],
) -> Result<Value> {
    let mut columns = Map::new();
    standings.iter().filter_map(Standing::columns).for_each(|found| columns.extend(found.clone()));
    let columns: Vec<String> = columns.keys().cloned().collect();
    let header: Vec<String> = cases[0]
        .iter()
        .map(|pair| pair.0.clone())
        .chain(["status".into()])
        .chain(columns.clone())
        .chain(["folder".into(), "message".into()])
        .collect();
    let row = |(case, standing): (&Case, &Standing)| {
        let ([status, message], numbers) = (
            standing.words(),
            columns.iter().map(|column| {
                standing.value(column).map_or(String::new(), |x| json!(x).to_string())
            }),
        );
        case.iter()
            .map(|pair| pair.1.clone())
            .chain([status])
            .chain(numbers)
            .chain([folder_name(case), message])
            .collect()
    };
    let rows: Vec<Vec<String>> = cases.iter().zip(standings).map(row).collect();
    files.write("sweep.csv", move |out| write_cells(out, &header, &rows));
    let shown = if plot.is_empty() { liveliest(&columns, standings) } else { plot.to_vec() };
    let charts: Vec<Chart> = shown.iter().map(|column| chart(column, cases, standings)).collect();
    files.write("sweep.png", move |out| Chart::draw(&charts, out));
    files.close()?;
    if let Some(unknown) =
        plot.iter().find(|column| !columns.is_empty() && !columns.contains(column))
    {
        return Err(Error::input(
            format!("there is no column {unknown:?} to plot; the table is written"),
            piola_expr::suggest(unknown, columns.iter().map(String::as_str)),
        ));
    }
    let record = |(case, standing): (&Case, &Standing)| {
        let ([status, message], parameters) =
            (standing.words(), case.iter().cloned().collect::<BTreeMap<_, _>>());
        json!({ "parameters": parameters, "status": status, "message": message, "folder": folder_name(case), "columns": standing.columns() })
    };
    Ok(cases.iter().zip(standings).map(record).collect())
}
