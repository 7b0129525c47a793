//! `piola sweep`: a scene for many values of its parameters.
//!
//! Each case is a process of its own, so that nothing it does can harm the others.

mod cases;
mod gather;
mod process;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};

use piola_core::{Context, Inputs};
use serde_json::{Value, json};

use self::cases::{Case, folder_name};
use self::gather::Standing;
pub(super) use self::process::run_case;
use super::Extend;
use super::arguments::Sweep;
use super::report::conclude;
use super::run::{CHECKPOINT, INTERRUPTED, interrupt_flag};
use crate::backends::RANKS;
use crate::{Result, Simulation};

struct Sweeper<'a> {
    sweep: &'a Sweep,
    extend: Extend,
}

fn read_summary(folder: &Path) -> Option<Value> {
    serde_json::from_slice(&std::fs::read(folder.join("summary.json")).ok()?).ok()
}

impl Sweeper<'_> {
    fn folder(&self, case: &Case) -> PathBuf {
        self.sweep.job.folder().join(folder_name(case))
    }

    fn load(&self, case: &Case) -> Simulation {
        let mut simulation = self.sweep.job.simulation(None, self.extend);
        case.iter().for_each(|(name, value)| _ = simulation.set_parameter(name, value.as_str()));
        simulation
    }

    /// The summary of an earlier run of a case, unless anything has changed since.
    fn earlier(&self, case: &Case) -> Option<Value> {
        let summary = read_summary(&self.folder(case))?;
        let scene = std::fs::read_to_string(self.folder(case).join("resolved.ron")).ok()?;
        let scene =
            scene.split_inclusive('\n').filter(|line| !line.starts_with("    folder: ")).collect();
        let (inputs, mut simulation) = (
            Inputs::new(scene, serde_json::from_value(summary["file_checksums"].clone()).ok()?),
            self.load(case),
        );
        let is_alike = summary["version"] == env!("CARGO_PKG_VERSION")
            && summary["precision"] == simulation.options().precision.name();
        (is_alike && inputs.change(simulation.world()).is_none()).then_some(summary)
    }

    fn standing(&self, case: &Case) -> Standing {
        let failure = || read_summary(&self.folder(case))?["error"].as_str().map(String::from);
        match self.earlier(case) {
            Some(summary) if summary["status"] == "done" => Standing::Done(summary),
            _ => failure().map_or(Standing::Waiting, Standing::Failed),
        }
    }

    /// Runs a case on a rank, and gives its exit status and the reason if it has not finished.
    fn run(&self, case: &Case, rank: usize, threads: usize) -> Option<(i32, String)> {
        let job = &self.sweep.job;
        let mut flags = ["run", "--json", "--quiet", &format!("--threads={threads}")]
            .map(String::from)
            .to_vec();
        flags.extend(job.machine.flags());
        flags.extend(
            job.set.iter().chain(case).map(|(name, value)| format!("--set={name}={value}")),
        );
        let has_begun = self.earlier(case).is_some() && self.folder(case).join(CHECKPOINT).exists();
        flags.extend(has_begun.then(|| "--resume".into()));
        let paths =
            ["--out".into(), self.folder(case).into(), "--".into(), job.scene.clone().into()];
        let arguments = flags.into_iter().map(OsString::from).chain(paths).collect();
        match RANKS.get() {
            Some(ranks) => ranks
                .run_process(rank, arguments)
                .unwrap_or_else(|error| Some((3, error.to_string()))),
            None => run_case(arguments),
        }
    }
}

/// The rank and the threads of each case that runs at a time.
fn slots(sweep: &Sweep, cases: usize) -> Vec<(usize, usize)> {
    let cores: Vec<usize> = match RANKS.get() {
        Some(ranks) => ranks.sites().iter().map(|site| site.cores).collect(),
        None => vec![rayon::current_num_threads()],
    };
    let of_rank = |(rank, &own): (usize, &usize)| {
        let own = sweep.job.machine.threads.map_or(own, usize::from);
        let jobs =
            sweep.jobs.map_or(own, usize::from).min((cases + cores.len() - 1 - rank) / cores.len());
        std::iter::repeat_n((rank, (own / jobs.max(1)).max(1)), jobs)
    };
    cores.iter().enumerate().flat_map(of_rank).collect()
}

