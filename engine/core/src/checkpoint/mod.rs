//! The checkpoint file. `docs/pipelines.md` describes its format.

mod archive;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::path::Path;

pub use archive::Archive;
use bevy_app::App;
use bevy_ecs::prelude::*;
use piola_base::{Summed, checksum, write_whole};
use piola_compute::driver::{Contents, Snapshot, Spares};
use serde::{Deserialize, Serialize};

use crate::body::Bodies;
use crate::{
    AddToStage, BodyState, Checkpoint, CheckpointSet, Clock, Convergence, Engine, Error, Inputs,
    Options, Quantities, Report, Result, StaticRamp, schedule,
};

const MAGIC: [u8; 8] = *b"PIOLACHK";
const VERSION: u32 = 3;
/// The magic, the version and the length of the header.
const PREFACE: usize = 20;

#[derive(Serialize, Deserialize)]
struct Header {
    inputs: Inputs,
    /// How the run lays out its populations.
    spares: Spares,
    bodies: Vec<StoredBody>,
}

#[derive(Serialize, Deserialize)]
struct StoredBody {
    entries: BTreeMap<String, Vec<u8>>,
    contents: Contents,
}

impl Header {
    /// Versions 1 and 2 hold one body, and differ only in where some populations lie.
    fn read(version: u64, bytes: &[u8]) -> postcard::Result<Header> {
        if version >= 3 {
            return postcard::from_bytes(bytes);
        }
        let (inputs, body) = postcard::from_bytes(bytes)?;
        let spares = if version == 1 { Spares::Own } else { Spares::Borrowed };
        Ok(Header { inputs, spares, bodies: vec![body] })
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Spares>().body_state::<Archive>();
    app.add_to(CheckpointSet::Keep, "runtime", (keep_bodies, keep_scene).chain());
}

fn keep_bodies(
    mut bodies: Query<(&mut Archive, &mut Clock, Option<(&mut Convergence, &mut StaticRamp)>)>,
) {
    for (mut archive, mut clock, statics) in &mut bodies {
        archive.keep("clock", &mut *clock);
        archive.keep_added("clock.measures_steps", &mut clock.measures_steps);
        if let Some((mut convergence, mut ramp)) = statics {
            archive.keep("settling.errors", &mut convergence.errors);
            archive.keep_added("convergence.is_reached", &mut convergence.is_reached);
            archive.keep_added("convergence.is_coupled", &mut convergence.is_coupled);
            archive.keep_added("convergence.within_at", &mut convergence.within_at);
            crate::keep!(archive, "static ramp", ramp: start, step, duration);
            archive.keep_added("static ramp.substeps", &mut ramp.substeps);
        }
    }
}

/// What belongs to the whole scene goes with its first body.
fn keep_scene(
    (mut report, bodies): (ResMut<Report>, Res<Bodies>),
    mut archives: Query<&mut Archive>,
    mut entities: Query<(&Name, &mut Quantities)>,
) {
    let Some(mut archive) = bodies.0.first().and_then(|&body| archives.get_mut(body).ok()) else {
        return;
    };
    crate::keep!(archive, "report", report: progress, warnings, settings);
    for (name, mut quantities) in &mut entities {
        archive.keep(&format!("quantities of {name}"), &mut *quantities);
    }
}

/// Runs the schedule with one archive for each body.
fn exchange(world: &mut World, archives: impl Iterator<Item = Archive>) -> Result<Vec<Archive>> {
    let bodies = world.resource::<Bodies>().0.clone();
    bodies
        .iter()
        .zip(archives)
        .for_each(|(&body, archive)| _ = world.entity_mut(body).insert(archive));
    let outcome = schedule::run(world, Checkpoint);
    let archives = bodies.iter().filter_map(|&body| world.entity_mut(body).take()).collect();
    outcome.map(|()| archives)
}

/// Does something with the engine of each body in turn.
fn each_engine<T, E>(
    world: &mut World,
    mut action: impl FnMut(usize, &mut Engine) -> Result<T, E>,
) -> Result<Vec<T>, E> {
    let bodies = world.resource::<Bodies>().0.clone().into_iter().enumerate();
    bodies.filter_map(|(k, body)| Some(action(k, &mut *world.get_mut(body)?))).collect()
}

pub(crate) fn save(world: &mut World, path: &Path) -> Result {
    let archives = exchange(world, std::iter::repeat_with(Archive::default))?;
    if let Some(name) = archives.iter().find_map(|archive| archive.fault.as_ref()) {
        let message = format!("`{name}` cannot go into a checkpoint, or goes in twice");
        return Err(Error::input(message, "correct the plugin"));
    }
    let width = world.resource::<Options>().precision.bytes();
    let contents = each_engine(world, |_, engine| engine.contents(width))?;
    let bodies = archives.into_iter().zip(contents);
    let header = Header {
        inputs: world.resource::<Inputs>().clone(),
        spares: *world.resource(),
        bodies: bodies
            .map(|(archive, contents)| StoredBody { entries: archive.entries, contents })
            .collect(),
    };
    write_whole(path, true, |out| {
        let (bytes, mut out) =
            (postcard::to_stdvec(&header).map_err(io::Error::other)?, Summed::new(out));
        let length = (bytes.len() as u64).to_le_bytes();
        out.write_all(&[&MAGIC[..], &VERSION.to_le_bytes(), &length, &bytes].concat())?;
        each_engine(world, |k, engine| engine.dump(&header.bodies[k].contents, &mut out))?;
        let sum = out.sum();
        out.write_all(&sum.to_le_bytes())
    })
}

/// A checkpoint that is whole, and belongs to the scene.
pub(crate) struct Opened {
    header: Header,
    version: u64,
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
        let version = number(&preface[8..12]);
        if version > VERSION.into() {
            return Err(io::Error::other("a newer release wrote it"));
        }
        let mut header = Vec::new();
        file.seek(io::SeekFrom::Start(PREFACE as u64))?;
        (&mut file).take(number(&preface[12..])).read_to_end(&mut header)?;
        Ok(Opened {
            header: Header::read(version, &header).map_err(io::Error::other)?,
            version,
            numbers: file,
            name: name.to_string(),
        })
    }

    /// How the run must lay out its populations.
    pub fn spares(&self) -> Spares {
        self.header.spares
    }

    /// Puts its state into a world that has been set up.
    pub fn restore(mut self, world: &mut World) -> Result {
        let stored = self.header.bodies;
        if stored.len() != world.resource::<Bodies>().0.len() {
            return Err(refuse(&self.name, &format!("its count of bodies is {}", stored.len())));
        }
        // Earlier versions left out any field of this name.
        let optional = if self.version < 3 { &["output"][..] } else { &[] };
        each_engine(world, |k, engine| {
            engine.refill(&stored[k].contents, optional, &mut self.numbers)
        })
        .map_err(|error| refuse(&self.name, &error.to_string()))?;
        let load =
            |body: StoredBody| Archive { entries: body.entries, is_loading: true, fault: None };
        let fault = exchange(world, stored.into_iter().map(load))?
            .into_iter()
            .find_map(|archive| archive.fault);
        fault.map_or(Ok(()), |name| Err(refuse(&self.name, &format!("it lacks `{name}`"))))
    }
}
