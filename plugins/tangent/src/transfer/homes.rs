//! Which leaf each node lies in.

use std::collections::BTreeMap;

use glam::IVec3;
use piola_geometry::Lattice;
use rustc_hash::FxHashMap;

use super::blocks::Blocks;
use crate::element::{BLOCK_SIDE, LARGE_SIDE};
use crate::model::SplineModel;
use crate::nodes::Members;

pub(super) struct Homes {
    /// The leaves that hold whole blocks, with those. Passes deal with them.
    pub of_blocks: Vec<(usize, Vec<u32>)>,
    /// The host deals with the other nodes: those in small boxes, and in blocks that an interface or a slot crosses.
    pub listed: Vec<Members>,
    /// For each block, whether it is so far from surfaces and listed nodes that the host needs only its moments.
    is_deep: Vec<bool>,
}

/// For each block, the large leaf that has all its matter.
fn leaves(model: &SplineModel, blocks: &Blocks) -> Vec<Option<usize>> {
    let (space, grid) = (&model.system.space, &model.system.space.grid);
    let is_large = |&leaf: &usize| grid.side(space.elements[leaf].level) >= LARGE_SIDE;
    let is_shared = |&leaf: &usize| space.leaves_at(space.elements[leaf].moments.center).len() > 1;
    let mut claims = FxHashMap::<usize, Option<usize>>::default();
    for leaf in space.leaves.iter().copied().filter(is_large).filter(is_shared) {
        for block in space.elements[leaf].middles(grid).filter_map(|it| blocks.around(it)) {
            claims.entry(block).or_insert(Some(leaf)).take_if(|other| *other != leaf);
        }
    }
    let leaf = |block: usize| match space.leaves_at(blocks.middle(block)) {
        only if only.len() == 1 => Some(only.start).filter(is_large),
        _ => claims.get(&block).copied().flatten(),
    };
    let mut all: Vec<_> = (0..blocks.all.len()).map(leaf).collect();
    for node in model.parts.mixed_nodes() {
        all[blocks.of_cell(model.mesh.lattice.cell(node)).0] = None;
    }
    all
}

/// Which blocks are deep: no surface cuts them, and all cells within two of theirs have nodes in blocks that leaves hold.
fn deep(model: &SplineModel, blocks: &Blocks, leaves: &[Option<usize>]) -> Vec<bool> {
    let (space, mut cubes) = (&model.system.space, vec![0; leaves.len()]);
    let large = space.leaves.iter().map(|&leaf| &space.elements[leaf]);
    for element in large.filter(|it| !it.is_full && space.grid.side(it.level) >= LARGE_SIDE) {
        element
            .whole_cubes(&space.grid)
            .filter_map(|low| blocks.around(low))
            .for_each(|it| cubes[it] += 1);
    }
    let around = blocks.surroundings();
    let is_deep = |block: usize| {
        let is_whole = |leaf: usize| {
            space.elements[leaf].is_full || cubes[block] == BLOCK_SIDE.pow(space.grid.dim as u32)
        };
        let has = |&(step, bits): &(_, u64)| {
            let other = blocks.at(blocks.all[block].0 + step).filter(|&it| leaves[it].is_some());
            other.is_some_and(|it| blocks.all[it].1 & bits == bits)
        };
        // Node fields are integrated cell by cell too.
        model.fields.nodal == 0 && leaves[block].is_some_and(is_whole) && around.iter().all(has)
    };
    (0..leaves.len()).map(is_deep).collect()
}

impl Homes {
    /// With no blocks, all nodes are listed.
    pub fn new(model: &SplineModel, blocks: Option<&Blocks>) -> Homes {
        let lattice = &model.mesh.lattice;
        let Some(blocks) = blocks else {
            let listed = model.members(&Vec::from_iter(lattice.nodes()));
            return Homes { of_blocks: Vec::new(), listed, is_deep: Vec::new() };
        };
        let leaves = leaves(model, blocks);
        let (mut of_blocks, mut others) = (BTreeMap::<usize, Vec<u32>>::new(), Vec::new());
        for (leaf, block) in leaves.iter().zip(0..) {
            leaf.map_or(&mut others, |leaf| of_blocks.entry(leaf).or_default()).push(block);
        }
        Homes {
            of_blocks: of_blocks.into_iter().collect(),
            listed: model
                .members(&blocks.nodes(others.into_iter().map(|it| (it, u64::MAX)), lattice)),
            is_deep: deep(model, blocks, &leaves),
        }
    }

    /// The deep ones of some blocks.
    pub fn deep(&self, blocks: &[u32]) -> impl Iterator<Item = u32> {
        blocks.iter().copied().filter(|&it| self.is_deep[it as usize])
    }

    /// The nodes of blocks that the host's quadrature reaches: those within two cells of a block that is not deep.
    pub fn shallow(&self, blocks: &Blocks, lattice: &Lattice) -> Vec<Members> {
        let around = blocks.surroundings();
        let reached = |&block: &u32| {
            let is_shallow = |it: &&(IVec3, u64)| {
                blocks.at(blocks.all[block as usize].0 - it.0).is_none_or(|it| !self.is_deep[it])
            };
            (block, around.iter().filter(is_shallow).fold(0, |all, it| all | it.1))
        };
        let of_leaf = |(leaf, own): &(usize, Vec<u32>)| {
            (*leaf, blocks.nodes(own.iter().map(reached), lattice))
        };
        self.of_blocks.iter().map(of_leaf).filter(|it| !it.1.is_empty()).collect()
    }
}
