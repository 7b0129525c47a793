//! `piola run` and `piola check`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use piola_core::{Clock, Engine, Status};
use piola_output::OutputFolder;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::arguments::{Job, Long};
use super::progress::Progress;
use super::{Extend, new_simulation, report};
use crate::{Result, Simulation};

pub(super) const INTERRUPTED: u8 = 130;
pub(super) const CHECKPOINT: &str = "checkpoint.piola";

impl Job {
    pub fn folder(&self) -> PathBuf {
        self.out
            .clone()
            .unwrap_or_else(|| Path::new("out").join(self.scene.file_stem().unwrap_or_default()))
    }

    /// The simulation keeps any error, and returns it when it is finished.
    pub fn simulation(&self, folder: Option<PathBuf>, extend: Extend) -> Simulation {
        let mut simulation = new_simulation(extend);
        self.machine.apply(&mut simulation);
        // A mistyped scene name should not leave a folder behind.
        if let Some(folder) = folder.filter(|_| self.scene.exists() || self.out.is_some()) {
            simulation.app().insert_resource(OutputFolder::new(folder));
        }
        _ = simulation.load(&self.scene);
        for (name, value) in &self.set {
            _ = simulation.set_parameter(name, value.as_str());
        }
        simulation
    }
}

/// A flag that the first signal sets. A later SIGINT ends the process at once.
pub(super) fn interrupt_flag() -> Arc<AtomicBool> {
    static FLAG: OnceLock<Arc<AtomicBool>> = OnceLock::new();
    FLAG.get_or_init(watch_signals).clone()
}

fn watch_signals() -> Arc<AtomicBool> {
    let [flag, impatient] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
    _ = signal_hook::flag::register_conditional_shutdown(
        SIGINT,
        INTERRUPTED.into(),
        impatient.clone(),
    );
    for signal in [SIGINT, SIGTERM] {
        _ = signal_hook::flag::register(signal, flag.clone());
    }
    // Some tools send each signal twice, so the second one counts only after a pause.
    let first = flag.clone();
    std::thread::spawn(move || {
        loop {
            let is_set = first.load(Ordering::Relaxed);
            std::thread::sleep(Duration::from_millis(400));
            impatient.store(is_set, Ordering::Relaxed);
        }
    });
    flag
}

/// Runs to the end or until the flag is set, with progress shown. `between` is called every few steps.
pub(super) fn drive(
    simulation: &mut Simulation,

    interrupted: &Arc<AtomicBool>,
    mut between: impl FnMut(&mut Simulation),
) {
    if simulation.setup().is_ok() {
        tracing::info!("{}", report::headline(simulation));
        simulation.interrupt_on(interrupted.clone());

        let mut progress = Progress::new();
        while !interrupted.load(Ordering::Relaxed)
            && matches!(simulation.step(4), Ok(Status::Running))
        {
            progress.show(simulation);
            between(simulation);
        }
    }
}

pub(super) fn run(
    Long { job, resume, checkpoint_every }: &Long,
    extend: Extend,
) -> Result<ExitCode> {
    let (interrupted, checkpoint) = (interrupt_flag(), job.folder().join(CHECKPOINT));
    let mut simulation = job.simulation(Some(job.folder()), extend);
    let (mut is_ours, mut saved) = (*resume && checkpoint.exists(), Instant::now());
    let is_refused = is_ours && simulation.resume(&checkpoint).is_err();
    if is_ours && !is_refused {
        tracing::info!("going on from step {}", simulation.clock().step());
    } else if *resume && !is_ours {
        tracing::warn!(
            "there is no {}, so the run starts from the beginning",
            checkpoint.display()
        );
    }
    drive(&mut simulation, &interrupted, |simulation| {
        if saved.elapsed().as_secs_f64() >= *checkpoint_every {
            is_ours |=
                simulation.save(&checkpoint).inspect_err(|error| tracing::warn!("{error}")).is_ok();
            saved = Instant::now();
        }
    });
    let last = simulation.save(&checkpoint);
    simulation.finish().and(last).inspect_err(|_| {
        if is_ours && !is_refused {
            tracing::info!("{} is kept, and --resume goes on from it", checkpoint.display());
        }
    })?;
    match simulation.report().status() {
        Status::Interrupted => tracing::info!("run it again with --resume to go on"),
        _ if is_ours => _ = std::fs::remove_file(&checkpoint),
        _ => {}
    }
    report::print_results(&simulation, &job.folder());
    Ok(if simulation.report().status() == Status::Interrupted {
        ExitCode::from(INTERRUPTED)
    } else {
        ExitCode::SUCCESS
    })
}

/// What a step costs beside one pass over all that is stored.
const SWEEPS: f64 = 1.8;

/// A rough run time of a motion, from how fast the device passes over its memory.
fn estimate_seconds(simulation: &mut Simulation) -> Result<Option<f64>> {
    let (width, mut seconds) = (simulation.options().precision.bytes(), None);
    for body in simulation.bodies().to_vec() {
        let clock = simulation.world().get::<Clock>(body);
        let steps = clock.and_then(|clock| Some(clock.end()? / clock.dt()));
        if let Some((steps, mut engine)) =
            steps.zip(simulation.app().world_mut().get_mut::<Engine>(body))
        {
            let (stored, tried) =
                (engine.bytes() / width, (engine.bytes() / width).clamp(1 << 22, 1 << 25));
            *seconds.get_or_insert(0.0) +=
                steps * SWEEPS * engine.sweep_seconds(tried)? * stored as f64 / tried as f64;
        }
    }
    Ok(seconds)
}

pub(super) fn check(job: &Job, extend: Extend) -> Result<ExitCode> {
    let mut simulation = job.simulation(Some(job.folder()), extend);
    simulation.check()?;
    let seconds = estimate_seconds(&mut simulation)?;
    report::print_check(&simulation, &job.folder(), seconds);
    Ok(ExitCode::SUCCESS)
}
