//! Finding the sequences of launches that come again and again, which are worth ordering in tiles.

use std::sync::Arc;

use piola_compute::backend::Batch;
use rustc_hash::FxHashMap;

use crate::kernels::Memory;
use crate::pass::Compiled;
use crate::real::Real;
use crate::tiles::{self, Tiling};

/// Over more collisions than this, a tile would lean further than it is thick.
const MOST_COLLISIONS: usize = 4;

/// The sequences that are remembered.
const MOST_SEQUENCES: usize = 32;

/// Some launches of a batch, and tiles that start with them.
pub(crate) struct Tiled {
    pub launches: std::ops::Range<usize>,
    pub tiling: Arc<Tiling>,
}

/// The sequences of passes that have been seen, with their tiles from the second time on.
#[derive(Default)]
pub(crate) struct Cycles(FxHashMap<Vec<usize>, Option<Arc<Tiling>>>);

impl Cycles {
    /// The parts of a batch that run in tiles of `size` chunks, in order.
    pub fn find<R: Real>(
        &mut self,
        batch: &Batch,
        passes: &[Compiled<R>],
        memory: &Memory<R>,
        size: usize,
        threads: usize,
    ) -> Vec<Tiled> {
        let launched: Vec<usize> = batch.launches().map(|launch| launch.0).collect();
        let (mut found, mut first, mut collisions, mut is_new_cycle) = (Vec::new(), 0, 0, true);
        for end in 0..=launched.len() {
            let next = launched.get(end).map(|&pass| &passes[pass]);
            let collides = next.is_some_and(|pass| pass.streams().is_some());
            // A total must add its parts in the same order on any number of threads.
            let stands_alone = next.is_none_or(|pass| pass.reductions().next().is_some());
            is_new_cycle |= batch.cuts().contains(&end) || collisions == MOST_COLLISIONS;
            // A tile starts with a collision, whose work hides the wait for memory.
            if stands_alone || (collides && std::mem::take(&mut is_new_cycle)) {
                let sequence = &launched[first..end];
                let build = || {
                    let footprints: Vec<_> =
                        sequence.iter().map(|&pass| passes[pass].footprint()).collect();
                    tiles::tile(&footprints, memory, size, threads)
                };
                let known = if collisions > 0 { self.recall(sequence, build) } else { None };
                found.extend(
                    known.map(|(count, tiling)| Tiled { launches: first..first + count, tiling }),
                );
                (first, collisions) = (end + usize::from(stands_alone), 0);
            }
            collisions += usize::from(collides && !stands_alone);
        }
        found
    }

    /// Tiles, and how many launches of the sequence they cover.
    fn recall(
        &mut self,
        sequence: &[usize],
        build: impl FnOnce() -> Tiling,
    ) -> Option<(usize, Arc<Tiling>)> {
        // The cycle before a sync is the start of any other, with perhaps one launch of its own.
        for (other, tiling) in &self.0 {
            let common = other.iter().zip(sequence).take_while(|(a, b)| a == b).count();
            if let Some(tiling) = tiling.as_ref().filter(|_| common + 1 >= sequence.len().max(2)) {
                return Some((common, tiling.clone()));
            }
        }
        if let Some(known) = self.0.get_mut(sequence) {
            return Some((sequence.len(), known.insert(Arc::new(build())).clone()));
        }
        if self.0.len() == MOST_SEQUENCES {
            self.0.clear();
        }
        self.0.insert(sequence.to_vec(), None);
        None
    }
}
