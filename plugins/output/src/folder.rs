//! The folder of results, and the names of the files in it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use piola_core::Inputs;
use piola_core::prelude::*;

use crate::writer::Writer;

/// The file whose lock keeps other runs out of a folder.
pub(crate) const LOCK: &str = ".lock";

/// Where results go.
#[derive(Resource)]
pub struct OutputFolder {
    path: PathBuf,
    pub(crate) writer: Writer,
    /// Each file name in lower case, as some file systems see it, with its true spelling and the entity that owns it.
    owners: BTreeMap<String, (String, String)>,
    /// The canonical paths that no result may replace.
    inputs: BTreeSet<PathBuf>,
    /// The file whose lock keeps other runs out, or why the folder cannot be used.
    lock: Result<Option<File>>,
}

impl OutputFolder {
    /// Results will go to this folder, which is made if needed. No other run can use it until it is closed.
    pub fn new(path: impl Into<PathBuf>) -> OutputFolder {
        let path = path.into();
        let (owners, inputs) = Default::default();
        OutputFolder { lock: lock(&path), path, writer: Writer::new(), owners, inputs }
    }

    /// Whether the folder can be written, and no other run has it.
    pub fn status(&self) -> Result {
        self.lock.as_ref().map(drop).map_err(Error::clone)
    }

    pub(crate) fn release(&mut self) {
        self.lock.iter_mut().for_each(|lock| *lock = None);
    }

    /// The folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Reserves the file name for an entity's results. Characters that a file system could read as
    /// more than text are written as `%` and their code.
    pub fn claim(&mut self, entity: &str, extension: &str) -> Result<String> {
        let name = format!("{}.{extension}", stem(entity));
        if entity.is_empty() || name.len() > 200 {
            return Err(Error::input(
                "this name is too short or too long for a file",
                "rename the entity",
            )
            .of_entity(entity));
        }
        self.spare(&name).map_err(|error| error.of_entity(entity))?;
        match self.owners.insert(name.to_lowercase(), (name.clone(), entity.to_string())) {
            Some((_, other)) => {
                let message = format!("this would write {name}, as {other:?} does");
                Err(Error::input(message, "give each output an entity with a name of its own")
                    .of_entity(entity))
            }
            None => Ok(name),
        }
    }

    /// The files that have been [claimed](OutputFolder::claim), each with its entity.
    pub fn claims(&self) -> impl Iterator<Item = (&str, &str)> {
        self.owners.values().map(|(file, entity)| (file.as_str(), entity.as_str()))
    }

    /// Refuses every result that would replace one of these files, or lie among those of one of these folders. A
    /// simulation protects what its scene names.
    pub fn protect(&mut self, inputs: impl IntoIterator<Item = impl AsRef<Path>>) -> Result {
        self.inputs.extend(inputs.into_iter().flat_map(|path| path.as_ref().canonicalize()));
        // A series numbers its files.
        let names = self.inputs.iter().filter_map(|path| path.file_name()?.to_str());
        let frames = names.filter_map(|name| Some((name, &self.owners.get(&unnumbered(name)?)?.1)));
        let claimed = self.owners.values().map(|(name, entity)| (name.as_str(), entity));
        claimed
            .chain(frames.filter(|frame| frame.0.ends_with(".vtu")))
            .try_for_each(|(name, entity)| self.spare(name).map_err(|it| it.of_entity(entity)))
    }

    /// Whether a file of this name can be written with no harm to an input.
    pub fn spare(&self, name: &str) -> Result {
        let is_input = |path: &Path| path.canonicalize().is_ok_and(|it| self.inputs.contains(&it));
        let (file, folder) = (self.path.join(name), self.path.display());
        if is_input(&self.path) {
            let message = format!("the results would lie among the slices in {folder}");
            return Err(Error::input(message, "choose another folder with --out"));
        }
        if is_input(&file) {
            return Err(Error::input(
                format!("a result would overwrite the input {}", file.display()),
                "choose another folder with --out, or rename the file or the entity",
            ));
        }
        Ok(())
    }

