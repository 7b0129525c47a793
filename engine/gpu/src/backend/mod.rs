//! A graphics adapter as a [`Backend`].

mod fusion;
mod gather;
mod launch;
mod packing;

use std::ops::{Range, RangeFrom};
use std::sync::Arc;
use std::time::Instant;

use piola_base::{Error, Result};
use piola_compute::Total;
use piola_compute::backend::{
    self, Backend, Batch, Buffer, Cost, Declaration, Excerpt, Kernel, Layout, Reading, Reduction,
    Sums,
};
use piola_geometry::LANES;

use self::fusion::{Access, Fusion};
use self::gather::Gather;
use self::packing::Packing;
use crate::device::Device;
use crate::heap::{Array, Heap, Word};
use crate::pipeline::Pipeline;
use crate::printer::{Printer, Storage, Table};
use crate::queue::Queue;
use crate::shader::Shader;
use crate::timer::Timer;
use crate::transfer::Transfer;

/// The numbers that the results of all reductions may take. They come back in one copy.
const RESULT_WORDS: u64 = 1 << 12;

/// The numbers that may be written before the host waits for the device to take them.
const MOST_UNWRITTEN: usize = 1 << 20;

/// A chunk as `lattice.wgsl` reads it.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct ChunkRecord {
    flags: u32,
    neighbours: [u32; 6],
    below: [u32; 3],
    first_cell: [i32; 3],
}

enum Work {
    Kernel(Box<Kernel>),
    Gather(Gather),
    /// This needs no pipeline.
    Halos(Arc<backend::Transfer>),
}

struct Compiled {
    work: Work,
    elements: Range<usize>,
    /// What it touches, if it can share a dispatch.
    accesses: Option<Vec<Access>>,
    pipeline: usize,
    /// The number of its array of results, and its words there.
    results: (usize, Range<usize>),
    /// The bytes that one launch moves.
    traffic: u64,
    cost: Cost,
}

impl Compiled {
    fn new(name: &str, work: Work, elements: Range<usize>) -> Compiled {
        let (accesses, cost) = (work.accesses(), Cost::new(name));
        Compiled { work, elements, accesses, pipeline: 0, results: (0, 0..0), traffic: 0, cost }
    }
}

/// The results of some passes' reductions, and the host's copy if that is current.
struct Results {
    array: Array,
    used: u64,
    copy: Option<Vec<f64>>,
}

pub(crate) struct Gpu {
    device: Device,
    layout: Arc<Layout>,
    heap: Heap,
    queue: Queue,
    chunks: Array,
    storage: Storage,
    parities: Vec<bool>,
    pipelines: Vec<Pipeline>,
    passes: Vec<Compiled>,
    results: Vec<Results>,
    packing: Packing,
    fusion: Fusion,
    /// The numbers that were written since the last wait.
    unwritten: usize,
}

impl Gpu {
    pub fn new(device: Device, layout: Arc<Layout>) -> Result<Gpu> {
        let shared =
            (32 * layout.links.len() + layout.lattice.capacity()) * device.precision.bytes();
        let mut heap = Heap::new(&device, shared.max(4 << 20) as u64);
        let record = |(k, chunk): (usize, &piola_geometry::Chunk)| ChunkRecord {
            flags: u32::from(chunk.mask) | u32::from(layout.near_surface[k]) << LANES,
            neighbours: chunk.neighbours,
            below: layout.below[k],
            first_cell: (chunk.first - layout.lattice.origin()).into(),
        };
        let mut records: Vec<ChunkRecord> =
            layout.lattice.chunks().iter().enumerate().map(record).collect();
        layout
            .owned()
            .iter()
            .cloned()
            .flatten()
            .for_each(|k| records[k as usize].flags |= 2 << LANES);
        let chunks = heap.indices(&device, bytemuck::cast_slice(&records))?;
        let links = heap.indices(&device, layout.links.as_flattened())?;
        let diagonals = heap.indices(&device, layout.lattice.diagonals().as_flattened())?;
        let storage =
            Storage { links, diagonals, fields: Vec::new(), indices: Vec::new(), laws: Vec::new() };
        let (queue, parities, pipelines, passes, results) =
            (Queue::new(&device), Vec::new(), Vec::new(), Vec::new(), Vec::new());
        Ok(Gpu {
            device,
            layout,
            heap,
            queue,
            chunks,
            storage,
            parities,
            pipelines,
            passes,
            results,
            packing: Packing::default(),
            fusion: Fusion::default(),
            unwritten: 0,
        })
    }

