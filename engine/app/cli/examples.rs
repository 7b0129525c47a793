//! `piola new`: the bundled scenes.

use std::io::Write;
use std::process::ExitCode;

use super::report::print;
use crate::{Error, Result};

macro_rules! examples {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../../scenes/", $name, ".ron")))),*]
    };
}

const EXAMPLES: &[(&str, &str)] =
    examples!["rubber_plate", "twisted_tube", "balloon", "swinging_beam", "paper_annulus"];

pub(super) fn new(name: Option<&str>) -> Result<ExitCode> {
    let Some(name) = name.map(|name| name.trim_end_matches(".ron")) else {
        let line = |(name, text): &(&str, &str)| {
            format!(
                "{name:18} {}\n",
                text.lines().next().unwrap_or_default().trim_start_matches("// ")
            )
        };
        print(&EXAMPLES.iter().map(line).collect::<String>());
        return Ok(ExitCode::SUCCESS);
    };
    let (_, text) = EXAMPLES.iter().find(|example| example.0 == name).ok_or_else(|| {
        Error::input(
            format!("there is no example `{name}`"),
            piola_expr::suggest(name, EXAMPLES.iter().map(|example| example.0)),
        )
    })?;
    let file = format!("{name}.ron");
    std::fs::File::create_new(&file).and_then(|mut out| out.write_all(text.as_bytes())).map_err(
        |error| {
            Error::input(
                format!("cannot create {file}: {error}"),
                "move the file that is in the way, or use another folder",
            )
        },
    )?;
    print(&format!("Wrote {file}. Run it with: piola run {file}"));
    Ok(ExitCode::SUCCESS)
}
