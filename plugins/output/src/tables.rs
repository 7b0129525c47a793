//! Writing tables of numbers.

use std::io::{self, Write};

/// Writes a header and rows of numbers as CSV.
pub fn write_table(out: &mut dyn Write, header: &[String], rows: &[Vec<f64>]) -> io::Result<()> {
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