    fn table(&mut self, length: usize, rows: usize) -> Result<Table> {
        Ok(Table {
            array: self.heap.allocate_rows(&self.device, Word::Real, length as u64, rows as u64)?,
            rows,
        })
    }

    fn shader(&self, elements: Range<usize>) -> Shader {
        Shader::new(self.device.precision, &self.layout, &self.chunks, elements)
    }

    fn compile(
        &mut self,
        shader: &Shader,
        text: String,
        values: usize,
        reductions: usize,
    ) -> Result<Pipeline> {
        if let Some(folder) = std::env::var_os("PIOLA_SHADER_DIR") {
            let path = std::path::Path::new(&folder)
                .join(format!("pass_{:03}.wgsl", self.pipelines.len()));
            std::fs::write(&path, &text).map_err(|e| {
                Error::input(
                    format!("cannot write {}: {e}", path.display()),
                    "check PIOLA_SHADER_DIR",
                )
            })?;
        }
        let window = (values.max(1) * self.device.precision.bytes()) as u64;
        Pipeline::new(
            &self.device,
            &self.heap,
            shader,
            text,
            (&self.queue.launches, window, self.storage.laws.len()),
            reductions,
        )
    }

    /// Adds the arrays of a kernel's reductions to its shader, and returns where their results lie.
    fn add_reductions(
        &mut self,
        kinds: &[Reduction],
        shader: &mut Shader,
    ) -> Result<(usize, Range<usize>)> {
        let (partials, words) =
            (kinds.len() as u64 * u64::from(shader.groups()), 3 * kinds.len() as u64);
        if self.results.last().is_none_or(|last| last.used + words > last.array.length) {
            let array = self.heap.allocate(
                &self.device,
                Word::Real,
                RESULT_WORDS
                    .min(self.device.binding_bytes / 32)
                    .max(words)
                    .next_multiple_of(LANES as u64),
            )?;
            self.results.push(Results { array, used: 0, copy: None });
        }
        let number = self.results.len() - 1;
        let (first, mut own) = (self.results[number].used, self.results[number].array.clone());
        own.segments[0].start += first;
        self.results[number].used += words;
        let is_max: Vec<u32> =
            kinds.iter().map(|&kind| u32::from(kind == Reduction::Max)).collect();
        shader.array("results", &own);
        shader.array("is_max", &self.heap.indices(&self.device, &is_max)?);
        shader.array("partial_values", &self.heap.allocate(&self.device, Word::Real, partials)?);
        shader.array("partial_elements", &self.heap.allocate(&self.device, Word::Index, partials)?);
        shader.include(piola_shaders::REDUCE);
        Ok((number, first as usize..(first + words) as usize))
    }

    /// The body of an entry point for the pass of this number. `launched` counts the values of a launch.
    fn body(
        &self,
        pass: usize,
        work: &Work,
        shader: &mut Shader,
        launched: &mut RangeFrom<usize>,
    ) -> String {
        match work {
            Work::Kernel(kernel) => {
                Printer::body(kernel, &self.layout.lattice, shader, &self.storage, launched)
            }
            Work::Gather(gather) => gather.body(pass, shader, &self.storage),
            Work::Halos(_) => String::new(),
        }
    }

    fn add_kernel(&mut self, kernel: Box<Kernel>) -> Result {
        let elements = kernel.range.clone().unwrap_or(0..self.layout.lattice.capacity());
        let live = if kernel.range.is_some() { "true" } else { "is_own(element)" };
        let (numbers, reductions) = (kernel.numbers_moved(&self.layout), kernel.reductions.clone());
        let pass = Compiled::new(&kernel.name.clone(), Work::Kernel(kernel), elements);
        self.add_pass(pass, live, &reductions, numbers)
    }

    fn add_gather(&mut self, sums: Sums) -> Result {
        let [from, to] = [sums.from, sums.to].map(|id| self.storage.fields[id].rows);
        let numbers =
            sums.elements.len() * (1 + from) + sums.weights.len() + sums.starts.len() * (1 + to);
        let work = Work::Gather(self.upload_gather(&sums)?);
        self.add_pass(
            Compiled::new(&sums.name, work, 0..sums.starts.len() - 1),
            "true",
            &[],
            numbers,
        )
    }

