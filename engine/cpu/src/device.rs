//! The processor as a [`Backend`].

use std::collections::BTreeSet;
use std::sync::Arc;

use fearless_simd::Level;
use piola_base::{Error, Result};
use piola_compute::Total;
use piola_compute::backend::{
    Backend, Batch, Buffer, Cost, Declaration, Excerpt, Layout, Reading, Transfer,
};
use piola_geometry::LANES;

use crate::batch::Runner;
use crate::contract;
use crate::cycles::Cycles;
use crate::jit::{self, Columns};
use crate::kernels::{self, Memory, Storage};
use crate::pass::{Compiled, Tasks};
use crate::real::Real;
use crate::relay::ABREAST;

/// The bytes from which memory is worth some time.
const LARGE: usize = 1 << 25;

/// The nodes that the outer cache holds, times the cube of the dimension, which their size goes with.
const CACHED_SIZE: usize = 1 << 20;

/// The bytes of populations in a tile, for each thread that works on it.
const TILE: usize = 5 << 19;

/// A body of fewer tiles stays in cache as it is.
const LEAST_TILES: usize = 10;

/// Set-up is over within so many batches. Later, only one with several cycles gives memory back.
const FIRST_BATCHES: u64 = 16;

pub(crate) struct Cpu<R> {
    memory: Memory<R>,
    /// For each law, the parity of its next collision.
    parities: Vec<bool>,
    is_large: bool,
    node_tasks: Tasks,
    columns: Columns,
    passes: Vec<Compiled<R>>,
    /// The buffers that each pass uses.
    used: Vec<Vec<Buffer>>,
    released: Vec<Buffer>,
    /// The fields that hold populations.
    streamed: BTreeSet<usize>,
    cycles: Cycles,
    /// The bytes of populations in a tile, or 0 for no tiles. `PIOLA_TILE` can give them.
    tile_bytes: usize,
    totals: Vec<Vec<Total>>,
    costs: Vec<Cost>,
    runner: Runner,
    batches: u64,
}

impl<R: Real> Cpu<R> {
    pub fn new(layout: Arc<Layout>, threads: Option<usize>) -> Result<Cpu<R>> {
        let pool = threads
            .filter(|&count| count != 1)
            .map(|count| rayon::ThreadPoolBuilder::new().num_threads(count).build());
        let pool = pool
            .transpose()
            .map_err(|e| Error::run(format!("cannot start threads: {e}"), "ask for fewer"))?;
        let threads = pool
            .as_ref()
            .map(rayon::ThreadPool::current_num_threads)
            .or(threads)
            .unwrap_or_else(rayon::current_num_threads);
        let is_large = layout.lattice.capacity() * layout.lattice.dim().pow(3) > CACHED_SIZE;
        kernels::suit_heaps(is_large);
        let given = std::env::var("PIOLA_TILE").ok().and_then(|bytes| bytes.parse().ok());
        Ok(Cpu {
            is_large,
            node_tasks: Tasks::new(None, &layout, is_large),
            columns: Columns::new(layout.clone()),
            memory: Memory::new(layout),
            parities: Vec::new(),
            passes: Vec::new(),
            used: Vec::new(),
            released: Vec::new(),
            streamed: BTreeSet::new(),
            cycles: Cycles::default(),
            tile_bytes: given.unwrap_or(TILE * threads.div_ceil(ABREAST)),
            totals: Vec::new(),
            costs: Vec::new(),
            runner: Runner {
                threads,
                pool,
                level: Level::new(),
                is_native: jit::is_available::<R>(),
            },
            batches: 0,
        })
    }

    fn add_pass(&mut self, name: &str, used: Vec<Buffer>, compiled: Compiled<R>) {
        if let Some(Buffer::Field(id)) = compiled.streams() {
            self.streamed.insert(id);
        }
        self.used.push(used);
        self.passes.push(compiled);
        self.totals.push(Vec::new());
        self.costs.push(Cost::new(name));
    }

    fn check(&self, excerpt: &Excerpt) -> Result<Buffer> {
        contract::excerpt(excerpt, &self.memory).ok_or_else(|| unsound(Transfer::NAME))
    }

    /// The chunks of a tile, if the body needs tiles.
    fn tile_size(&self) -> Option<usize> {
        let fields = self.streamed.iter().map(|&id| &self.memory.fields[id]);
        let populations = self.memory.laws.iter().chain(fields).map(Storage::bytes);
        let tiles = populations.sum::<usize>().checked_div(self.tile_bytes)?;
        (tiles >= LEAST_TILES).then(|| self.memory.layout.lattice.chunks().len().div_ceil(tiles))
    }
}

