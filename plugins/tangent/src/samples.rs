//! The body's tangent, as the means over a few blocks of each element.
//!
//! Single nodes would not do: an error in the net force of a bent beam can exceed its buckling load.

use piola_core::prelude::*;
use piola_core::{Gather, Index};

use crate::space::{Line, Space};

/// A node counts as at least this share of a cell, however deep the surface cuts it.
const LEAST_VOLUME: f32 = 0.1;

#[derive(Debug)]
pub(crate) struct Samples {
    /// For each element, the sample of each of its blocks.
    pub of_block: Vec<[u32; 27]>,
    /// The block of each cell along a box.
    pub block_at: Vec<usize>,
    /// The volume of each node with its cut cells, in cells.
    pub volumes: Vec<f32>,
    pub passes: [PassId; 2],
    /// The lower triangle of the tangent, whose index is `dim * coordinate + component`.
    pub field: Field,
}

/// Where an entry of a symmetric matrix lies in its lower triangle.
pub(crate) fn in_triangle(row: usize, column: usize) -> usize {
    row.max(column) * (row.max(column) + 1) / 2 + row.min(column)
}

impl Samples {
    pub fn new(
        space: &Space,
        gradient: Field,
        stress_change: &dyn Fn(Index, Matrix, Matrix) -> Matrix,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Samples {
        let (dim, blocks) = (mesh.dim(), (space.width / 2).min(3));
        let block_at: Vec<usize> =
            (0..space.width).map(|cell| cell * blocks / space.width).collect();
        // Estimated from the links: the cut cells are gone after set-up, and costly to make again.
        let mut volumes = vec![1.0; mesh.lattice.capacity()];
        for link in mesh.links().map(|element| mesh.link(element)) {
            // The share of the surface that a link stands for is its cosine with the normal.
            let cosine = link.cut.normal.dot(link.direction.vector());
            volumes[link.node as usize] += ((link.fraction - 0.5) * cosine * cosine) as f32;
        }
        volumes.iter_mut().for_each(|volume| *volume = volume.max(LEAST_VOLUME));
        let (mut of_block, mut members) = (Vec::new(), Vec::<Vec<u32>>::new());
        for element in &space.elements {
            let mut samples = [u32::MAX; 27];
            for &line in &element.lines {
                for (node, block) in line.nodes().zip(blocks_of(line, &block_at)) {
                    if samples[block] == u32::MAX {
                        samples[block] = members.len() as u32;
                        members.push(Vec::new());
                    }
                    members[samples[block] as usize].push(node as u32);
                }
            }
            of_block.push(samples);
        }
        let domain = engine.list(members.len());
        let mean = engine.field("mean gradient", domain, dim * dim);
        let mut gather = Gather::new("coarse tangent", gradient, mean);
        for nodes in &members {
            let volume = |&node: &u32| f64::from(volumes[node as usize]);
            let whole: f64 = nodes.iter().map(volume).sum();
            gather.push(nodes.iter().map(|node| (*node, [volume(node) / whole])));
        }
        let node = engine.index(
            domain,
            Domain::NODES,
            members.iter().map(|nodes| nodes[nodes.len() / 2]).collect(),
        );
        let row = |row: usize| {
            let unit = Vector::axis(row % dim).outer(Vector::axis(space.axes[row / dim]));
            let change = stress_change(node, mean.matrix(), unit);
            (0..=row).map(move |column| change[column % dim][space.axes[column / dim]])
        };
        let tangent: Vec<Expr> = (0..dim * dim).flat_map(row).collect();
        let field = engine.field("coarse tangent", domain, tangent.len());
        let passes = [
            engine.declare_gather(gather),
            engine.declare(Pass::new("coarse tangent", domain).store(field, &tangent)),
        ];
        Samples { of_block, block_at, volumes, passes, field }
    }
}

/// The block of each node of a line.
pub(crate) fn blocks_of(line: Line, block_at: &[usize]) -> impl Iterator<Item = usize> + '_ {
    let [x, y, z] = line.start.map(usize::from);
    block_at[x..x + usize::from(line.length)]
        .iter()
        .map(move |block| block + 3 * block_at[y] + 9 * block_at[z])
}
