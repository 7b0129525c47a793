//! Cutting the elements of a pass into blocks, and blocks into tasks for threads.

use std::ops::Range;

use piola_compute::backend::Layout;
use piola_geometry::{LANES, NO_CHUNK};

/// The chunks in a block.
pub(crate) const CHUNKS: usize = 8;

/// The elements in a block.
pub(crate) const WIDTH: usize = CHUNKS * LANES;

/// Chunks that go through a tape together.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    chunks: [u32; CHUNKS + 1],
    /// For each chunk, one bit for each lane that holds an element.
    pub masks: [u8; CHUNKS],
    count: u8,
    /// Whether all its nodes are far from the surface.
    pub interior: bool,
}

impl Block {
    fn new(interior: bool) -> Block {
        Block { chunks: [NO_CHUNK; CHUNKS + 1], masks: [0; CHUNKS], count: 0, interior }
    }

    /// The chunks, followed by [`NO_CHUNK`].
    #[inline(always)]
    pub fn terminated(&self) -> &[u32] {
        &self.chunks
    }

    #[inline(always)]
    pub fn chunks(&self) -> &[u32] {
        &self.chunks[..usize::from(self.count).min(CHUNKS)]
    }

    /// Adds a chunk, and moves the block to `done` if it is then full.
    fn push(&mut self, chunk: usize, mask: u8, done: &mut Vec<Block>) {
        (self.chunks[usize::from(self.count)], self.masks[usize::from(self.count)]) =
            (chunk as u32, mask);
        self.count += 1;
        if usize::from(self.count) == CHUNKS {
            self.close(done);
        }
    }

    fn close(&mut self, done: &mut Vec<Block>) {
        if self.count > 0 {
            done.push(std::mem::replace(self, Block::new(self.interior)));
        }
    }
}

/// Blocks that one thread takes in order.
pub(crate) type Task = Vec<Block>;

/// The same as ranges of chunks, which take far less memory.
pub(crate) type Runs = Vec<Range<u32>>;

/// The tasks of a tile for each thread. More even out the threads, and fewer stream for longer.
const TASKS_A_THREAD: usize = 3;

/// Enough tasks to share out evenly, each long enough to stream from memory.
fn chunks_per_task(chunks: usize) -> usize {
    (chunks / 16).clamp(2 * CHUNKS, 2048).next_multiple_of(CHUNKS)
}

/// Cuts runs into tasks of at least `length` chunks, in part of a list or among the nodes. Chunks of
/// nodes that share storage along the lane axis share a task.
fn cut(runs: Runs, length: usize, range: Option<&Range<usize>>, layout: &Layout) -> Vec<Runs> {
    let may_cut = |&chunk: &u32| range.is_some() || layout.starts_afresh(chunk as usize);
    let (mut tasks, mut task, mut filled) = (Vec::new(), Runs::new(), 0);
    for Range { mut start, end } in runs {
        while start < end {
            let full = start.saturating_add((length - filled) as u32);
            let stop = (full..end).find(may_cut).unwrap_or(end);
            task.push(start..stop);
            (filled, start) = (filled + (stop - start) as usize, stop);
            if filled >= length {
                tasks.push(std::mem::take(&mut task));
                filled = 0;
            }
        }
    }
    tasks.extend((filled > 0).then_some(task));
    tasks
}

/// The tasks, at least one, for the runs of a tile. Two threads keep busy with a tile each.
pub(crate) fn share(
    runs: Runs,
    threads: usize,
    range: Option<&Range<usize>>,
    layout: &Layout,
) -> Vec<Runs> {
    if threads <= 2 || runs.is_empty() {
        return vec![runs];
    }
    let chunks: usize = runs.iter().map(ExactSizeIterator::len).sum();
    let tasks = TASKS_A_THREAD * threads.div_ceil(crate::relay::ABREAST);
    cut(runs, chunks.div_ceil(tasks).max(2 * CHUNKS), range, layout)
}

/// The chunks of part of a list, or of the nodes.
pub(crate) fn chunks(range: Option<&Range<usize>>, layout: &Layout) -> Range<usize> {
    match range {
        Some(range) if range.is_empty() => 0..0,
        Some(range) => range.start / LANES..range.end.div_ceil(LANES),
        None => 0..layout.lattice.chunks().len(),
    }
}

/// Those of them that a pass runs over.
pub(crate) fn runs(range: Option<&Range<usize>>, layout: &Layout) -> Runs {
    let all = chunks(range, layout);
    range.map_or_else(
        || layout.owned().to_vec(),
        |_| std::iter::once(all.start as u32..all.end as u32).collect(),
    )
}

/// The tasks of a whole pass over part of a list, or over the nodes.
pub(crate) fn whole(range: Option<&Range<usize>>, layout: &Layout) -> Vec<Runs> {
    cut(runs(range, layout), chunks_per_task(chunks(range, layout).len()), range, layout)
}

/// The lanes of a chunk whose elements lie in a range.
pub(crate) fn lanes_within(range: &Range<usize>, chunk: usize) -> u8 {
    let before = |end: usize| (1u32 << end.saturating_sub(chunk * LANES).min(LANES)) - 1;
    (before(range.end) & !before(range.start)) as u8
}

/// The blocks of some runs, in part of a list or among the nodes. They keep the order of
/// memory, which prefetching needs.
pub(crate) fn in_order(runs: &Runs, range: Option<&Range<usize>>, layout: &Layout) -> Task {
    let mut task = Task::with_capacity(runs.iter().map(|run| run.len() / 3 + 1).sum());
    for run in runs {
        let (mut first, stop) = (run.start as usize, run.end as usize);
        while first < stop {
            let (mut count, mut masks, mut interior) =
                (CHUNKS.min(stop - first), [u8::MAX; CHUNKS], false);
            match range {
                Some(range) => [0, count - 1]
                    .into_iter()
                    .for_each(|k| masks[k] = lanes_within(range, first + k)),
                None => {
                    let near =
                        u64::from_le_bytes(eight(&layout.near_surface[first..]).map(u8::from));
                    interior = near & 1 == 0;
                    let others =
                        if interior { near } else { near ^ u64::from_le_bytes([1; CHUNKS]) };
                    (count, masks) = (
                        count.min(others.trailing_zeros() as usize / 8),
                        eight(&layout.masks[first..]),
                    );
                }
            }
            let mut chunks = std::array::from_fn(|k| (first + k) as u32);
            chunks[count] = NO_CHUNK;
            task.push(Block { chunks, masks, count: count as u8, interior });
            first += count;
        }
    }
    task
}

/// The first entries of a table, with defaults after its end.
fn eight<T: Copy + Default>(table: &[T]) -> [T; CHUNKS] {
    table
        .first_chunk()
        .copied()
        .unwrap_or_else(|| std::array::from_fn(|k| table.get(k).copied().unwrap_or_default()))
}

/// The same chunks in as few blocks as can be.
pub(crate) fn filled(runs: &Runs, range: Option<&Range<usize>>, layout: &Layout) -> Task {
    let (mut task, mut open) = (Task::new(), [false, true].map(Block::new));
    for block in in_order(runs, range, layout) {
        for (&chunk, mask) in block.chunks().iter().zip(block.masks) {
            open[usize::from(block.interior)].push(chunk as usize, mask, &mut task);
        }
    }
    open.iter_mut().for_each(|block| block.close(&mut task));
    task
}
