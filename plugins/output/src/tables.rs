//! Writing tables.

use std::io::{self, Write};

/// A spreadsheet would run a text that starts like a formula.
fn inert(text: &String) -> String {
    let is_formula =
        text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    if is_formula { format!("'{text}") } else { text.clone() }
}

fn begin<'a>(
    out: &'a mut dyn Write,
    header: &[String],
) -> io::Result<csv::Writer<&'a mut dyn Write>> {
    let mut writer = csv::WriterBuilder::new().flexible(true).from_writer(out);
    writer.write_record(header.iter().map(inert))?;
    Ok(writer)
}

/// Writes a header and rows of numbers as CSV.
pub fn write_table(out: &mut dyn Write, header: &[String], rows: &[Vec<f64>]) -> io::Result<()> {
    let mut writer = begin(out, header)?;
    rows.iter().try_for_each(|row| writer.serialize(row))?;
    writer.flush()
}

/// The same for rows of text.
pub fn write_cells(out: &mut dyn Write, header: &[String], rows: &[Vec<String>]) -> io::Result<()> {
    let mut writer = begin(out, header)?;
    rows.iter().try_for_each(|row| writer.write_record(row.iter().map(inert)))?;
    writer.flush()
}
