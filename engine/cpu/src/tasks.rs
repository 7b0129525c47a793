//! Cutting the elements of a pass into blocks, and blocks into tasks for threads.

use std::ops::Range;

use piola_core::backend::Layout;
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

/// Enough tasks to share out evenly, each long enough to stream from memory.
fn chunks_per_task(chunks: usize) -> usize {
    (chunks / 16).clamp(2 * CHUNKS, 2048).next_multiple_of(CHUNKS)
}

/// The tasks of a node pass. Chunks that share storage along the lane axis share a task.
/// `in_order` keeps the order of memory, which prefetching needs; without it, blocks are filled.
pub(crate) fn over_nodes(layout: &Layout, in_order: bool) -> Vec<Task> {
    let chunks = layout.lattice.chunks();

    let (mut tasks, mut task, mut first) = (Vec::new(), Task::new(), 0);
    let mut open = [false, true].map(Block::new);
    for (k, chunk) in chunks.iter().enumerate() {
        let kind = usize::from(!layout.near_surface[k]);
        if in_order {
            open[1 - kind].close(&mut task);
        }
        open[kind].push(k, chunk.mask, &mut task);
        let long_enough = k + 1 - first >= chunks_per_task(chunks.len());
        if k + 1 == chunks.len() || (long_enough && layout.starts_afresh(k + 1)) {
            open.iter_mut().for_each(|block| block.close(&mut task));
            task.shrink_to_fit();
            tasks.push(std::mem::take(&mut task));
            first = k + 1;
        }
    }
    tasks
}

/// The lanes of a chunk whose elements come before `end`.
pub(crate) fn lanes_before(end: usize, chunk: usize) -> u8 {
    u8::MAX >> (LANES - (end - chunk * LANES).min(LANES))
}

/// The tasks of a pass over part of a list.
pub(crate) fn over_list(range: Range<usize>) -> Vec<Task> {
    let chunks = range.start / LANES..range.end.div_ceil(LANES);
    let (mut blocks, mut block) = (Vec::new(), Block::new(false));
    for chunk in chunks.clone() {
        block.push(chunk, lanes_before(range.end, chunk), &mut blocks);
    }
    block.close(&mut blocks);
    blocks.chunks(chunks_per_task(chunks.len()) / CHUNKS).map(<[Block]>::to_vec).collect()
}
