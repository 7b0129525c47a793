//! Reading points from CSV files, and writing tables of numbers.

use std::io::{self, Write};
use std::path::Path;

use glam::DVec3;
use piola_core::prelude::*;

/// The points in the columns `X`, `Y` and `Z` of a file, and the line of each.
pub(crate) fn read_points(path: &Path, dim: usize) -> Result<Vec<(DVec3, u64)>> {
    let file = path.display();
    let unreadable = |error: csv::Error| {
        Error::input(
            format!("cannot read {file}: {error}"),
            "check the path, which is relative to the scene",
        )
    };
    let mut reader = csv::ReaderBuilder::new()
        .trim(csv::Trim::All)
        .flexible(true)
        .from_path(path)
        .map_err(unreadable)?;
    let header = reader.byte_headers().map_err(unreadable)?.clone();
    let column = |axis: &&str| {
        let exact = header.iter().position(|name| name == axis.as_bytes());
        exact
            .or_else(|| header.iter().position(|name| name.eq_ignore_ascii_case(axis.as_bytes())))
            .ok_or_else(|| {
                Error::input(
                    format!("{file} has no column {axis}"),
                    format!("start it with the line {}", ["X,Y", "X,Y,Z"][dim - 2]),
                )
            })
    };
    let columns = ["X", "Y", "Z"][..dim].iter().map(column).collect::<Result<Vec<_>>>()?;
    let mut points = Vec::new();
    for record in reader.byte_records() {
        let record = record.map_err(unreadable)?;
        let (line, mut point) = (record.position().map_or(0, csv::Position::line), DVec3::ZERO);
        for (axis, &column) in columns.iter().enumerate() {
            let text = String::from_utf8_lossy(record.get(column).unwrap_or_default());
            point[axis] = text.parse().ok().filter(|x: &f64| x.is_finite()).ok_or_else(|| {
                Error::input(
                    format!("{file}:{line}: {text:?} is not a finite number"),
                    "write it like 1.5 or 2e-3",
                )
            })?;
        }
        points.push((point, line));
    }
    match points.is_empty() {
        true => Err(Error::input(format!("{file} has no points"), "add a row for each point")),
        false => Ok(points),
    }
}

pub(crate) fn write_table(
    out: &mut dyn Write,
    header: &[String],
    rows: &[Vec<f64>],
) -> io::Result<()> {
    let mut writer = csv::WriterBuilder::new().flexible(true).from_writer(out);
    // A spreadsheet would run a name that starts like a formula.
    let inert = |name: &String| {
        if name.starts_with(['=', '+', '-', '@', '\t', '\r']) {
            format!("'{name}")
        } else {
            name.clone()
        }
    };
    writer.write_record(header.iter().map(inert))?;
    rows.iter().try_for_each(|row| writer.serialize(row))?;
    writer.flush()
}
