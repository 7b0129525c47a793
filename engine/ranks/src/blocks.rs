//! Sharing the chunks of a lattice out among ranks, by recursive coordinate bisection.

use std::collections::BTreeMap;
use std::ops::Range;

use piola_geometry::{Chunk, LANES, Lattice};

/// A ghost layer across the lanes is a whole chunk thick, and others two cells. So a body counts as this much shorter along them.
const LANE_COST: i32 = LANES as i32 / 2;

/// The rank of each chunk. All get about as many nodes, and at least one chunk.
pub(crate) fn owners(lattice: &Lattice, ranks: usize) -> Vec<u32> {
    let mut chunks: Vec<u32> = (0..lattice.chunks().len() as u32).collect();
    let mut owners = vec![0; chunks.len()];
    bisect(lattice, &mut chunks, 0..ranks, &mut owners);
    owners
}

fn bisect(lattice: &Lattice, chunks: &mut [u32], ranks: Range<usize>, owners: &mut [u32]) {
    if ranks.len() == 1 {
        return chunks.iter().for_each(|&chunk| owners[chunk as usize] = ranks.start as u32);
    }
    let chunk = |&number: &u32| -> &Chunk { &lattice.chunks()[number as usize] };
    let extent = |&axis: &usize| {
        let along = || chunks.iter().map(|number| chunk(number).first[axis]);
        let length = along().max().unwrap_or(0) - along().min().unwrap_or(0);
        if axis == lattice.lane_axis() { length / LANE_COST } else { length }
    };
    let axis = lattice.axes().into_iter().max_by_key(extent).unwrap_or(0);
    chunks.sort_unstable_by_key(|number| (chunk(number).first[axis], *number));

    let (nodes, lower) = (|number: &u32| chunk(number).mask.count_ones() as usize, ranks.len() / 2);
    let mut left = chunks.iter().map(nodes).sum::<usize>() * lower / ranks.len();
    let fits = |number: &&u32| left.checked_sub(nodes(number)).map(|rest| left = rest).is_some();
    let count =
        chunks.iter().take_while(fits).count().clamp(lower, chunks.len() - (ranks.len() - lower));
    let (low, high) = chunks.split_at_mut(count);
    bisect(lattice, low, ranks.start..ranks.start + lower, owners);
    bisect(lattice, high, ranks.start + lower..ranks.end, owners);
}

/// For each rank, the chunks of others that it needs, each with the lanes that are one step from its own and those that are two.
pub(crate) fn ghosts(
    lattice: &Lattice,
    owners: &[u32],
    ranks: usize,
) -> Vec<BTreeMap<u32, [u8; 2]>> {
    let (chunks, mut all) = (lattice.chunks(), vec![BTreeMap::<u32, [u8; 2]>::new(); ranks]);
    for (chunk, &owner) in owners.iter().enumerate() {
        let mut need = |other: Option<usize>, lanes: [u8; 2]| {
            if let Some(other) = other.filter(|&other| owners[other] != owner) {
                let known = all[owner as usize].entry(other as u32).or_default();
                *known = [0, 1].map(|k| (known[k] | lanes[k]) & chunks[other].mask);
            }
        };
        for way in lattice.directions() {
            let (next, is_axial) = (lattice.next_chunk(chunk, way), way.legs().is_none());
            let [near, far] = match lattice.split(way).1 {
                0 => [0xff, 0],
                1 => [0x01, 0x02],
                _ => [0x80, 0x40],
            };
            need(next, [near, if is_axial { far } else { 0 }]);
            if is_axial && way.axis() != lattice.lane_axis() {
                need(next.and_then(|next| lattice.next_chunk(next, way)), [0, 0xff]);
            }
        }
    }
    all.iter_mut().flat_map(BTreeMap::values_mut).for_each(|lanes| lanes[1] &= !lanes[0]);
    all
}
