//! A simulation cannot leave its thread, so each has one. Python waits for it with the interpreter released.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use piola::Simulation;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

/// Python looks for signals this often.
const PULSE: Duration = Duration::from_millis(50);
/// That of a main thread, since formulas and shapes are read recursively.
const STACK_BYTES: usize = 8 << 20;

/// The simulations of one thread, by their numbers. There are several if one starts from another.
pub(crate) type Simulations = BTreeMap<u64, Simulation>;

/// A thread that ends with its last clone.
#[derive(Clone)]
pub(crate) struct Worker(Sender<Box<dyn FnOnce(&mut Simulations) + Send>>);

impl Worker {
    pub fn new() -> std::io::Result<Worker> {
        let (sender, jobs) = channel();
        let worker = Worker(sender);
        std::thread::Builder::new().name("piola".into()).stack_size(STACK_BYTES).spawn(
            move || {
                let mut simulations = Simulations::new();
                jobs.into_iter().for_each(|job| job(&mut simulations));
            },
        )?;
        Ok(worker)
    }

    /// Queues a job.
    pub fn send(&self, job: impl FnOnce(&mut Simulations) + Send + 'static) {
        _ = self.0.send(Box::new(job));
    }

    /// Waits for a job. A signal, or an error of `meanwhile`, ends the wait but not the job.
    pub fn call<T: Send + 'static>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&mut Simulations) -> T + Send + 'static,
        mut meanwhile: impl FnMut() -> PyResult<()>,
    ) -> PyResult<T> {
        let (sender, answer) = channel();
        self.send(move |simulations| _ = sender.send(job(simulations)));
        let answer = Mutex::new(answer);
        loop {
            let wait = || {
                answer
                    .lock()
                    .map_or(Err(RecvTimeoutError::Disconnected), |it| it.recv_timeout(PULSE))
            };
            match py.detach(wait) {
                Ok(found) => return Ok(found),
                Err(RecvTimeoutError::Timeout) => py.check_signals().and_then(|()| meanwhile())?,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(PyRuntimeError::new_err(
                        "the engine has stopped on a fault of its own; please report it with the scene",
                    ));
                }
            }
        }
    }
}
