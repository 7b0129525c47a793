//! What a script reads and writes besides scenes.

use std::io::{self, Write};
use std::rc::Rc;

use piola_core::{Error, Result, Table};
use piola_expr::{Dimension, Scope};
use piola_output::{Chart, write_cells};
use rhai::{Array, Dynamic, Engine};
use serde_json::json;

use crate::Session;
use crate::values::{answer, list, number, numbers};

fn check_rows(header: &Array, rows: &Array) -> Result<(Vec<String>, Vec<Array>)> {
    let row = |(row, k): (&Dynamic, usize)| {
        let cells = row.clone().into_array().ok().filter(|cells| cells.len() == header.len());
        cells.ok_or_else(|| {
            Error::input(
                format!("row {k} is no list of {} cells", header.len()),
                "give one cell for each title",
            )
        })
    };
    Ok((
        header.iter().map(Dynamic::to_string).collect(),
        rows.iter().zip(1..).map(row).collect::<Result<_>>()?,
    ))
}

impl Session {
    fn write(
        &self,
        name: &str,
        extension: &str,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static,
    ) -> Result {
        let (folder, file) =
            (self.folder.borrow(), format!("{}.{extension}", piola_output::stem(name)));
        folder.spare(&file).map(|()| folder.write(&file, content))
    }

    fn write_table(&self, name: &str, header: &Array, rows: &Array) -> Result {
        let (header, rows) = check_rows(header, rows)?;
        let rows: Vec<Vec<String>> =
            rows.iter().map(|row| row.iter().map(Dynamic::to_string).collect()).collect();
        self.write(name, "csv", move |out| write_cells(out, &header, &rows))
    }

    /// Draws each column against the first.
    fn plot(&self, name: &str, header: &Array, rows: &Array) -> Result {
        let (header, rows) = check_rows(header, rows)?;
        let rows = rows.into_iter().map(|row| numbers(&row.into())).collect::<Result<Vec<_>>>()?;
        let [across, lines @ ..] = &header[..] else {
            return Err(Error::input("there is nothing to plot", "give at least two columns"));
        };
        let mut chart = Chart::new(across, if let [only] = lines { only } else { name });
        lines
            .iter()
            .zip(1..)
            .for_each(|(line, k)| _ = chart.line(line, rows.iter().map(|row| (row[0], row[k]))));
        self.write(name, "png", move |out| Chart::draw(&[chart], out))
    }

    fn read_table(&self, file: &str, columns: &Array) -> Result<Array> {
        let names: Vec<String> = columns.iter().map(Dynamic::to_string).collect();
        let names: Vec<[&str; 1]> = names.iter().map(|name| [name.as_str()]).collect();
        let wanted: Vec<(&[&str], Dimension)> =
            names.iter().map(|name| (&name[..], Dimension::NONE)).collect();
        self.folder.borrow_mut().protect([self.path(file)])?;
        Ok(Table::read(&self.path(file), &wanted, &Scope::default())?
            .rows
            .into_iter()
            .map(|row| list(row).into())
            .collect())
    }

    fn setting(&self, name: &str, default: Dynamic) -> Result<Dynamic> {
        match self.script.settings.get(name) {
            None => Ok(default),
            Some(text) if default.is_string() => Ok(text.into()),
            Some(text) => {
                let parsed = if default.is_int() {
                    text.parse::<i64>().ok().map(Dynamic::from)
                } else {
                    None
                };
                parsed.or(text.parse::<f64>().ok().map(Dynamic::from)).ok_or_else(|| {
                    Error::input(format!("`{name}` is set to {text:?}"), "give it a number")
                })
            }
        }
    }
}

pub(crate) fn register(engine: &mut Engine, session: &Rc<Session>) {
    let [tables, plots, reader, settings, reports] = std::array::from_fn(|_| session.clone());
    engine.register_fn("write_table", move |name: &str, header: Array, rows: Array| {
        answer(tables.write_table(name, &header, &rows))
    });
    engine.register_fn("plot", move |name: &str, header: Array, rows: Array| {
        answer(plots.plot(name, &header, &rows))
    });
    engine.register_fn("read_table", move |file: &str, columns: Array| {
        answer(reader.read_table(file, &columns))
    });
    engine.register_fn("setting", move |name: &str, default: Dynamic| {
        answer(settings.setting(name, default))
    });
    engine.register_fn("report", move |name: &str, value: Dynamic| {
        (reports.script.print)(&format!("{name}: {value}"));
        let value = number(&value)
            .map(|x| json!(x))
            .or_else(|_| numbers(&value).map(|all| json!(all)))
            .unwrap_or_else(|_| json!(value.to_string()));
        reports.reported.borrow_mut().insert(name.to_string(), value);
    });
}
