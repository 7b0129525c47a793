//! An order of work that takes a tile of a large body through several steps while it is in cache.
//!
//! Tiles follow one another, each with its share of every launch. A chunk goes to the first tile,
//! from its own on, by which all that it must wait for is done. So the tiles lean back from launch to
//! launch, and the results are those of the plain order, bit for bit.
//!
//! On a rank, the first tile is the exchanges of halos with all that they must wait for. The interior
//! follows, and goes on while a halo is on its way.

use std::ops::Range;

use piola_compute::backend::{Buffer, Layout};

use piola_geometry::Chunk;

use crate::footprint::Footprint;
use crate::kernels::Memory;
use crate::relay::{ABREAST, Ends};
use crate::tasks::{self, Runs};

type Tile = u16;

/// Some launches, cut into tiles.
pub(crate) struct Tiling {
    /// The tasks of each tile, launch by launch.
    pub tasks: Vec<Vec<Runs>>,
    pub ends: Vec<Ends>,
}

/// The tile of each chunk of the nodes: slabs across the slowest axis, cut across the next.
fn seeds(layout: &Layout, size: usize) -> Vec<Tile> {
    let chunks = layout.lattice.chunks();
    let size = size.max(4 * chunks.len() / usize::from(Tile::MAX));
    let [_, inner, outer] = layout.lattice.axes();
    let count = |axis: usize| chunks.chunk_by(|a, b| a.first[axis] == b.first[axis]).count();
    let [row, plane] = [inner, outer].map(|axis| chunks.len() / count(axis));
    // Flat tiles, since their rows follow each other in memory and their planes do not.
    let thickness = (size / row / 2).isqrt().max(size / plane).max(1) as i32;
    let slab_of = |chunk: &Chunk| (chunk.first[outer] - chunks[0].first[outer]) / thickness;
    let (mut all, mut first) = (Vec::with_capacity(chunks.len()), 0);
    for slab in chunks.chunk_by(|a, b| slab_of(a) == slab_of(b)) {
        let mut rows: Vec<i32> = slab.iter().map(|chunk| chunk.first[inner]).collect();
        rows.sort_unstable();
        let tiles = ((slab.len() + size / 2) / size).max(1);
        let cuts: Vec<i32> = (1..tiles).map(|k| rows[k * slab.len() / tiles]).collect();
        let tile = |row: i32| first + cuts.partition_point(|&cut| cut <= row);
        all.extend(
            slab.iter().map(|chunk| Tile::try_from(tile(chunk.first[inner])).unwrap_or(Tile::MAX)),
        );
        first += tiles;
    }
    all
}

/// For each place in some buffers, the last tile so far that has written it, and that has used it at all.
/// Buffers with the same number of places share one, which saves memory and delays little.
struct History {
    buffers: Vec<Buffer>,
    /// With no table of its own, every use counts as writing.
    written: Option<Vec<Tile>>,
    used: Vec<Tile>,
}

impl History {
    /// Moves each chunk of a launch to the last tile that it must wait for.
    fn delay<R>(&self, launch: &Footprint<'_>, memory: &Memory<R>, tiles: &mut [Tile]) {
        for &touch in launch.touches.iter().filter(|touch| self.buffers.contains(&touch.buffer)) {
            let last = self.written.as_ref().filter(|_| !touch.writes).unwrap_or(&self.used);
            launch
                .visit(touch, memory, |chunk, place| tiles[chunk] = tiles[chunk].max(last[place]));
        }
    }

    fn note<R>(&mut self, launch: &Footprint<'_>, memory: &Memory<R>, tiles: &[Tile]) {
        for &touch in launch.touches.iter().filter(|touch| self.buffers.contains(&touch.buffer)) {
            for last in self.written.iter_mut().filter(|_| touch.writes).chain([&mut self.used]) {
                launch.visit(touch, memory, |chunk, place| {
                    last[place] = last[place].max(tiles[chunk])
                });
            }
        }
    }
}

