//! The processor as a [`Backend`].

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use fearless_simd::Level;
use piola_core::backend::{
    Backend, Batch, Buffer, Cost, Declaration, Kernel, Layout, Reading, Reduction, Sums,
};
use piola_core::{Error, Result, Total};
use piola_geometry::LANES;

use crate::kernels::{self, Launch, Memory, Storage};
use crate::native::{self, Columns};
use crate::plan::Plan;
use crate::real::Real;
use crate::tasks::{self, Task};
use crate::team::{Round, Team};

/// The vector operations of a launch that are worth one more thread.
const WORTH_SHARING: usize = 4_000;
/// Those of a batch that are worth waking any.
const WORTH_WAKING: usize = 200_000;

/// The bytes from which memory is worth some time.
const LARGE: usize = 1 << 25;

/// The nodes that the outer cache holds, times the cube of the dimension, which their size goes with.
const CACHED_SIZE: usize = 1 << 20;

/// Set-up, which frees much memory, is over within so many batches. Syncs free a little too.
const SET_UP_BATCHES: u64 = 16;

enum Work<R> {
    Kernel { plans: Box<[Plan]>, collides: Option<usize> },
    Gather { sums: Sums, weights: Vec<R> },
}

struct Compiled<R> {
    work: Work<R>,
    tasks: Arc<[Task]>,
    effort: usize,
}

pub(crate) struct Cpu<R> {
    memory: Memory<R>,
    /// For each law, the parity of its next collision.
    parities: Vec<bool>,
    node_tasks: Arc<[Task]>,
    columns: Columns,
    passes: Vec<Compiled<R>>,
    totals: Vec<Vec<Total>>,
    costs: Vec<Cost>,
    threads: usize,
    pool: Option<rayon::ThreadPool>,
    level: Level,
    is_native: bool,
    batches: u64,
}

/// A launch of a batch.
struct Ready<'a, R> {
    pass: usize,
    launch: Option<Launch<'a, R>>,
    /// The reductions of each task, if there are any.
    parts: Vec<OnceLock<Vec<Total>>>,
}

impl<R: Real> Cpu<R> {
    pub fn new(layout: Arc<Layout>, threads: Option<usize>) -> Result<Cpu<R>> {
        let pool = threads
            .filter(|&count| count != 1)
            .map(|count| rayon::ThreadPoolBuilder::new().num_threads(count).build());
        let pool = pool
            .transpose()
            .map_err(|e| Error::run(format!("cannot start threads: {e}"), "ask for fewer"))?;
        let is_native = native::is_available::<R>();
        let is_large = layout.lattice.capacity() * layout.lattice.dim().pow(3) > CACHED_SIZE;
        Ok(Cpu {
            node_tasks: tasks::over_nodes(&layout, is_native && is_large).into(),
            columns: Columns::new(layout.clone()),
            memory: Memory::new(layout),
            parities: Vec::new(),
            passes: Vec::new(),
            totals: Vec::new(),
            costs: Vec::new(),
            threads: pool
                .as_ref()
                .map(rayon::ThreadPool::current_num_threads)
                .or(threads)
                .unwrap_or_else(rayon::current_num_threads),
            pool,
            level: Level::new(),
            batches: 0,
            is_native,
        })
    }

    fn add_pass(&mut self, name: &str, compiled: Compiled<R>) {
        self.passes.push(compiled);
        self.totals.push(Vec::new());
        self.costs.push(Cost::new(name));
    }

    fn add_kernel(&mut self, kernel: &Kernel) {
        let programs = [&kernel.general].into_iter().chain(&kernel.interior);
        let mut plans: Box<[Plan]> = programs
            .map(|program| Plan::new(kernel, program, &self.memory.layout.lattice))
            .collect();
        let tasks = kernel
            .range
            .clone()
            .map_or(self.node_tasks.clone(), |range| tasks::over_list(range).into());
        let effort = plans[0].effort() * tasks.iter().map(Vec::len).sum::<usize>() * tasks::CHUNKS;
        for (k, plan) in plans.iter_mut().enumerate().filter(|_| self.is_native) {
            native::compile(plan, kernel, k == 1, &self.memory, &mut self.columns);
        }
        let work = Work::Kernel { plans, collides: kernel.collides };
        self.add_pass(&kernel.name, Compiled { work, tasks, effort });
    }