pub(super) fn sweep(sweep: &Sweep, extend: Extend) -> Result<ExitCode> {
    let (interrupted, folder) = (interrupt_flag(), sweep.job.folder());
    let sweeper = Sweeper { sweep, extend };
    let scene = sweeper.load(&Vec::new());
    scene.report().error().cloned().map_or(Ok(()), Err)?;
    let parameters: Vec<&str> =
        scene.world().resource::<Context>().scope().parameters.keys().map(String::as_str).collect();
    let cases = cases::list(sweep, &parameters)?;
    gather::check(&folder, sweep.cases.as_deref())?;

    let mine = (sweep.shard.0 - 1..cases.len()).step_by(sweep.shard.1);
    let due: Vec<usize> =
        mine.filter(|&k| !matches!(sweeper.standing(&cases[k]), Standing::Done(_))).collect();
    let next = AtomicUsize::new(0);
    let work = |(rank, threads): (usize, usize)| {
        let mut failures = Vec::new();
        while !interrupted.load(Ordering::Relaxed)
            && let Some(&k) = due.get(next.fetch_add(1, Ordering::Relaxed))
        {
            let name = folder_name(&cases[k]);
            match sweeper.run(&cases[k], rank, threads) {
                // The signal may have reached only the rank of this case.
                Some((status, _)) if status == i32::from(INTERRUPTED) => {
                    interrupted.store(true, Ordering::Relaxed)
                }
                Some((_, error)) => {
                    tracing::warn!("{name} has failed: {error}");
                    failures.push((k, error));
                }
                None => tracing::info!("case {} of {} is done: {name}", k + 1, cases.len()),
            }
        }
        failures
    };
    let failures: Vec<(usize, String)> = std::thread::scope(|scope| {
        let workers: Vec<_> = slots(sweep, due.len())
            .into_iter()
            .map(|slot| scope.spawn(move || work(slot)))
            .collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap_or_default()).collect()
    });

    // Looked at under the lock, so that the last shard to end sees what all have done.
    let mut files = gather::claim(&folder);
    let root = &scene.world().resource::<Context>().scope().folder;
    for summary in cases.iter().filter_map(|case| read_summary(&sweeper.folder(case))) {
        let read = summary["file_checksums"].as_object().into_iter().flat_map(|it| it.keys());
        files.protect(read.map(|file| root.join(file)))?;
    }
    let mut standings: Vec<Standing> = cases.iter().map(|case| sweeper.standing(case)).collect();
    failures.iter().for_each(|(k, error)| standings[*k] = Standing::Failed(error.clone()));
    let records = gather::write(files, &cases, &standings, &sweep.plot)?;
    let count =
        |is: fn(&Standing) -> bool| standings.iter().filter(|standing| is(standing)).count();
    let (done, failed) =
        (count(|s| matches!(s, Standing::Done(_))), count(|s| matches!(s, Standing::Failed(_))));
    let warned =
        count(|s| matches!(s, Standing::Done(summary) if summary["warnings"] != json!([])));
    let ran = due.len().min(next.into_inner());
    let text = format!(
        "Ran {} of {} cases. {done} are done ({warned} with warnings), {failed} failed and {} wait.\nThe table is {}",
        ran,
        cases.len(),
        cases.len() - done - failed,
        folder.join("sweep.csv").display()
    );
    conclude(&text, &json!({ "ran": ran, "cases": records }));
    Ok(ExitCode::from(if interrupted.load(Ordering::Relaxed) {
        INTERRUPTED
    } else if failures.is_empty() {
        0
    } else {
        3
    }))
}