    /// Compiles a pass that moves so many numbers, for the elements that are `live`.
    fn add_pass(
        &mut self,
        mut pass: Compiled,
        live: &str,
        reductions: &[Reduction],
        numbers: usize,
    ) -> Result {
        let (mut shader, mut launched) =
            (self.shader(pass.elements.clone()), self.storage.laws.len()..);
        if !reductions.is_empty() {
            pass.results = self.add_reductions(reductions, &mut shader)?;
        }
        let body = self.body(self.passes.len(), &pass.work, &mut shader, &mut launched);
        let pipeline =
            self.compile(&shader, shader.finish(live, &body), launched.start, reductions.len())?;
        pass.pipeline = self.add_pipeline(pipeline);
        pass.traffic = (numbers * self.device.precision.bytes()) as u64;
        self.passes.push(pass);
        Ok(())
    }

    fn add_pipeline(&mut self, pipeline: Pipeline) -> usize {
        self.pipelines.push(pipeline);
        self.pipelines.len() - 1
    }

    fn read_array(&mut self, array: &Array, rows: usize, take: &mut dyn FnMut(&[f64])) -> Result {
        let transfers =
            self.queue.copy(&self.device, &self.pipelines, self.heap.ranges(&self.device, array));
        receive(transfers, &self.device, rows, take)
    }
}

/// Hands over the numbers of some copies in whole chunks. The device makes each further copy while
/// the host takes the one before.
fn receive(
    transfers: impl Iterator<Item = Transfer>,
    device: &Device,
    rows: usize,
    take: &mut dyn FnMut(&[f64]),
) -> Result {
    let (mut transfers, mut held) = (transfers.peekable(), Vec::new());
    while let Some(transfer) = transfers.next() {
        transfers.peek();
        transfer.finish(device, |bytes| held.extend(device.precision.decode(bytes)))?;
        let whole = held.len() - held.len() % (LANES * rows.max(1));
        take(&held[..whole]);
        held.drain(..whole);
    }
    device.status()
}

impl Storage {
    fn table(&self, buffer: Buffer) -> &Table {
        match buffer {
            Buffer::Field(id) => &self.fields[id],
            Buffer::Law(id) => &self.laws[id],
        }
    }
}

