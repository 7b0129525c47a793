//! A simulation, as Python holds it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use piola::prelude::*;
use pyo3::prelude::*;

use crate::worker::{Simulations, Worker};

pyo3::import_exception!(piola._errors, InputError);
pyo3::import_exception!(piola._errors, RunError);

fn raise(error: Error) -> PyErr {
    let parts = (piola::host::describe(&error, false), error.message(), error.help().to_string());
    match error.kind() {
        ErrorKind::Input => InputError::new_err(parts),
        _ => RunError::new_err(parts),
    }
}

fn find(simulations: &mut Simulations, number: u64) -> Result<&mut Simulation> {
    simulations
        .get_mut(&number)
        .ok_or_else(|| Error::input("the simulation is closed", "start another"))
}

fn choose<T: Copy>(option: &str, given: &str, choices: &[(&str, T)]) -> Result<T> {
    let help = || piola::expr::suggest(given, choices.iter().map(|it| it.0));
    let found = choices.iter().find(|it| it.0 == given).map(|it| it.1);
    found.ok_or_else(|| Error::input(format!("there is no {option} {given:?}"), help()))
}

fn bytes(values: impl IntoIterator<Item = f64>) -> Vec<u8> {
    values.into_iter().flat_map(f64::to_ne_bytes).collect()
}

fn of_bodies<T: Component>(simulation: &Simulation) -> impl Iterator<Item = &T> {
    simulation.bodies().iter().filter_map(|&body| simulation.world().get(body))
}

/// Goes on by one load step, or by one cycle of time steps.
fn step(simulation: &mut Simulation) -> Result<Status> {
    let clock = simulation.clock();
    let next = match (clock.load_step(), clock.end()) {
        (Some((load_factor, _)), _) => load_factor,
        (None, Some(_)) => clock.time() + clock.cycle(),
        (None, None) => f64::MAX,
    };
    simulation.advance_to(next)
}

#[derive(FromPyObject)]
enum Value {
    Formula(String),
    Number(f64),
}

#[pyclass(frozen, module = "piola._engine")]
pub(crate) struct Handle {
    worker: Worker,
    number: u64,
    interrupted: Arc<AtomicBool>,
}

impl Handle {
    /// An interrupt stops the job at the end of a cycle, and leaves the simulation able to go on.
    fn watch<T: Send + 'static>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&mut Simulation) -> Result<T> + Send + 'static,
        meanwhile: impl FnMut() -> PyResult<()>,
    ) -> PyResult<T> {
        let number = self.number;
        let answer = self.worker.call(py, move |all| job(find(all, number)?), meanwhile);
        if answer.is_err() {
            let interrupted = self.interrupted.clone();
            interrupted.store(true, Ordering::Relaxed);
            self.worker.send(move |_| interrupted.store(false, Ordering::Relaxed));
        }
        answer?.map_err(raise)
    }

    fn with<T: Send + 'static>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&mut Simulation) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        self.watch(py, job, || Ok(()))
    }
}

