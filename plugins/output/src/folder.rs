//! The folder of results, and the names of the files in it.

use std::collections::BTreeMap;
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
}

impl OutputFolder {
    /// Results will go to this folder, which is made if needed.
    pub fn new(path: impl Into<PathBuf>) -> OutputFolder {
        OutputFolder { path: path.into(), writer: Writer::new(), owners: BTreeMap::new() }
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
        self.writer.close()
    }

    /// Queues a file. `content` runs on another thread, and the file appears only when it is whole.
    pub fn write(
        &self,
        name: &str,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static,
    ) {
        self.writer.write(self.path.join(name), content);
    }
}

pub(crate) fn stem(entity: &str) -> String {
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
    app.add_systems(Setup, create.in_set(SetupSet::Resolve).run_if(present));
    let report = |folder: Res<OutputFolder>| -> Outcome { Ok(folder.writer.status()?) };
    app.add_systems(Sync, report.in_set(SyncSet::Output).run_if(present));
}

/// Finds out before the run, not after it, whether results can be written.
fn create(folder: Res<OutputFolder>) -> Outcome {
    let trial = folder.path.join(".trial.partial");
    let writable = std::fs::create_dir_all(&folder.path).and_then(|()| std::fs::write(&trial, []));
    Ok(writable.and_then(|()| std::fs::remove_file(&trial)).map_err(|error| {
        Error::input(
            format!("cannot write to {}: {error}", folder.path.display()),
            "choose another folder with --out",
        )
    })?)
}
