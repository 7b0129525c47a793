//! The processor as a [`Backend`].

use std::sync::Arc;
use std::time::Instant;

use fearless_simd::Level;
use piola_core::backend::{Backend, Batch, Buffer, Cost, Declaration, Layout, Reduction, Sums};
use piola_core::{Error, Result, Total};
use piola_geometry::LANES;
use rayon::prelude::*;

use crate::kernels::{self, Launch, Memory, Storage};
use crate::plan::Plan;
use crate::real::Real;
use crate::tasks::{self, Task};

/// Below this many vector operations, waking another thread costs more than it saves.
const WORTH_SHARING: usize = 12_000;

enum Work<R> {
    Kernel { plans: Box<[Plan]>, tasks: Arc<[Task]>, effort: usize },
    Gather { sums: Sums, weights: Vec<R> },
}

struct Compiled<R> {
    work: Work<R>,
    totals: Vec<Total>,
    cost: Cost,
}

pub(crate) struct Cpu<R> {
    memory: Memory<R>,
    node_tasks: Arc<[Task]>,
    passes: Vec<Compiled<R>>,
    pool: Option<Arc<rayon::ThreadPool>>,
    level: Level,
}

impl<R: Real> Cpu<R> {
    pub fn new(layout: Arc<Layout>, threads: Option<usize>) -> Result<Cpu<R>> {
        let pool = threads.map(|count| rayon::ThreadPoolBuilder::new().num_threads(count).build());
        let pool = pool
            .transpose()
            .map_err(|e| Error::run(format!("cannot start threads: {e}"), "ask for fewer"))?;
        let node_tasks = tasks::over_nodes(&layout).into();
        Ok(Cpu {
            memory: Memory::new(layout),
            node_tasks,
            passes: Vec::new(),
            pool: pool.map(Arc::new),
            level: Level::new(),
        })
    }

    fn threads(&self) -> usize {
        self.pool
            .as_ref()
            .map_or_else(rayon::current_num_threads, |pool| pool.current_num_threads())
    }

    fn add_pass(&mut self, name: String, work: Work<R>) {
        let cost = Cost::new(&name);
        self.passes.push(Compiled { work, totals: Vec::new(), cost });
    }

    fn launch(&mut self, pass: usize, uniforms: &[f64], threaded: bool) {
        let (started, compiled) = (Instant::now(), &mut self.passes[pass]);
        match &compiled.work {
            Work::Kernel { plans, tasks, effort } => {
                let launch = Launch::new(&self.memory, plans, uniforms, self.level);
                let kinds: Vec<Reduction> =
                    plans[0].reductions.iter().map(|reduction| reduction.0).collect();
                let parts: Vec<Vec<Total>> = match threaded && *effort > WORTH_SHARING {
                    true => tasks.par_iter().with_max_len(1).map(|task| launch.run(task)).collect(),
                    false => tasks.iter().map(|task| launch.run(task)).collect(),
                };
                let total = |(k, kind): (usize, &Reduction)| {
                    parts.iter().fold(kind.identity(), |total, part| kind.combine(total, part[k]))
                };
                compiled.totals = kinds.iter().enumerate().map(total).collect();
                if let (Some(law), Some(_)) = (plans[0].streamed, &plans[0].collision) {
                    self.memory.parities[law] ^= true;
                }
            }
            Work::Gather { sums, weights } => {
                let shared = threaded && weights.len() > WORTH_SHARING;
                kernels::gather(&mut self.memory.fields, sums, weights, shared);
            }
        }
        compiled.cost.launches += 1;
        *compiled.cost.seconds.get_or_insert(0.0) += started.elapsed().as_secs_f64();
    }
}

impl<R: Real> Backend for Cpu<R> {
    fn name(&self) -> &'static str {
        "cpu"
    }

    fn describe(&self) -> String {
        let threads = self.threads();
        format!(
            "{threads} thread{} with {}",
            if threads == 1 { "" } else { "s" },
            kernels::vector_name(self.level)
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
                self.memory.parities.push(false);
            }
            Declaration::Kernel(kernel) => {
                let programs = [&kernel.general].into_iter().chain(&kernel.interior);
                let plans: Box<[Plan]> = programs
                    .map(|program| Plan::new(&kernel, program, &self.memory.layout.lattice))
                    .collect();
                let tasks = kernel
                    .range
                    .clone()
                    .map_or(self.node_tasks.clone(), |range| tasks::over_list(range).into());
                let effort =
                    plans[0].effort() * tasks.iter().map(Vec::len).sum::<usize>() * tasks::CHUNKS;
                self.add_pass(kernel.name, Work::Kernel { plans, tasks, effort });
            }
            Declaration::Gather(mut sums) => {
                let weights =
                    std::mem::take(&mut sums.weights).into_iter().map(R::from_f64).collect();
                self.add_pass(sums.name.clone(), Work::Gather { sums, weights });
            }
            _ => return Err(Error::run("the CPU back end is older than the engine", "update it")),
        }
        Ok(())
    }

    fn run(&mut self, batch: &Batch) -> Result {
        let (threaded, pool) = (self.threads() > 1, self.pool.clone());
        let mut all =
            || batch.launches().for_each(|(pass, uniforms)| self.launch(pass, uniforms, threaded));
        // Entering the pool once for the batch keeps its threads awake between passes.
        match pool {
            _ if !threaded => all(),
            Some(pool) => pool.install(all),
            None => rayon::scope(|_| all()),
        }
        Ok(())
    }

    fn wait(&mut self) -> Result {
        Ok(())
    }

    fn totals(&mut self, pass: usize) -> Result<Vec<Total>> {
        Ok(self.passes[pass].totals.clone())
    }

    fn parities(&mut self) -> &mut [bool] {
        &mut self.memory.parities
    }

    fn read(&mut self, buffer: Buffer, take: &mut dyn FnMut(&[f64])) -> Result {
        let (storage, mut piece) = (self.memory.storage(buffer), Vec::new());
        let size = 512 * LANES * storage.rows.max(1);
        for values in storage.values().chunks(size) {
            piece.clear();
            piece.extend(values.iter().map(|value| value.to_f64()));
            take(&piece);
        }
        Ok(())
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
        let sweep = || crate::sweep::sweep_seconds(numbers * size_of::<R>());
        self.pool.as_ref().map_or_else(sweep, |pool| pool.install(sweep))
    }

    fn costs(&self) -> Vec<Cost> {
        self.passes.iter().map(|pass| pass.cost.clone()).collect()
    }
}
