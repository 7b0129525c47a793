//! Running a batch: its launches become rounds of tasks for a team of threads.

use std::convert::Infallible;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use fearless_simd::Level;
use piola_compute::Total;
use piola_compute::backend::Batch;

use crate::cycles::Tiled;
use crate::kernels::{self, Launch, Memory};
use crate::pass::{Compiled, Tasks, Work};
use crate::real::Real;
use crate::relay::Relay;
use crate::tasks::{self, Runs, Task};
use crate::team::{self, Round, Team};
use crate::tiles::Tiling;

/// The vector operations of a round that are worth one more thread.
const WORTH_SHARING: usize = 4_000;

/// Those of a batch that are worth waking any.
const WORTH_WAKING: usize = 200_000;

/// A launch of a batch.
struct Ready<'a, R> {
    pass: &'a Compiled<R>,
    launch: Option<Launch<'a, R>>,
    /// The reductions of each task, if there are any.
    parts: Vec<OnceLock<Vec<Total>>>,
}

/// What a launch has brought.
pub(crate) struct Done {
    pub totals: Vec<Total>,
    pub seconds: f64,
}

/// What runs batches.
pub(crate) struct Runner {
    pub threads: usize,
    pub pool: Option<rayon::ThreadPool>,
    pub level: Level,
    pub is_native: bool,
}

impl<R: Real> Ready<'_, R> {
    fn run(&self, blocks: &Task, memory: &Memory<R>) -> Vec<Total> {
        match &self.pass.work {
            Work::Gather { sums, weights } => kernels::gather(memory, sums, weights, blocks),
            Work::Transfer(transfer) if !blocks.is_empty() => {
                let Ok(()) = transfer.run::<Infallible>(size_of::<R>(), |excerpt, bytes| {
                    match transfer.is_outgoing {
                        true => kernels::pack(memory, excerpt, bytes),
                        false => kernels::unpack(memory, excerpt, bytes),
                    }
                    Ok(())
                });
            }
            _ => {}
        }
        self.launch.as_ref().map_or(Vec::new(), |launch| launch.run(blocks))
    }

    fn totals(&self) -> Vec<Total> {
        let parts = || self.parts.iter().filter_map(OnceLock::get);
        let kinds = self.pass.reductions().enumerate();
        kinds
            .map(|(k, kind)| {
                parts().fold(kind.identity(), |total, part| kind.combine(total, part[k]))
            })
            .collect()
    }
}

impl Runner {
    fn blocks<R>(&self, runs: &Runs, pass: &Compiled<R>, memory: &Memory<R>) -> Task {
        let arrange = if self.is_native { tasks::in_order } else { tasks::filled };
        arrange(runs, pass.range.as_ref(), &memory.layout)
    }

    /// Runs launches one after another, and returns the seconds of each.
    fn in_turn<R: Real>(&self, all: &[Ready<'_, R>], memory: &Memory<R>) -> Vec<f64> {
        let effort = |ready: &Ready<'_, R>| ready.pass.effort * ready.pass.chunks(&memory.layout);
        let most =
            if all.iter().map(effort).sum::<usize>() > WORTH_WAKING { self.threads } else { 1 };
        let round = |ready: &Ready<'_, R>| {
            let tasks = ready.pass.tasks.len();
            Round { tasks, threads: (effort(ready) / WORTH_SHARING).min(tasks).clamp(1, most) }
        };
        let work = |round: usize, task: usize| {
            let ready = &all[round];
            let totals = match &ready.pass.tasks {
                Tasks::Blocks(blocks) => ready.run(&blocks[task], memory),
                Tasks::Runs(runs) => {
                    ready.run(&self.blocks(&runs[task], ready.pass, memory), memory)
                }
            };
            _ = ready.parts.get(task).map(|part| part.set(totals));
        };
        let (rounds, mut times): (Vec<Round>, _) =
            (all.iter().map(round).collect(), vec![Instant::now()]);
        Team::new(&rounds).run(self.pool.as_ref(), &work, |_| times.push(Instant::now()));
        times.windows(2).map(|times| (times[1] - times[0]).as_secs_f64()).collect()
    }

    /// The same tile by tile. Each launch gets the share of the time that its tasks took.
    fn in_tiles<R: Real>(
        &self,
        all: &[Ready<'_, R>],
        tiling: &Tiling,
        memory: &Memory<R>,
    ) -> Vec<f64> {
        let (spent, started): (Vec<AtomicU64>, _) =
            (all.iter().map(|_| AtomicU64::new(1)).collect(), Instant::now());
        let work = |tile: usize, launch: usize, task: usize| {
            let (ready, started) = (&all[launch], Instant::now());
            ready.run(&self.blocks(&tiling.tasks[tile][task], ready.pass, memory), memory);
            spent[launch].fetch_add(started.elapsed().as_nanos() as u64, Ordering::Relaxed);
        };
        let relay = Relay::new(&tiling.ends, all.len());
        let is_ready = |launch: usize| match &all[launch].pass.work {
            Work::Transfer(transfer) => transfer.is_ready(),
            _ => true,
        };
        let join = || relay.join(&is_ready, &work);
        team::together(self.threads, self.pool.as_ref(), &|_| join(), join);
        let spent: Vec<f64> =
            spent.into_iter().map(|nanoseconds| nanoseconds.into_inner() as f64).collect();
        let scale = started.elapsed().as_secs_f64() / spent.iter().sum::<f64>();
        spent.iter().map(|share| share * scale).collect()
    }

    pub fn run<R: Real>(
        &self,
        batch: &Batch,
        tiled: &[Tiled],
        passes: &[Compiled<R>],
        memory: &Memory<R>,
        parities: &mut [bool],
    ) -> Vec<Done> {
        let prepare = |(pass, uniforms): (usize, &[f64])| {
            let pass: &Compiled<R> = &passes[pass];
            let launch = match &pass.work {
                Work::Kernel { plans, .. } => {
                    Some(Launch::new(memory, plans, uniforms, parities, self.level))
                }
                _ => None,
            };
            pass.collides().into_iter().for_each(|law| parities[law] ^= true);
            let parts = pass.reductions().next().map_or(0, |_| pass.tasks.len());
            Ready { pass, launch, parts: vec![OnceLock::new(); parts] }
        };
        let all: Vec<Ready<'_, R>> = batch.launches().map(prepare).collect();
        let mut seconds = Vec::new();
        for Tiled { launches, tiling } in tiled {
            seconds.extend(self.in_turn(&all[seconds.len()..launches.start], memory));
            seconds.extend(self.in_tiles(&all[launches.clone()], tiling, memory));
        }
        seconds.extend(self.in_turn(&all[seconds.len()..], memory));
        all.iter()
            .zip(seconds)
            .map(|(ready, seconds)| Done { totals: ready.totals(), seconds })
            .collect()
    }
}
