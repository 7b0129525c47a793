//! The thread that writes files, so that stepping need not wait for the disk.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use crossbeam::channel::{Receiver, Sender, bounded, unbounded};
use piola_core::prelude::*;

/// A slow disk holds the run back once this many files wait, so that memory stays bounded.
const QUEUE: usize = 4;

type Content = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + Send>;

pub(crate) struct Writer {
    jobs: Option<Sender<(PathBuf, Content)>>,
    failures: Receiver<Error>,
    thread: Option<JoinHandle<()>>,
}

impl Writer {
    pub fn new() -> Writer {
        let ((jobs, queue), (report, failures)) =
            (bounded::<(PathBuf, Content)>(QUEUE), unbounded());
        let work = move || {
            for (path, content) in queue {
                _ = write_whole(&path, content).map_err(|error| report.send(error));
            }
        };
        Writer { jobs: Some(jobs), failures, thread: Some(std::thread::spawn(work)) }
    }

    /// Queues a file. `content` runs on the writer's thread.
    pub fn write(
        &self,
        path: PathBuf,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static,
    ) {
        // If the thread has died, `close` reports it.
        _ = self.jobs.as_ref().map(|jobs| jobs.send((path, Box::new(content))));
    }

    /// The first failure since the last call.
    pub fn status(&self) -> Result {
        self.failures.try_recv().map_or(Ok(()), Err)
    }

    /// Waits for all files.
    pub fn close(&mut self) -> Result {
        self.jobs = None;
        match self.thread.take().map(JoinHandle::join) {
            Some(Err(_)) => Err(Error::run(
                "the thread that writes results has crashed",
                "report this as a bug",
            )),
            _ => self.status(),
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        _ = self.close();
    }
}

/// Writes beside the file and then renames, so that an older version survives any failure.
pub(crate) fn write_whole(
    path: &Path,
    content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let partial = path.with_file_name(format!(".{name}.partial"));
    let attempt = || {
        std::fs::create_dir_all(path.parent().unwrap_or(Path::new(".")))?;
        let mut file = BufWriter::with_capacity(1 << 16, File::create(&partial)?);
        content(&mut file)?;
        file.flush()?;
        drop(file);
        std::fs::rename(&partial, path)
    };
    attempt().map_err(|error| {
        _ = std::fs::remove_file(&partial);
        Error::run(
            format!("cannot write {}: {error}", path.display()),
            "free some space, or choose another folder",
        )
    })
}
