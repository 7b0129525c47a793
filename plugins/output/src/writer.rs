//! The thread that writes files, so that stepping need not wait for the disk.

use std::io::{self, Write};
use std::path::PathBuf;
use std::thread::JoinHandle;

use crossbeam::channel::{Receiver, Sender, bounded, unbounded};
use piola_core::prelude::*;

/// A slow disk holds the run back once this many files wait, so that memory stays bounded.
const QUEUE: usize = 4;

type Job = Box<dyn FnOnce() -> Result + Send>;

pub(crate) struct Writer {
    jobs: Option<Sender<Job>>,
    failures: Receiver<Error>,
    thread: Option<JoinHandle<()>>,
}

impl Writer {
    pub fn new() -> Writer {
        let ((jobs, queue), (report, failures)) = (bounded::<Job>(QUEUE), unbounded());
        let work = move || {
            for job in queue {
                _ = job().map_err(|error| report.send(error));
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
        _ = self.jobs.as_ref().map(|jobs| {
            jobs.send(Box::new(move || piola_core::write_whole(&path, false, content)))
        });
    }

    /// Reports a failure in its turn.
    pub fn fail(&self, error: Error) {
        _ = self.jobs.as_ref().map(|jobs| jobs.send(Box::new(|| Err(error))));
    }

    /// Waits for the files that are queued.
    pub fn flush(&self) -> Result {
        let (done, wait) = bounded::<()>(0);
        _ = self.jobs.as_ref().map(move |jobs| {
            jobs.send(Box::new(move || {
                drop(done);
                Ok(())
            }))
        });
        _ = wait.recv();
        self.status()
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