impl Backend for Gpu {
    fn name(&self) -> &'static str {
        "gpu"
    }

    fn counts_from_origin(&self) -> bool {
        true
    }

    fn describe(&self) -> String {
        format!(
            "{}{}",
            self.device.name,
            if self.device.is_hardware { "" } else { ", in software" }
        )
    }

    fn declare(&mut self, declaration: Declaration) -> Result {
        match declaration {
            Declaration::Field { length, rows, .. } => {
                self.table(length, rows).map(|table| self.storage.fields.push(table))
            }
            Declaration::Index(elements) => self
                .heap
                .indices(&self.device, &elements)
                .map(|array| self.storage.indices.push(array)),
            Declaration::Law(rows) => {
                self.parities.push(false);
                self.table(2 * self.layout.entries * LANES, rows)
                    .map(|table| self.storage.laws.push(table))
            }
            Declaration::Kernel(kernel) => self.add_kernel(kernel),
            Declaration::Gather(sums) => self.add_gather(sums),
            Declaration::Transfer(halos) => {
                self.passes.push(Compiled::new(
                    backend::Transfer::NAME,
                    Work::Halos(halos.into()),
                    0..0,
                ));
                Ok(())
            }
            _ => Err(Error::run("the GPU back end is older than the engine", "update it")),
        }
    }

    fn run(&mut self, batch: &Batch) -> Result {
        self.launch_all(batch)
    }

    fn wait(&mut self) -> Result {
        self.unwritten = 0;
        self.queue.finish(&self.device, &self.pipelines)
    }

    fn totals(&mut self, pass: usize) -> Result<Vec<Total>> {
        let (number, words) = self.passes[pass].results.clone();
        if words.is_empty() {
            return Ok(Vec::new());
        }
        if self.results[number].copy.is_none() {
            let mut copy = Vec::new();
            self.read_array(&self.results[number].array.clone(), 1, &mut |values| {
                copy.extend(values)
            })?;
            self.results[number].copy = Some(copy);
        }
        let results =
            self.results[number].copy.iter().flat_map(|copy| copy[words.clone()].chunks(3));
        Ok(results
            .map(|result| Total::new(result[0], (result[1] as u32) << 16 | result[2] as u32))
            .collect())
    }

    fn parities(&mut self) -> &mut [bool] {
        &mut self.parities
    }

    fn read(&mut self, buffer: Buffer, take: &mut dyn FnMut(&[f64])) -> Result {
        let Table { array, rows } = self.storage.table(buffer).clone();
        self.read_array(&array, rows, take)
    }

    fn read_later(&mut self, buffer: Buffer) -> Result<Reading> {
        let (&Table { ref array, rows }, device) =
            (self.storage.table(buffer), self.device.clone());
        let transfers: Vec<Transfer> =
            self.queue.copy(&device, &self.pipelines, self.heap.ranges(&device, array)).collect();
        device.status()?;
        Ok(Box::new(move |take| receive(transfers.into_iter(), &device, rows, take)))
    }

    fn write(&mut self, buffer: Buffer, first: usize, values: &[f64]) -> Result {
        self.queue.flush(&self.device, &self.pipelines);
        // The driver holds a copy of each write until the next submission is done.
        self.unwritten += values.len();
        if self.unwritten > MOST_UNWRITTEN {
            self.wait()?;
        }
        self.heap.write(
            &self.device,
            &self.storage.table(buffer).array,
            first as u64,
            &self.device.precision.encode(values),
        );
        self.device.status()
    }

    fn read_excerpt(&mut self, excerpt: &Excerpt) -> Result<Vec<f64>> {
        let mut bytes = vec![0; excerpt.count() * self.device.precision.bytes()];
        self.pack_excerpt(excerpt, &mut bytes)?;
        Ok(self.device.precision.decode(&bytes))
    }

    fn write_excerpt(&mut self, excerpt: &Excerpt, values: &[f64]) -> Result {
        self.unpack_excerpt(excerpt, &self.device.precision.encode(values))
    }

    fn pack(&mut self, excerpt: &Excerpt, bytes: &mut [u8]) -> Result {
        self.pack_excerpt(excerpt, bytes)
    }

    fn unpack(&mut self, excerpt: &Excerpt, bytes: &[u8]) -> Result {
        self.unpack_excerpt(excerpt, bytes)
    }

    fn release(&mut self, buffer: Buffer) {
        // A fault stays with the device, and the next call returns it.
        _ = self.wait();
        self.heap.release(&self.storage.table(buffer).array);
    }

    fn bytes(&self) -> usize {
        self.heap.bytes() as usize
    }

    fn time_passes(&mut self) {
        // A fault stays with the device.
        _ = self.wait();
        self.queue.timer = Timer::new(&self.device);
    }

    fn costs(&self) -> Vec<Cost> {
        let timed = |pass: &Compiled| {
            let (mut cost, timer) = (pass.cost.clone(), self.queue.timer.as_ref());
            cost.seconds = timer
                .filter(|_| !matches!(pass.work, Work::Halos(_)))
                .and_then(|it| it.seconds.get(pass.pipeline))
                .copied();
            cost
        };
        self.passes.iter().map(timed).collect()
    }

    fn sweep_seconds(&mut self, numbers: usize) -> Result<f64> {
        const ROWS: usize = 8;
        const ROUNDS: u32 = 8;
        self.wait()?;
        let elements = (numbers / ROWS).next_multiple_of(LANES);
        let (table, mut shader) = (self.table(elements, ROWS)?, self.shader(0..elements));
        shader.rows("swept", &table.array, ROWS);
        shader.include(piola_shaders::SWEEP);
        let sweep = [self.compile(
            &shader,
            shader.finish("true", "    if live { sweep(element); }"),
            0,
            0,
        )?];
        let mut best = f64::INFINITY;
        // The first round waits for the shader.
        for _ in 0..4 {
            let started = Instant::now();
            (0..ROUNDS).try_for_each(|_| self.queue.push(&self.device, &sweep, 0, &[0; 8], 0))?;
            self.queue.finish(&self.device, &sweep)?;
            best = best.min(started.elapsed().as_secs_f64() / f64::from(ROUNDS));
        }
        self.heap.release(&table.array);
        Ok(best)
    }
}