#[pymethods]
impl Handle {
    #[new]
    fn new(py: Python<'_>, earlier: Option<&Handle>) -> PyResult<Handle> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let handle = Handle {
            worker: earlier.map_or_else(Worker::new, |it| Ok(it.worker.clone()))?,
            number: COUNT.fetch_add(1, Ordering::Relaxed),
            interrupted: Arc::default(),
        };
        let (number, interrupted, earlier) =
            (handle.number, handle.interrupted.clone(), earlier.map(|it| it.number));
        let create = move |all: &mut Simulations| {
            let mut simulation = Simulation::new(DefaultPlugins);
            simulation.interrupt_on(interrupted);
            earlier
                .into_iter()
                .try_for_each(|earlier| simulation.start_from(find(all, earlier)?))?;
            all.insert(number, simulation);
            Ok(())
        };
        handle.worker.call(py, create, || Ok(()))?.map_err(raise)?;
        Ok(handle)
    }

    fn configure(
        &self,
        py: Python<'_>,
        folder: PathBuf,
        backend: String,
        precision: String,
        threads: Option<usize>,
        device: Option<String>,
    ) -> PyResult<()> {
        self.with(py, move |simulation| {
            let (options, backends) = (
                simulation.options(),
                [
                    ("auto", BackendChoice::Auto),
                    ("cpu", BackendChoice::Cpu),
                    ("gpu", BackendChoice::Gpu),
                ],
            );
            options.backend = choose("backend", &backend, &backends)?;
            options.precision = choose(
                "precision",
                &precision,
                &[("f32", Precision::F32), ("f64", Precision::F64)],
            )?;
            (options.threads, options.device) = (threads, device);
            simulation.app().insert_resource(OutputFolder::new(folder));
            Ok(())
        })
    }

    fn load(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.with(py, move |it| it.load(path))
    }

    fn load_text(&self, py: Python<'_>, text: String) -> PyResult<()> {
        self.with(py, move |it| it.load_text(&text))
    }

    fn insert(&self, py: Python<'_>, entity: String, text: String) -> PyResult<()> {
        self.with(py, move |it| it.insert_text(&entity, &text))
    }

    fn remove(&self, py: Python<'_>, entity: String, component: Option<String>) -> PyResult<()> {
        self.with(py, move |it| it.remove(&entity, component.as_deref()))
    }

    fn set_run(&self, py: Python<'_>, text: String) -> PyResult<()> {
        self.with(py, move |it| it.set_run_text(&text))
    }

    fn set_lattice(&self, py: Python<'_>, text: String) -> PyResult<()> {
        self.with(py, move |it| it.set_lattice_text(&text))
    }

    fn set_parameter(&self, py: Python<'_>, name: String, value: Value) -> PyResult<()> {
        self.with(py, move |it| match value {
            Value::Formula(text) => it.set_parameter(&name, text),
            Value::Number(value) => it.set_parameter(&name, value),
        })
    }

    fn attach(&self, py: Python<'_>, path: String, content: &[u8]) -> PyResult<()> {
        let content: Arc<[u8]> = content.into();
        self.with(py, move |it| {
            it.attach(&path, content);
            Ok(())
        })
    }

    fn start(&self, py: Python<'_>, checkpoint: Option<PathBuf>) -> PyResult<()> {
        self.with(py, move |it| {
            let started = match checkpoint {
                Some(path) => it.resume(path),
                None => it.setup(),
            };
            started.or_else(|_| it.finish())
        })
    }

    /// Takes so many steps, or else goes on to a time, or else to the end. `show` gets the share that is done, now and then.
    fn advance(
        &self,
        py: Python<'_>,
        steps: Option<u64>,
        time: Option<f64>,
        show: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let (done, interrupted) = (Arc::new(AtomicU64::new(0)), self.interrupted.clone());
        let shown = done.clone();
        let job = move |simulation: &mut Simulation| {
            for _ in 0..steps.or(time.map(|_| 1)).unwrap_or(u64::MAX) {
                let status = match (steps, time) {
                    (Some(_), _) => step(simulation),
                    (_, Some(time)) => simulation.advance_to(time),
                    _ => simulation.step(4),
                };
                done.store(simulation.report().progress().to_bits(), Ordering::Relaxed);
                match status {
                    Ok(Status::Running) if interrupted.load(Ordering::Relaxed) => break,
                    Ok(Status::Running) => {}
                    _ => return simulation.finish(),
                }
            }
            Ok(())
        };
        self.watch(py, job, || {
            show.call1((f64::from_bits(shown.load(Ordering::Relaxed)),)).map(drop)
        })
    }

    fn adjust(&self, py: Python<'_>, name: String, value: f64) -> PyResult<()> {
        self.with(py, move |it| it.adjust(&name, value))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.with(py, move |it| {
            it.save(path)?;
            match it.report().status() {
                Status::Running => Ok(()),
                _ => Err(Error::input(
                    "the run is over, so no checkpoint was written",
                    "save it earlier, or start another `after` it",
                )),
            }
        })
    }

    fn finish(&self, py: Python<'_>) -> PyResult<()> {
        self.with(py, Simulation::finish)
    }

    /// Whether it can go on, the `t` that it has reached, and its warnings.
    fn standing(&self, py: Python<'_>) -> PyResult<(bool, f64, Vec<String>)> {
        self.with(py, |it| {
            Ok((
                it.report().status() == Status::Running,
                it.clock().reached(),
                it.report().warnings().to_vec(),
            ))
        })
    }

    /// The files that its outputs have claimed, each with the name of its entity.
    fn files(&self, py: Python<'_>) -> PyResult<Vec<(String, String)>> {
        self.with(py, |it| {
            Ok(it
                .world()
                .resource::<OutputFolder>()
                .claims()
                .map(|(file, entity)| (file.into(), entity.into()))
                .collect())
        })
    }

    fn summary(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |it| Ok(piola::output::summary(it.world()).to_string()))
    }

    fn value(&self, py: Python<'_>, path: String) -> PyResult<f64> {
        self.with(py, move |it| it.value(&path))
    }

    fn dimension(&self, py: Python<'_>) -> PyResult<usize> {
        self.with(py, |it| Ok(it.world().resource::<Context>().dim()))
    }

    fn points(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        self.with(py, |simulation| {
            let dim = simulation.world().resource::<Context>().dim();
            let lattices = of_bodies::<Discretization>(simulation).map(|mesh| &mesh.lattice);
            let points = lattices.flat_map(|it| it.nodes().map(|node| it.position(node)));
            Ok(bytes(points.flat_map(|point| point.to_array().into_iter().take(dim))))
        })
    }

    /// The name and the columns of each field of each body.
    fn columns(&self, py: Python<'_>) -> PyResult<Vec<(String, Vec<String>)>> {
        self.with(py, |simulation| {
            let all = of_bodies::<Observables>(simulation).flat_map(Observables::list);
            Ok(all
                .map(|it| (it.name.clone(), it.columns().into_iter().map(String::from).collect()))
                .collect())
        })
    }

    /// A field with so many components. It is not a number in a body that lacks it.
    fn field(&self, py: Python<'_>, name: String, components: usize) -> PyResult<Vec<u8>> {
        self.with(py, move |simulation| {
            let mut all = Vec::new();
            for body in simulation.bodies().to_vec() {
                let lacking = |fields: &Observables, mesh: &Discretization, _: &mut Engine| {
                    Ok(fields
                        .get(&name)
                        .is_err()
                        .then(|| vec![f64::NAN; components * mesh.lattice.node_count()]))
                };
                all.extend(bytes(match simulation.observe(body, lacking)? {
                    Some(blank) => blank,
                    None => simulation.field_of(body, &name)?.values,
                }));
            }
            Ok(all)
        })
    }

    fn sample(&self, py: Python<'_>, name: String, points: Vec<[f64; 3]>) -> PyResult<Vec<u8>> {
        self.with(py, move |it| Ok(bytes(it.sample(&name, &points)?.concat())))
    }

    /// Frees it, after writing its results if those are `wanted`. A long solve is not waited for.
    fn close(&self, py: Python<'_>, wanted: bool) {
        const PATIENCE: std::time::Duration = std::time::Duration::from_secs(5);
        let (number, (sender, closed)) = (self.number, std::sync::mpsc::channel());
        self.worker.send(move |all| {
            all.remove(&number).filter(|_| wanted).into_iter().for_each(|mut it| _ = it.finish());
            _ = sender.send(());
        });
        py.detach(move || _ = closed.recv_timeout(PATIENCE));
    }
}