    /// Queues the record of a scene or a script, unless that record is what is being run.
    pub fn write_record(&self, name: &str, text: String) {
        if self.spare(name).is_ok() {
            self.write(name, move |out| out.write_all(text.as_bytes()));
        } else if std::fs::read_to_string(self.path.join(name)).is_ok_and(|old| old != text) {
            tracing::warn!(
                "{name} is the input, so it is left as it is and does not record this run"
            );
        }
    }

    /// Waits for the queued files, and takes no more.
    pub fn close(&mut self) -> Result {
        self.status().and(self.writer.close())
    }

    /// Queues a file. `content` runs on another thread, and the file appears only when it is whole. One that
    /// would replace an input fails, and [`OutputFolder::claim`] finds that before the run.
    pub fn write(
        &self,
        name: &str,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static,
    ) {
        match self.spare(name) {
            _ if self.lock.is_err() => {}
            Ok(()) => self.writer.write(self.path.join(name), content),
            Err(error) => self.writer.fail(error),
        }
    }
}

/// The name of a series in lower case, from that of one of its files.
fn unnumbered(name: &str) -> Option<String> {
    let ((stem, number), extension) =
        name.rsplit_once('.').and_then(|it| Some((it.0.rsplit_once('_')?, it.1)))?;
    (number.len() >= 4 && number.bytes().all(|digit| digit.is_ascii_digit()))
        .then(|| format!("{stem}.{extension}").to_lowercase())
}

/// A name as part of a file name, spelt as by [`OutputFolder::claim`].
pub fn stem(entity: &str) -> String {
    let device = |name: &str| {
        let name = name.to_lowercase();
        let numbered = name.len() == 4 && name.ends_with(|c: char| c.is_ascii_digit());
        ["con", "prn", "aux", "nul"].contains(&&*name)
            || (numbered && (name.starts_with("com") || name.starts_with("lpt")))
    };
    let spell = |(k, c): (usize, char)| match (c.is_alphanumeric()
        || c == '_'
        || (k > 0 && " -".contains(c)))
        && !(k == 0 && device(entity))
    {
        true => c.to_string(),
        false => c.to_string().bytes().map(|byte| format!("%{byte:02X}")).collect(),
    };
    entity.chars().enumerate().map(spell).collect()
}

pub(crate) fn plugin(app: &mut App) {
    let present = resource_exists::<OutputFolder>;
    let usable = |folder: Res<OutputFolder>| -> Outcome { Ok(folder.status()?) };
    app.set_up(SetupSet::Resolve, usable.run_if(present));
    let protect = |world: &mut World| -> Outcome {
        let inputs = Inputs::paths(world);
        let mut folder = world.resource_mut::<OutputFolder>();
        Ok(folder.protect(inputs).and_then(|()| folder.spare("summary.json"))?)
    };
    app.set_up(SetupSet::Release, protect.run_if(present));
    // A set-up that fails leaves results too.
    app.add_to(FinishSet::Restore, "folder", protect.run_if(present));
    // A checkpoint must not list a file that is not there yet.
    let flush = |folder: Res<OutputFolder>| -> Outcome { Ok(folder.writer.flush()?) };
    app.add_to(CheckpointSet::Keep, "folder", flush.run_if(present));
    let report = |folder: Res<OutputFolder>| -> Outcome { Ok(folder.writer.status()?) };
    app.add_to(SyncSet::Output, "folder", report.run_if(present));
}

/// The system frees the lock when the process ends, however it does.
fn lock(folder: &Path) -> Result<Option<File>> {
    let open = |()| File::options().create(true).append(true).open(folder.join(LOCK));
    let file = std::fs::create_dir_all(folder).and_then(open).map_err(|error| {
        Error::input(
            format!("cannot write to {}: {error}", folder.display()),
            "choose another folder with --out",
        )
    })?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Err(Error::input(
            format!("another run is using {}", folder.display()),
            "wait for it, or choose another folder with --out",
        )),
        Err(TryLockError::Error(error)) => {
            tracing::warn!(
                "{} cannot be locked, so keep other runs out of it: {error}",
                folder.display()
            );
            Ok(None)
        }
        Ok(()) => Ok(Some(file)),
    }
}
