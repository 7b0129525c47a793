//! An order of work that takes a tile of a large body through several steps while it is in cache.
//!
//! Tiles follow one another, each with its share of every launch. A chunk goes to the first tile,
//! from its own on, by which all that it must wait for is done. So the tiles lean back from launch to
//! launch, and the results are those of the plain order, bit for bit.

use std::ops::Range;

use piola_compute::backend::{Buffer, Layout};

use piola_geometry::Chunk;

use crate::footprint::Footprint;
use crate::kernels::Memory;
use crate::relay::Ends;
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

/// Cuts launches into tiles of about `size` chunks, each for some threads.
pub(crate) fn tile<R>(
    launches: &[Footprint<'_>],
    memory: &Memory<R>,
    size: usize,
    threads: usize,
) -> Tiling {
    let mut histories = histories(launches, memory);
    let seeds = seeds(&memory.layout, size);
    let count = seeds.iter().max().map_or(1, |&last| usize::from(last) + 1);
    let mut tiling = Tiling { tasks: vec![Vec::new(); count], ends: vec![Ends::new(); count] };
    for launch in launches {
        let chunks = launch.chunks(memory);
        let mut tiles = if launch.range.is_none() { seeds.clone() } else { vec![0; chunks.end] };
        for History { buffers, written, used } in &histories {
            for &touch in launch.touches.iter().filter(|touch| buffers.contains(&touch.buffer)) {
                let last = written.as_ref().filter(|_| !touch.writes).unwrap_or(used);
                launch.visit(touch, memory, |chunk, place| {
                    tiles[chunk] = tiles[chunk].max(last[place])
                });
            }
        }
        if launch.range.is_none() {
            keep_rows_whole(&mut tiles, &memory.layout);
        }
        for History { buffers, written, used } in &mut histories {
            for &touch in launch.touches.iter().filter(|touch| buffers.contains(&touch.buffer)) {
                for last in written.iter_mut().filter(|_| touch.writes).chain([&mut *used]) {
                    launch.visit(touch, memory, |chunk, place| {
                        last[place] = last[place].max(tiles[chunk])
                    });
                }
            }
        }

        for (tile, runs) in runs_by_tile(&tiles, chunks, count).into_iter().enumerate() {
            tiling.tasks[tile].extend(tasks::share(
                runs,
                threads,
                launch.range.as_ref(),
                &memory.layout,
            ));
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

fn runs_by_tile(tiles: &[Tile], chunks: Range<usize>, count: usize) -> Vec<Runs> {
    let (mut all, mut start) = (vec![Runs::new(); count], chunks.start as u32);
    for run in tiles[chunks].chunk_by(|a, b| a == b) {
        all[usize::from(run[0])].push(start..start + run.len() as u32);
        start += run.len() as u32;
    }
    all.iter_mut().for_each(Runs::shrink_to_fit);
    all
}