fn histories<R>(launches: &[Footprint<'_>], memory: &Memory<R>) -> Vec<History> {
    let mut all: Vec<History> = Vec::new();
    for touch in launches.iter().flat_map(|launch| &launch.touches).filter(|touch| touch.writes) {
        let (buffer, places) = (touch.buffer, memory.places(touch.buffer));
        match all.iter_mut().find(|history| history.used.len() == places) {
            _ if places == 0 => {}
            Some(history) => history.buffers.push(buffer),
            None => {
                let written = matches!(buffer, Buffer::Field(_)).then(|| vec![0; places]);
                all.push(History { buffers: vec![buffer], written, used: vec![0; places] });
            }
        }
    }
    all
}

/// For each launch, the chunks that an exchange must wait for. They are those that would wait for one if time ran backwards.
fn urgent<R>(launches: &[Footprint<'_>], memory: &Memory<R>) -> Vec<Vec<bool>> {
    let mut histories = histories(launches, memory);
    let mark = |launch: &Footprint<'_>| {
        let mut marks = vec![Tile::from(launch.transfer.is_some()); launch.chunks(memory).end];
        histories.iter().for_each(|history| history.delay(launch, memory, &mut marks));
        histories.iter_mut().for_each(|history| history.note(launch, memory, &marks));
        marks.into_iter().map(|mark| mark > 0).collect()
    };
    let mut all: Vec<_> = launches.iter().rev().map(mark).collect();
    all.reverse();
    all
}

/// Cuts launches into tiles of about `size` chunks, each for some threads.
pub(crate) fn tile<R>(
    launches: &[Footprint<'_>],
    memory: &Memory<R>,
    size: usize,
    threads: usize,
) -> Tiling {
    let layout = &*memory.layout;
    let urgent = launches.iter().any(|it| it.transfer.is_some()).then(|| urgent(launches, memory));
    let (mut histories, mut seeds) = (histories(launches, memory), seeds(layout, size));
    seeds.iter_mut().for_each(|tile| *tile = tile.saturating_add(urgent.is_some().into()));
    let count = seeds.iter().max().map_or(1, |&last| usize::from(last) + 1);
    let mut tiling = Tiling { tasks: vec![Vec::new(); count], ends: vec![Ends::new(); count] };
    for (k, launch) in launches.iter().enumerate() {
        let range = launch.range.as_ref();
        let mut tiles = range.map_or_else(|| seeds.clone(), |_| vec![0; launch.chunks(memory).end]);
        histories.iter().for_each(|history| history.delay(launch, memory, &mut tiles));
        if range.is_none() {
            keep_rows_whole(&mut tiles, layout);
        }
        if let Some(urgent) = &urgent {
            tiles.iter_mut().zip(&urgent[k]).filter(|it| *it.1).for_each(|it| *it.0 = 0);
        }
        histories.iter_mut().for_each(|history| history.note(launch, memory, &tiles));

        for (tile, runs) in
            runs_by_tile(&tiles, tasks::runs(range, layout), count).into_iter().enumerate()
        {
            // The tile of the exchanges is large, and all threads wait for it.
            let is_shared = tile == 0 && urgent.is_some() && threads > 1;
            let threads = if is_shared { threads * ABREAST } else { threads };
            tiling.tasks[tile].extend(tasks::share(runs, threads, range, layout));
            tiling.ends[tile].push(tiling.tasks[tile].len());
        }
    }
    tiling
}

/// Gives all chunks of a row its last tile. A few chunks on their own would wait for memory.
fn keep_rows_whole(mut tiles: &mut [Tile], layout: &Layout) {
    let [_, inner, outer] = layout.lattice.axes();
    let row = |chunk: &Chunk| [chunk.first[inner], chunk.first[outer]];
    for chunks in layout.lattice.chunks().chunk_by(|a, b| row(a) == row(b)) {
        let own;
        (own, tiles) = tiles.split_at_mut(chunks.len());
        own.fill(own.iter().copied().max().unwrap_or(0));
    }
}

fn runs_by_tile(tiles: &[Tile], chunks: Runs, count: usize) -> Vec<Runs> {
    let mut all = vec![Runs::new(); count];
    for Range { mut start, end } in chunks {
        for run in tiles[start as usize..end as usize].chunk_by(|a, b| a == b) {
            all[usize::from(run[0])].push(start..start + run.len() as u32);
            start += run.len() as u32;
        }
    }
    all.iter_mut().for_each(Runs::shrink_to_fit);
    all
}