    fn run_batch(&mut self, batch: &Batch) {
        let (memory, passes) = (&self.memory, &self.passes);
        let mut parities = self.parities.clone();
        let prepare = |(pass, uniforms): (usize, &[f64])| match &passes[pass].work {
            Work::Kernel { plans, collides } => {
                let launch = Launch::new(memory, plans, uniforms, &parities, self.level);
                collides.iter().for_each(|&law| parities[law] ^= true);
                let parts =
                    if plans[0].reductions.is_empty() { 0 } else { passes[pass].tasks.len() };
                Ready { pass, launch: Some(launch), parts: vec![OnceLock::new(); parts] }
            }
            Work::Gather { .. } => Ready { pass, launch: None, parts: Vec::new() },
        };
        let all: Vec<Ready<'_, R>> = batch.launches().map(prepare).collect();
        let effort: usize = all.iter().map(|ready| passes[ready.pass].effort).sum();
        let most = if effort > WORTH_WAKING { self.threads } else { 1 };

        let round = |ready: &Ready<'_, R>| {
            let Compiled { tasks, effort, .. } = &passes[ready.pass];
            Round {
                tasks: tasks.len(),
                threads: (effort / WORTH_SHARING).min(tasks.len()).clamp(1, most),
            }
        };
        let rounds: Vec<Round> = all.iter().map(round).collect();
        let work = |round: usize, task: usize| {
            let (Ready { launch, parts, .. }, pass) = (&all[round], &passes[all[round].pass]);
            if let Some(launch) = launch {
                let totals = launch.run(&pass.tasks[task]);
                _ = parts.get(task).map(|part| part.set(totals));
            } else if let Work::Gather { sums, weights } = &pass.work {
                kernels::gather(memory, sums, weights, &pass.tasks[task]);
            }
        };
        let (team, mut times) = (Team::new(&rounds), vec![Instant::now()]);
        team.run(self.pool.as_ref(), &work, |_| times.push(Instant::now()));
        for (Ready { pass, parts, .. }, times) in all.iter().zip(times.windows(2)) {
            if let Work::Kernel { plans, .. } = &self.passes[*pass].work {
                let total = |(k, &(kind, _)): (usize, &(Reduction, _))| {
                    let parts = parts.iter().filter_map(OnceLock::get);
                    parts.fold(kind.identity(), |total, part| kind.combine(total, part[k]))
                };
                self.totals[*pass] = plans[0].reductions.iter().enumerate().map(total).collect();
            }
            self.costs[*pass].launches += 1;
            *self.costs[*pass].seconds.get_or_insert(0.0) += (times[1] - times[0]).as_secs_f64();
        }
        self.parities = parities;
    }
}

impl<R: Real> Backend for Cpu<R> {
    fn name(&self) -> &'static str {
        "cpu"
    }

    fn describe(&self) -> String {
        let threads = self.threads;
        format!(
            "{threads} thread{} with {}",
            if threads == 1 { "" } else { "s" },
            if self.is_native { "AVX2" } else { kernels::vector_name(self.level) }
        )
    }

    fn declare(&mut self, declaration: Declaration) -> Result {
        match declaration {
            Declaration::Field { name, length, rows } => {
                self.memory.fields.push(Storage::new(&name, length, rows)?)
            }
            Declaration::Index(elements) => self.memory.indices.push(elements),
            Declaration::Law(rows) => {
                let length = 2 * self.memory.layout.entries * LANES;
                self.memory.laws.push(Storage::new("populations", length, rows)?);
                self.parities.push(false);
            }
            Declaration::Kernel(kernel) => self.add_kernel(&kernel),
            Declaration::Gather(mut sums) => {
                let weights =
                    std::mem::take(&mut sums.weights).into_iter().map(R::from_f64).collect();
                let (name, tasks) =
                    (sums.name.clone(), tasks::over_list(0..sums.starts.len() - 1).into());
                let effort =
                    sums.elements.len() * self.memory.fields[sums.to].rows + sums.starts.len();
                self.add_pass(
                    &name,
                    Compiled { work: Work::Gather { sums, weights }, tasks, effort },
                );
            }
            _ => return Err(Error::run("the CPU back end is older than the engine", "update it")),
        }
        Ok(())
    }

    fn run(&mut self, batch: &Batch) -> Result {
        if (self.batches < SET_UP_BATCHES || self.batches.is_multiple_of(SET_UP_BATCHES))
            && self.bytes() > LARGE
        {
            kernels::return_free_memory();
        }
        self.run_batch(batch);
        self.batches += 1;
        Ok(())
    }

    fn wait(&mut self) -> Result {
        Ok(())
    }

    fn totals(&mut self, pass: usize) -> Result<Vec<Total>> {
        Ok(self.totals[pass].clone())
    }

    fn parities(&mut self) -> &mut [bool] {
        &mut self.parities
    }

    fn read(&mut self, buffer: Buffer, take: &mut dyn FnMut(&[f64])) -> Result {
        let storage = self.memory.storage(buffer);
        let rows = storage.rows;
        in_pieces(storage.values(), rows, take);
        Ok(())
    }

    fn read_later(&mut self, buffer: Buffer) -> Result<Reading> {
        let storage = self.memory.storage(buffer);
        // Its own pages go back to the system at once, whichever thread frees it.
        let (rows, values) = (storage.rows, storage.values());
        let mut copy = Storage::new("a copy of results", values.len(), 1)?;
        copy.values().copy_from_slice(values);
        Ok(Box::new(move |take| {
            in_pieces(copy.values(), rows, take);
            Ok(())
        }))
    }

    fn write(&mut self, buffer: Buffer, first: usize, values: &[f64]) -> Result {
        let stored = &mut self.memory.storage(buffer).values()[first..];
        stored.iter_mut().zip(values).for_each(|(to, &from)| *to = R::from_f64(from));
        Ok(())
    }

    fn release(&mut self, buffer: Buffer) {
        *self.memory.storage(buffer) = Storage::empty();
    }

    fn bytes(&self) -> usize {
        let indices = self.memory.indices.iter().map(|index| size_of_val(&index[..]));
        self.memory.fields.iter().chain(&self.memory.laws).map(Storage::bytes).chain(indices).sum()
    }

    fn sweep_seconds(&mut self, numbers: usize) -> Result<f64> {
        let sweep = || crate::sweep::sweep_seconds(numbers * size_of::<R>(), self.threads);
        self.pool.as_ref().map_or_else(sweep, |pool| pool.install(sweep))
    }

    fn costs(&self) -> Vec<Cost> {
        self.costs.clone()
    }
}

fn in_pieces<R: Real>(values: &[R], rows: usize, take: &mut dyn FnMut(&[f64])) {
    let mut piece = Vec::new();
    for values in values.chunks(512 * LANES * rows.max(1)) {
        piece.clear();
        piece.extend(values.iter().map(|value| value.to_f64()));
        take(&piece);
    }
}
