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

const EXAMPLES: &[(&str, &str)] = examples![
    "rubber_plate",
    "twisted_tube",
    "balloon",
    "bracket",
    "gyroid",
    "scanned_bone",
    "bushing",
    "artery",
    "actuator",
    "lattice",
    "shear_waves",
    "o_ring",
    "warm_mount",
    "swinging_beam",
    "paper_annulus"
];

/// The files that examples read.
const DATA: &[(&str, &[u8])] = &[
    ("bracket.stl", include_bytes!("../../../scenes/bracket.stl")),
    ("scanned_bone.png", include_bytes!("../../../scenes/scanned_bone.png")),
];

/// Writes a file, unless another of that name is in the way.
fn create(file: &str, content: &[u8]) -> Result {
    std::fs::File::create_new(file).and_then(|mut out| out.write_all(content)).map_err(|error| {
        Error::input(
            format!("cannot create {file}: {error}"),
            "move the file that is in the way, or use another folder",
        )
    })
}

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
    for (data, content) in DATA.iter().filter(|data| text.contains(data.0)) {
        if std::fs::read(data).ok().as_deref() != Some(content) {
            create(data, content)?;
        }
    }
    create(&file, text.as_bytes())?;
    print(&format!("Wrote {file}. Run it with: piola run {file}"));
    Ok(ExitCode::SUCCESS)
}
