//! Reading columns of numbers from CSV files as spreadsheets and instruments write them.

use std::io::Read;
use std::path::Path;

use piola_expr::{Dimension, Number, Scope};

use piola_base::{Error, Result};

const MAX_BYTES: u64 = 256 << 20;
/// The header is sought in this many lines.
const MOST_TITLE_LINES: usize = 100;

/// Some columns of a CSV file, in the scene's units.
///
/// The separator may be a comma, a semicolon or a tab, and the decimal mark a point or a comma.
/// Titles above the header, blank rows, letter case and a byte-order mark make no difference. A
/// unit may follow a column's name in brackets, or stand in a row of its own below it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Table {
    /// The values of each row, in the order in which the columns were asked for.
    pub rows: Vec<Vec<f64>>,
    /// The line of each row in the file.
    pub lines: Vec<usize>,
    /// For each column, which of its names the file uses.
    pub names: Vec<usize>,
}

/// The names that a column may have, and its dimension.
type Wanted<'a> = (&'a [&'a str], Dimension);

struct Column {
    place: usize,
    name: usize,
    unit: String,
}

/// A line's number and its cells.
type Record = (usize, Vec<String>);

impl Table {
    /// Reads the columns with these names and dimensions, and ignores the others.
    pub fn read(path: &Path, wanted: &[(&[&str], Dimension)], scope: &Scope) -> Result<Table> {
        Table::parse(&path.display().to_string(), &Table::text(path)?, wanted, scope)
    }

    /// Reads a file whose columns all have some of these names, as text: for each row, the name and the
    /// cell of each column. A number gets the unit of its column, and a point for its decimal mark.
    pub fn read_cells(path: &Path, names: &[&str]) -> Result<Vec<Vec<(String, String)>>> {
        let (file, text) = (path.display().to_string(), Table::text(path)?);
        let headers = b",;\t".iter().flat_map(|&separator| {
            records(&text, separator).take(MOST_TITLE_LINES).map(move |record| (separator, record))
        });
        let known = |header: &[String]| {
            (0..header.len())
                .filter_map(|k| Some((k, candidates(&header[k..=k], names).pop()?)))
                .collect::<Vec<_>>()
        };
        let Some((separator, (line, header))) =
            headers.min_by_key(|found| std::cmp::Reverse(known(&found.1.1).len()))
        else {
            return Err(Error::input(format!("{file} is empty"), "add a header and some rows"));
        };
        let columns = known(&header);
        if let Some(k) = (0..header.len())
            .find(|&k| !header[k].is_empty() && columns.iter().all(|column| column.0 != k))
        {
            return Err(Error::input(
                format!("{file}:{line}: the column {:?} is unknown", header[k]),
                piola_expr::suggest(&header[k], names.iter().copied()),
            ));
        }
        let row = |(line, cells): Record| {
            if cells.iter().skip(header.len()).any(|cell| !cell.is_empty())
                || columns.iter().any(|column| cells.get(column.0).is_none_or(String::is_empty))
            {
                return Err(Error::input(
                    format!("{file}:{line}: this row does not have one cell for each column"),
                    "fill it in; with decimal commas, separate the cells by semicolons",
                ));
            }
            let cell =
                |(k, column): &(usize, Column)| match cells[*k].replace(',', ".").replace('−', "-")
                {
                    number if number.parse::<f64>().is_ok() => {
                        format!("{number} {}", column.unit).trim().to_string()
                    }
                    _ => cells[*k].clone(),
                };
            Ok(columns
                .iter()
                .map(|column| (names[column.1.name].to_string(), cell(column)))
                .collect())
        };
        records(&text, separator).filter(|record| record.0 > line).map(row).collect()
    }

    fn text(path: &Path) -> Result<String> {
        let (file, mut bytes) = (path.display().to_string(), Vec::new());
        let read =
            std::fs::File::open(path).and_then(|f| f.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        if let Err(error) = read {
            return Err(Error::input(
                format!("cannot read {file}: {error}"),
                "check the path; in a scene it is relative to the scene file",
            ));
        }
        if bytes.len() as u64 > MAX_BYTES {
            return Err(Error::input(
                format!("{file} is larger than the limit of {} MiB", MAX_BYTES >> 20),
                "keep fewer rows",
            ));
        }
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            return Err(Error::input(
                format!("{file} is a spreadsheet or an archive"),
                "save the sheet as CSV",
            ));
        }
        Ok(decode(&bytes))
    }

    fn parse(file: &str, text: &str, wanted: &[Wanted<'_>], scope: &Scope) -> Result<Table> {
        let fault = |line: usize, message: String, help: &str| {
            Error::input(format!("{file}:{line}: {message}"), help)
        };
        let (separator, (header_line, header), mut columns) = find_header(file, text, wanted)?;
        let mut records =
            records(text, separator).skip_while(|record| record.0 <= header_line).peekable();
        let cell = |record: &Record, column: &Column| {
            record.1.get(column.place).cloned().unwrap_or_default()
        };
        let is_unit = |text: String| {
            unbracketed(&text).chars().all(|c| c == '-')
                || unit_size(unbracketed(&text), scope).is_some()
        };
        let gives_units = |record: &Record| {
            columns.iter().all(|column| is_unit(cell(record, column)))
                && columns.iter().any(|column| {
                    cell(record, column).contains(|c: char| c.is_alphabetic() || c == '%')
                })
        };
        if let Some(units) = records.next_if(gives_units) {
            for column in columns.iter_mut().filter(|column| column.unit.is_empty()) {
                column.unit = unbracketed(&cell(&units, column)).to_string();
            }
        }
        let factor =
            |(column, &(_, dimension)): (&Column, &Wanted<'_>)| match column.unit.trim_matches('-')
            {
                "" => Ok(1.0),
                unit => {
                    scope.constant(&Number::from(format!("1 {unit}")), dimension).map_err(|error| {
                        fault(
                            header_line,
                            format!("the unit of {:?}: {}", header[column.place], error.message),
                            &error.help,
                        )
                    })
                }
            };
        let factors = columns.iter().zip(wanted).map(factor).collect::<Result<Vec<f64>>>()?;

        let names = columns.iter().map(|column| column.name).collect();
        let (mut table, mut marks) =
            (Table { rows: Vec::new(), lines: Vec::new(), names }, [false; 2]);
        for record in records {
            if record.1.iter().skip(header.len()).any(|cell| !cell.is_empty()) {
                let message = format!(
                    "this row has {} cells, but the header has {}",
                    record.1.len(),
                    header.len()
                );
                return Err(fault(
                    record.0,
                    message,
                    "with decimal commas, separate the cells by semicolons",
                ));
            }
            let mut value = |(column, factor): (&Column, &f64)| {
                let (text, name) = (cell(&record, column), &header[column.place]);
                marks = [marks[0] || text.contains('.'), marks[1] || text.contains(',')];
                if marks == [true; 2] {
                    let message =
                        format!("the numbers have both points and commas, as at {text:?}");
                    return Err(fault(
                        record.0,
                        message,
                        "use one decimal mark, and no separator of thousands",
                    ));
                }
                match text.replace(',', ".").replace('−', "-").parse::<f64>() {
                    Ok(value) if value.is_finite() => Ok(value * factor),
                    _ if text.is_empty() => Err(fault(
                        record.0,
                        format!("{name:?} has no value"),
                        "fill it in, or remove the row",
                    )),
                    _ => Err(fault(
                        record.0,
                        format!("{text:?} under {name:?} is not a finite number"),
                        "write it like 1.5 or 2e-3, with any unit in the header",
                    )),
                }
            };
            table.rows.push(columns.iter().zip(&factors).map(&mut value).collect::<Result<_>>()?);
            table.lines.push(record.0);
        }
        match table.rows.is_empty() {
            true => Err(fault(header_line, "no row follows the header".into(), "add the data")),
            false => Ok(table),
        }
    }
}

/// UTF-8, UTF-16 or else Latin-1, with every kind of line end made a line feed.
fn decode(bytes: &[u8]) -> String {
    let wide = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => wide(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => wide(bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec())
            .unwrap_or_else(|_| bytes.iter().map(|&byte| char::from(byte)).collect()),
    };
    text.replace(['\u{feff}', '\u{1a}'], "").replace("\r\n", "\n").replace('\r', "\n")
}

/// The rows that are not blank.
fn records(text: &str, separator: u8) -> impl Iterator<Item = Record> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let record = |record: csv::StringRecord| {
        // A record's position lies before the blank lines that precede it.
        let line = record.position().map_or(0, |at| {
            at.line() as usize
                + text.as_bytes()[at.byte() as usize..]
                    .iter()
                    .take_while(|&&byte| byte == b'\n')
                    .count()
        });
        (
            line,
            record.iter().map(|cell| cell.trim().trim_matches('"').to_string()).collect::<Vec<_>>(),
        )
    };
    reader
        .into_records()
        .map_while(std::result::Result::ok)
        .map(record)
        .filter(|record| record.1.iter().any(|cell| !cell.is_empty()))
}

fn unbracketed(text: &str) -> &str {
    text.trim_matches(|c: char| "()[]".contains(c) || c.is_whitespace())
}

fn unit_size(unit: &str, scope: &Scope) -> Option<f64> {
    scope.units.unit(unit.split(['/', '*', '^']).next()?).map(|unit| unit.0)
}

/// The places in a header that have a column's name. A match in letter case beats one without.
fn candidates(header: &[String], names: &[&str]) -> Vec<Column> {
    let matching = |same: &dyn Fn(&str, &str) -> bool| -> Vec<Column> {
        let column = |(place, cell): (usize, &String)| {
            let (title, unit) = cell.split_at(cell.find(['(', '[']).unwrap_or(cell.len()));
            let name =
                names.iter().position(|name| same(title.trim_start_matches('#').trim(), name))?;
            Some(Column { place, name, unit: unbracketed(unit).to_string() })
        };
        header.iter().enumerate().filter_map(column).collect()
    };
    let exact = matching(&|a, b| a == b);
    if exact.is_empty() { matching(&|a, b| a.eq_ignore_ascii_case(b)) } else { exact }
}

fn find_header(file: &str, text: &str, wanted: &[Wanted<'_>]) -> Result<(u8, Record, Vec<Column>)> {
    let mut missing: Vec<&Wanted<'_>> = wanted.iter().collect();
    for separator in *b",;\t" {
        for record in records(text, separator).take(MOST_TITLE_LINES) {
            let found: Vec<Vec<Column>> =
                wanted.iter().map(|column| candidates(&record.1, column.0)).collect();
            let absent: Vec<_> = wanted
                .iter()
                .zip(&found)
                .filter(|pair| pair.1.is_empty())
                .map(|pair| pair.0)
                .collect();
            if !absent.is_empty() {
                missing = if absent.len() < missing.len() { absent } else { missing };
                continue;
            }
            // Columns under two different names, such as stretch and strain, say the same.
            if let Some(twice) =
                found.iter().find(|all| all.iter().skip(1).any(|other| other.name == all[0].name))
            {
                let message = format!(
                    "{file}:{}: two columns are named {:?}",
                    record.0, record.1[twice[0].place]
                );
                return Err(Error::input(message, "rename or remove one"));
            }
            return Ok((
                separator,
                record,
                found.into_iter().filter_map(|all| all.into_iter().next()).collect(),
            ));
        }
    }
    let header: Vec<&str> = wanted.iter().map(|column| column.0[0]).collect();
    let name = missing.first().map_or(String::new(), |column| column.0.join(" or "));
    Err(Error::input(
        format!("{file} has no column {name}"),
        format!(
            "put the line {} above the numbers; commas, semicolons or tabs separate the cells",
            header.join(",")
        ),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<Table> {
        let wanted: [Wanted<'_>; 2] = [(&["X"], Dimension::LENGTH), (&["Y"], Dimension::LENGTH)];
        Table::parse("a.csv", &decode(bytes), &wanted, &Scope::default())
    }

    #[test]
    fn dialects_read_alike() {
        let wide: Vec<u8> =
            "\u{feff}X\tY\r\n0.5\t-2\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let texts = [
            "X,Y\n0.5,-2\n",
            "\u{feff}x;y\r\n0,5;-2\r\n",
            "Points of run 7, as measured\n\nnote;Y;X\n;;\n\"a;b\";−2;0,5\n\n",
            "sep=,\r\"X\", \"Y\"\r\"0,5\",-2,\r",
            "X (mm),Y [cm]\n500,-200",
            "X;Y\n(mm);m\n500;-2",
            "x,y,X,Y\n9,9,0.5,-2",
        ];
        for bytes in
            texts.map(str::as_bytes).into_iter().chain([&wide[..], b"Ma\xdfe\nX,Y\n.5,-2e0"])
        {
            assert_eq!(read(bytes).unwrap().rows, [[0.5, -2.0]], "{}", decode(bytes));
        }
    }

    #[test]
    fn faults_name_their_cause() {
        for (text, words) in [
            ("X,Y\n\n\n0,5,1,5", "a.csv:4: this row has 4 cells"),
            ("X;Y\n1.234,5;2", "both points and commas"),
            ("X;Y\n1,234;2\n0.5;2", "a.csv:3: the numbers have both"),
            ("X,Z\n1,2", "no column Y"),
            ("X,Y,Y\n1,2,3", "two columns"),
            ("X,Y\n1,", "has no value"),
            ("X,Y\n1,nan", "not a finite number"),
            ("X (kg),Y\n1,2", "must be a length"),
            ("X,Y\n", "no row"),
        ] {
            let message = read(text.as_bytes()).unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
    }
}
