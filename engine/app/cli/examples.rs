//! `piola new`: the bundled scenes and scripts.

use std::io::Write;
use std::process::ExitCode;

use serde_json::json;

use super::report::conclude;
use crate::{Error, Result};

macro_rules! bundled {
    ($($file:literal),* $(,)?) => {
        &[$(($file, include_bytes!(concat!("../../../scenes/", $file)))),*]
    };
}

/// The examples, and then the files that they read.
const FILES: &[(&str, &[u8])] = bundled![
    "rubber_plate.ron",
    "twisted_tube.ron",
    "balloon.ron",
    "bracket.ron",
    "buffer.ron",
    "gyroid.ron",
    "scanned_bone.ron",
    "bushing.ron",
    "artery.ron",
    "actuator.ron",
    "layered_actuator.ron",
    "bonded_mount.ron",
    "lattice.ron",
    "column.ron",
    "dome.ron",
    "filled_balloon.ron",
    "isolator.ron",
    "holey_sheet.ron",
    "shear_waves.ron",
    "o_ring.ron",
    "seal.ron",
    "honeycomb.ron",
    "gripper.ron",
    "warm_mount.ron",
    "softened_plate.ron",
    "necking_bar.ron",
    "torn_strip.ron",
    "cartilage.ron",
    "flag.ron",
    "flap.ron",
    "valve.ron",
    "swinging_beam.ron",
    "paper_annulus.ron",
    "two_parts.ron",
    "strip.ron",
    "finger.ron",
    "pluck.rhai",
    "target_bend.rhai",
    "fit_modulus.rhai",
    "thickness.rhai",
    "bracket.stl",
    "buffer.step",
    "scanned_bone.png",
    "strip_test.csv",
];

struct Example {
    name: &'static str,
    file: &'static str,
    text: &'static str,
}

fn examples() -> impl Iterator<Item = Example> {
    FILES.iter().filter_map(|&(file, content)| {
        Some(Example {
            name: file.strip_suffix(".ron").or(file.strip_suffix(".rhai"))?,
            file,
            text: str::from_utf8(content).ok()?,
        })
    })
}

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
    let Some(name) = name else {
        let about = |example: &Example| {
            example.text.lines().next().unwrap_or_default().trim_start_matches("// ")
        };
        let text: String = examples()
            .map(|example| format!("{:18} {}\n", example.name, about(&example)))
            .collect();
        conclude(&text, &examples().map(|example| json!({ "name": example.name, "file": example.file, "about": about(&example) })).collect());
        return Ok(ExitCode::SUCCESS);
    };
    let Example { file, text, .. } = examples()
        .find(|example| [example.name, example.file].contains(&name))
        .ok_or_else(|| {
            Error::input(
                format!("there is no example `{name}`"),
                piola_expr::suggest(name, examples().map(|example| example.name)),
            )
        })?;
    for (data, content) in FILES.iter().filter(|data| text.contains(&format!("{:?}", data.0))) {
        if std::fs::read(data).ok().as_deref() != Some(content) {
            create(data, content)?;
        }
    }
    create(file, text.as_bytes())?;
    let verb = if file.ends_with(".ron") { "run" } else { "script" };
    conclude(&format!("Wrote {file}. Run it with: piola {verb} {file}"), &json!({ "file": file }));
    Ok(ExitCode::SUCCESS)
}
