//! The folder of results, and the names of the files in it.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use piola_core::prelude::*;

use crate::writer::Writer;

/// Where results go.
#[derive(Resource)]
pub struct OutputFolder {
    path: PathBuf,
    pub(crate) writer: Writer,
    /// The entity that owns each file name, in lower case as some file systems see it.
    owners: BTreeMap<String, String>,
    /// The file whose lock keeps other runs out, or why the folder cannot be used.
    lock: Result<Option<File>>,
}

impl OutputFolder {
    /// Results will go to this folder, which is made if needed. No other run can use it until it is closed.
    pub fn new(path: impl Into<PathBuf>) -> OutputFolder {
        let path = path.into();
        OutputFolder { lock: lock(&path), path, writer: Writer::new(), owners: BTreeMap::new() }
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
        match self.owners.insert(name.to_lowercase(), entity.to_string()) {
            Some(other) => {
                let message = format!("this would write {name}, as {other:?} does");
                Err(Error::input(message, "give each output an entity with a name of its own")
                    .of_entity(entity))
            }
            None => Ok(name),
        }
    }

    /// Waits for the queued files, and takes no more.
    pub fn close(&mut self) -> Result {
        self.status().and(self.writer.close())
    }

    /// Queues a file. `content` runs on another thread, and the file appears only when it is whole.
    pub fn write(
        &self,
        name: &str,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static,
    ) {
        if self.lock.is_ok() {
            self.writer.write(self.path.join(name), content);
        }
    }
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
    app.add_to(SetupSet::Resolve, "folder", usable.run_if(present));
    // A checkpoint must not list a file that is not there yet.
    let flush = |folder: Res<OutputFolder>| -> Outcome { Ok(folder.writer.flush()?) };
    app.add_to(CheckpointSet::Keep, "folder", flush.run_if(present));
    let report = |folder: Res<OutputFolder>| -> Outcome { Ok(folder.writer.status()?) };
    app.add_to(SyncSet::Output, "folder", report.run_if(present));
}

/// The system frees the lock when the process ends, however it does.
fn lock(folder: &Path) -> Result<Option<File>> {
    let open = |()| File::options().create(true).append(true).open(folder.join(".lock"));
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
