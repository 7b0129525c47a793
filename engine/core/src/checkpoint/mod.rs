//! The checkpoint file. `docs/pipelines.md` describes its format.

mod archive;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::path::Path;

pub use archive::{Archive, Checkpoint};
use bevy_app::App;
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::compute::Spares;
use crate::compute::snapshot::Contents;
use crate::files::{Summed, checksum, write_whole};
use crate::{
    Clock, Engine, Error, Inputs, Options, Quantities, Report, Result, Settling, StaticRamp,
    schedule,
};

const MAGIC: [u8; 8] = *b"PIOLACHK";
/// Version 1 differs only in where some populations lie.
const VERSION: u32 = 2;
/// The magic, the version and the length of the header.
const PREFACE: usize = 20;

#[derive(Serialize, Deserialize)]
struct Header {
    inputs: Inputs,
    entries: BTreeMap<String, Vec<u8>>,
    contents: Contents,
}

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Spares>().add_systems(Checkpoint, keep_core);
}

fn keep_core(
    (mut archive, mut clock, mut report): (ResMut<Archive>, ResMut<Clock>, ResMut<Report>),
    (settling, ramp): (Option<ResMut<Settling>>, Option<ResMut<StaticRamp>>),
    mut entities: Query<(&Name, &mut Quantities)>,
) {
    archive.keep("clock", &mut *clock);
    crate::keep!(archive, "report", report: progress, warnings, settings);
    if let Some((mut settling, mut ramp)) = settling.zip(ramp) {
        crate::keep!(archive, "settling", settling: errors);
        crate::keep!(archive, "static ramp", ramp: start, step, duration);
    }
    for (name, mut quantities) in &mut entities {
        archive.keep(&format!("quantities of {name}"), &mut *quantities);
    }
}

fn exchange(world: &mut World, archive: Archive) -> Result<Archive> {
    world.insert_resource(archive);
    schedule::run(world, Checkpoint)?;
    Ok(world.remove_resource().unwrap_or_default())
}

pub(crate) fn save(world: &mut World, path: &Path) -> Result {
    let Archive { entries, fault, .. } = exchange(world, Archive::default())?;
    if let Some(name) = fault {
        return Err(Error::input(
            format!("`{name}` cannot go into a checkpoint, or goes in twice"),
            "correct the plugin",
        ));
    }
    let (inputs, width) =
        (world.resource::<Inputs>().clone(), world.resource::<Options>().precision.bytes());
    let version = if *world.resource::<Spares>() == Spares::Own { 1 } else { VERSION };
    let mut engine = world.resource_mut::<Engine>();
    let header = Header { inputs, entries, contents: engine.contents(width)? };
    write_whole(path, true, |out| {
        let (bytes, mut out) =
            (postcard::to_stdvec(&header).map_err(io::Error::other)?, Summed::new(out));
        out.write_all(
            &[&MAGIC[..], &version.to_le_bytes(), &(bytes.len() as u64).to_le_bytes(), &bytes]
                .concat(),
        )?;
        engine.dump(&header.contents, &mut out)?;
        let sum = out.sum();
        out.write_all(&sum.to_le_bytes())
    })
}

/// A checkpoint that is whole, and belongs to the scene.
pub(crate) struct Opened {
    header: Header,
    /// How the run must lay out its populations.
    pub spares: Spares,
    numbers: BufReader<File>,
    name: String,
}

fn refuse(name: &str, reason: &str) -> Error {
    Error::input(
        format!("cannot resume from {name}: {reason}"),
        "put back what has changed, or run without --resume to start again",
    )
}

impl Opened {
    pub fn new(path: &Path, world: &World) -> Result<Opened> {
        let name = path.display().to_string();
        let opened =
            Opened::read(path, &name).map_err(|error| refuse(&name, &error.to_string()))?;
        opened.header.inputs.change(world).map_or(Ok(opened), |change| Err(refuse(&name, &change)))
    }

    fn read(path: &Path, name: &str) -> io::Result<Opened> {
        let (mut file, mut preface, mut sum) =
            (BufReader::new(File::open(path)?), [0; PREFACE], [0; 4]);
        if file.read_exact(&mut preface).is_err() || preface[..8] != MAGIC {
            return Err(io::Error::other("it is no checkpoint"));
        }
        let number = |bytes: &[u8]| {
            bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
        };
        let length = file.get_ref().metadata()?.len();
        file.rewind()?;
        let found = checksum(&mut (&mut file).take(length - 4))?;
        file.read_exact(&mut sum)?;
        if found != u32::from_le_bytes(sum) {
            return Err(io::Error::other("it is damaged or cut short, as its checksum shows"));
        }
        if number(&preface[8..12]) > VERSION.into() {
            return Err(io::Error::other("a newer release wrote it"));
        }
        let mut header = Vec::new();
        file.seek(io::SeekFrom::Start(PREFACE as u64))?;
        (&mut file).take(number(&preface[12..])).read_to_end(&mut header)?;
        Ok(Opened {
            header: postcard::from_bytes(&header).map_err(io::Error::other)?,
            spares: if number(&preface[8..12]) == 1 { Spares::Own } else { Spares::Borrowed },
            numbers: file,
            name: name.to_string(),
        })
    }

    /// Puts its state into a world that has been set up.
    pub fn restore(mut self, world: &mut World) -> Result {
        let mut engine = world.resource_mut::<Engine>();
        if !engine.fits(&self.header.contents) {
            return Err(refuse(
                &self.name,
                "it holds other fields than this run has, as with other plugins",
            ));
        }
        engine
            .refill(&self.header.contents, &mut self.numbers)
            .map_err(|error| refuse(&self.name, &error.to_string()))?;
        let archive = exchange(
            world,
            Archive { entries: self.header.entries, is_loading: true, fault: None },
        )?;
        archive.fault.map_or(Ok(()), |name| Err(refuse(&self.name, &format!("it lacks `{name}`"))))
    }
}
