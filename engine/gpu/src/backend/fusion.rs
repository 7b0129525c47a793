//! Kernel fusion: passes over lists that follow each other share a dispatch.
//!
//! A thread takes the element of its own number through each of them. So a pass may join unless it depends on what
//! another thread does in an earlier one.

use std::collections::HashMap;

use piola_base::Result;
use piola_compute::backend::{Place, Target, Value};

use super::{Compiled, Gpu, Work};

/// A sequence is compiled when it comes for the first of these times, and used from the second on. Counting, and not
/// the driver's speed, decides that, so that results repeat.
const SIGHTINGS: [u32; 2] = [3, 8];

/// The most passes in a dispatch, and the most sequences that are remembered.
const MOST_PASSES: usize = 16;
const MOST_SEQUENCES: usize = 256;

/// A load or a store of a field. Populations need none: a link reads only what no link writes.
#[derive(Clone, Copy)]
pub(super) struct Access {
    field: usize,
    writes: bool,
    is_own_element: bool,
}

/// How often each sequence of passes has come, and its pipeline.
#[derive(Default)]
pub(super) struct Fusion(HashMap<Vec<usize>, (u32, Option<usize>)>);

impl Access {
    fn races_with(&self, other: &Access) -> bool {
        self.field == other.field
            && (self.writes || other.writes)
            && !(self.is_own_element && other.is_own_element)
    }
}

impl Work {
    /// What it touches, if it can share a dispatch.
    pub(super) fn accesses(&self) -> Option<Vec<Access>> {
        let access = |field, writes, is_own_element| Access { field, writes, is_own_element };
        match self {
            Work::Kernel(kernel) if kernel.range.is_some() && kernel.reductions.is_empty() => {
                let loads = kernel.sources().filter_map(|source| match source.value {
                    Value::Field(id, _) => Some(access(id, false, source.place == Place::Here)),
                    _ => None,
                });
                let stores = kernel.targets.iter().filter_map(|target| match *target {
                    Target::Field(id, _) | Target::NearSurface(id, _) => {
                        Some(access(id, true, true))
                    }
                    Target::Scatter(id, ..) => Some(access(id, true, false)),
                    Target::Population(..) | Target::Incoming(..) => None,
                });
                let mut all: Vec<Access> = loads.chain(stores).collect();
                all.sort_by_key(|it| (it.field, it.writes, it.is_own_element));
                all.dedup_by_key(|it| (it.field, it.writes, it.is_own_element));
                Some(all)
            }
            Work::Gather(gather) => {
                Some(vec![access(gather.from, false, false), access(gather.to, true, true)])
            }
            _ => None,
        }
    }
}

/// How many of some passes, from the first on, can share a dispatch. That is at least one.
pub(super) fn fusable<'a>(passes: impl Iterator<Item = &'a Compiled>) -> usize {
    let mut earlier: Vec<Access> = Vec::new();
    let joins = |own: &&Vec<Access>| {
        let races = own.iter().any(|access| earlier.iter().any(|it| it.races_with(access)));
        earlier.extend(*own);
        !races
    };
    passes.take(MOST_PASSES).map_while(|it| it.accesses.as_ref()).take_while(joins).count().max(1)
}

impl Gpu {
    /// The pipeline that takes the place of some [`fusable`] passes, if it is time for one.
    pub(super) fn fused_pipeline(&mut self, passes: Vec<usize>) -> Result<Option<usize>> {
        let known = &mut self.fusion.0;
        let has_room = known.len() < MOST_SEQUENCES || known.contains_key(&passes);
        // A timer must see each pass by itself.
        if passes.len() < 2 || !has_room || self.queue.timer.is_some() {
            return Ok(None);
        }
        let (count, mut pipeline) = known.get(&passes).copied().unwrap_or_default();
        let count = count.saturating_add(1);
        if count == SIGHTINGS[0] {
            pipeline = self.fuse(&passes)?;
        }
        self.fusion.0.insert(passes, (count, pipeline));
        Ok(pipeline.filter(|_| count >= SIGHTINGS[1]))
    }

    /// `None` if they need more buffers together than the device can bind.
    fn fuse(&mut self, passes: &[usize]) -> Result<Option<usize>> {
        let ranges = || passes.iter().map(|&pass| &self.passes[pass].elements);
        let first = ranges().map(|it| it.start).min().unwrap_or(0);
        let mut shader = self.shader(first..ranges().map(|it| it.end).max().unwrap_or(0));
        let (mut launched, mut parts) = (self.storage.laws.len().., Vec::new());
        for (&pass, range) in passes.iter().zip(ranges()) {
            let body = self.body(pass, &self.passes[pass].work, &mut shader, &mut launched);
            parts.push(format!(
                "    if wanted >= {}u && wanted < {}u {{\n{body}    }}\n",
                range.start, range.end
            ));
        }
        if shader.bindings.len() as u64 >= self.device.bindings() {
            return Ok(None);
        }
        // Across a barrier no compiler contracts a product and a sum, so each pass rounds as it does alone.
        let text = shader.finish("true", &parts.join("    storageBarrier();\n"));
        let pipeline = self.compile(&shader, text, launched.start, 0)?;
        Ok(Some(self.add_pipeline(pipeline)))
    }
}