impl<R: Real> Backend for Cpu<R> {
    fn name(&self) -> &'static str {
        "cpu"
    }

    fn counts_from_origin(&self) -> bool {
        true
    }

    fn describe(&self) -> String {
        let Runner { threads, level, is_native, .. } = self.runner;
        format!(
            "{threads} thread{} with {}",
            if threads == 1 { "" } else { "s" },
            if is_native && cfg!(target_arch = "x86_64") && !jit::is_wide() {
                "AVX2"
            } else {
                kernels::vector_name(level)
            }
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
            Declaration::Kernel(kernel) => {
                let used =
                    contract::kernel(&kernel, &self.memory).ok_or_else(|| unsound(&kernel.name))?;
                let of_list = |range| Tasks::new(Some(range), &self.memory.layout, self.is_large);
                let tasks = kernel.range.as_ref().map_or(self.node_tasks.clone(), of_list);
                let compiled =
                    Compiled::kernel(&kernel, tasks, &self.memory, self.runner.is_native);
                self.add_pass(&kernel.name, used, compiled);
            }
            Declaration::Gather(sums) => {
                let used =
                    contract::gather(&sums, &self.memory).ok_or_else(|| unsound(&sums.name))?;
                self.add_pass(
                    &sums.name.clone(),
                    used,
                    Compiled::gather(sums, &self.memory, self.is_large),
                );
            }
            Declaration::Transfer(transfer) => {
                let used = transfer.excerpts().map(|it| self.check(it)).collect::<Result<_>>()?;
                self.add_pass(Transfer::NAME, used, Compiled::transfer(transfer, &self.memory));
            }
            _ => return Err(Error::run("the CPU back end is older than the engine", "update it")),
        }
        Ok(())
    }

    fn run(&mut self, batch: &Batch) -> Result {
        for (pass, _) in batch.launches() {
            let used = self.used.get(pass).ok_or_else(|| unsound("unknown"))?;
            if self.released.iter().any(|buffer| used.contains(buffer)) {
                return Err(unsound(&self.costs[pass].name));
            }
            self.passes[pass].prepare(&self.memory, &mut self.columns);
        }
        let tiled = self.tile_size().map_or(Vec::new(), |size| {
            self.cycles.find(batch, &self.passes, &self.memory, size, self.runner.threads)
        });
        // Set-up frees much memory, and so does finding tiles. Syncs free a little too.
        if self.bytes() > LARGE && (self.batches < FIRST_BATCHES || batch.cuts().len() > 2) {
            kernels::return_free_memory();
        }
        self.batches += 1;
        let done = self.runner.run(batch, &tiled, &self.passes, &self.memory, &mut self.parities);
        for (k, ((pass, _), done)) in batch.launches().zip(done).enumerate() {
            self.totals[pass] = done.totals;
            let cost = &mut self.costs[pass];
            cost.launches += 1;
            cost.compiled += u64::from(self.passes[pass].is_native());
            cost.tiled += u64::from(tiled.iter().any(|part| part.launches.contains(&k)));
            *cost.seconds.get_or_insert(0.0) += done.seconds;
        }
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
        // A large copy has pages of its own, which go back to the system at once whichever thread frees it.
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

    fn read_excerpt(&mut self, excerpt: &Excerpt) -> Result<Vec<f64>> {
        let storage = self.memory.storage(self.check(excerpt)?);
        let (rows, stored, mut values) =
            (storage.rows, storage.values(), Vec::with_capacity(excerpt.count()));
        excerpt.addresses(rows).for_each(|at| values.push(stored[at].to_f64()));
        Ok(values)
    }

    fn write_excerpt(&mut self, excerpt: &Excerpt, values: &[f64]) -> Result {
        let storage = self.memory.storage(self.check(excerpt)?);
        let (rows, stored) = (storage.rows, storage.values());
        excerpt.addresses(rows).enumerate().for_each(|(k, at)| stored[at] = R::from_f64(values[k]));
        Ok(())
    }

    fn pack(&mut self, excerpt: &Excerpt, bytes: &mut [u8]) -> Result {
        self.check(excerpt).map(|_| kernels::pack(&self.memory, excerpt, bytes))
    }

    fn unpack(&mut self, excerpt: &Excerpt, bytes: &[u8]) -> Result {
        self.check(excerpt).map(|_| kernels::unpack(&self.memory, excerpt, bytes))
    }

    fn release(&mut self, buffer: Buffer) {
        *self.memory.storage(buffer) = Storage::empty();
        self.released.push(buffer);
    }

    fn bytes(&self) -> usize {
        let indices = self.memory.indices.iter().map(|index| size_of_val(&index[..]));
        self.memory.fields.iter().chain(&self.memory.laws).map(Storage::bytes).chain(indices).sum()
    }

    fn sweep_seconds(&mut self, numbers: usize) -> Result<f64> {
        let sweep = || crate::sweep::sweep_seconds(numbers * size_of::<R>(), self.runner.threads);
        self.runner.pool.as_ref().map_or_else(sweep, |pool| pool.install(sweep))
    }

    fn costs(&self) -> Vec<Cost> {
        self.costs.clone()
    }
}

fn unsound(pass: &str) -> Error {
    Error::input(
        format!(
            "the pass `{pass}` would race, or use storage that is not there or has been released"
        ),
        "correct the program that drives the back end",
    )
}

fn in_pieces<R: Real>(values: &[R], rows: usize, take: &mut dyn FnMut(&[f64])) {
    let mut piece = Vec::new();
    for values in values.chunks(512 * LANES * rows.max(1)) {
        piece.clear();
        piece.extend(values.iter().map(|value| value.to_f64()));
        take(&piece);
    }
}
