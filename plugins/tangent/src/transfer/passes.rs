//! Restriction and prolongation as passes. The host gives and takes one record for each leaf, which the device hands on to
//! the leaf's blocks or sums up from them.

use piola_core::prelude::*;
use piola_core::{Gather, Index};
use piola_geometry::Direction;

use super::blocks::Blocks;
use super::homes::Homes;
use super::record::Record;
use super::{Extremes, StateFields};
use crate::element::BLOCK_SIDE;
use crate::model::SplineModel;
use crate::problem::ROWS;

/// The cells of a block whose bits share one number, which single precision holds exactly.
const BITS: usize = 16;

/// For each leaf that has blocks and each of its splines, the sum over some of its nodes of the spline times a vector.
pub(super) type Moments = Vec<Vec<[f64; ROWS]>>;

/// The passes that serve every space on a lattice.
pub(super) struct Passes {
    pub blocks: Blocks,
    record: Record,
    /// That of each block. It is zero for those that the host deals with.
    records: Field,
    /// Finds the lattice's displacement less the splines', and offers that to `sum`.
    subtract: PassId,
    /// In turn, these offer that in the middle of each cube, and then each of its slopes.
    slots: Vec<Vec<PassId>>,
    /// Takes the moments of each block.
    sum: PassId,
    prolong: PassId,
}

/// The records of the leaves of one space, and the passes between them and those of the blocks.
pub(super) struct Leaves {
    pub records: Field,
    spread: PassId,
    /// From all blocks, and from the deep ones.
    collect: [PassId; 2],
}

/// A model, and what is known of its space.
pub(super) type On<'a> = (&'a SplineModel, &'a Homes, &'a Leaves);

/// The splines and the state at each node of a list of all.
struct NodeList {
    domain: Domain,
    node: Index,
    /// The record of its block, and the value and the slopes of each row of that.
    record: Vec<Expr>,
    jets: Vec<(Expr, Vector)>,
}

/// For each cell of a block, 1 if it has a node and else 0.
fn presence(blocks: &Blocks, (domain, cells): (Domain, usize), engine: &mut Engine) -> Vec<Expr> {
    let word = |block: usize, row: usize| (blocks.all[block].1 >> (BITS * row)) as u16;
    let words =
        engine.field_from("block masks", domain, cells / BITS, |k, row| word(k, row).into());
    let from = |cell: usize, bit: usize| (words.row(cell / BITS) * 0.5f64.powi(bit as i32)).floor();
    (0..cells).map(|cell| from(cell, cell % BITS) - 2.0 * from(cell, cell % BITS + 1)).collect()
}

/// For each cell of a block, its node in a list of all; or another node of the block if it has none.
fn cell_indices(
    blocks: &Blocks,
    mesh: &Discretization,
    [of_blocks, of_nodes]: [Domain; 2],
    engine: &mut Engine,
) -> Vec<Index> {
    let mut all = vec![vec![0; blocks.all.len()]; BLOCK_SIDE.pow(mesh.dim() as u32) as usize];
    for (node, number) in mesh.lattice.nodes().zip(0..) {
        let (block, cell) = blocks.of_cell(mesh.lattice.cell(node));
        all[cell][block] = number;
    }
    for (block, &(_, mask)) in blocks.all.iter().enumerate() {
        let spare = all[mask.trailing_zeros() as usize][block];
        let absent = all.iter_mut().zip(0..).filter(|it| mask >> it.1 & 1 == 0);
        absent.for_each(|it| it.0[block] = spare);
    }
    all.into_iter().map(|nodes| engine.index(of_blocks, of_nodes, nodes)).collect()
}

/// The pass that takes the moments of a field of the list of nodes.
fn sum(
    (blocks, record, records): (&Blocks, Record, Field),
    (cells, offered): (&[Index], Field),
    engine: &mut Engine,
) -> Pass {
    let domain = engine.domain(records);
    let is_present = presence(blocks, (domain, cells.len()), engine);
    let first = |block: usize, axis: usize| f64::from(BLOCK_SIDE * blocks.all[block].0[axis]);
    let first = engine.field_from("block corners", domain, record.dim, first).vector();
    let mut sums = vec![Expr::zero(); record.offset(0)];
    for row in 0..record.dim {
        let values = cells.iter().zip(&is_present).map(|it| it.0.read(offered.row(row)) * *it.1);
        let moments = record.moments(&records.rows(), first, values.collect());
        moments.into_iter().enumerate().for_each(|(k, sum)| sums[record.coefficient(k, row)] = sum);
    }
    Pass::new("restrict", domain).store(records, &sums)
}

impl NodeList {
    /// See [`Passes::slots`]. They start from a `remainder` at the nodes.
    fn slots(
        &self,
        blocks: &Blocks,
        [mut remainder, offered]: [Field; 2],
        engine: &mut Engine,
    ) -> Vec<Vec<PassId>> {
        let dim = remainder.row_count();
        let mut other = engine.scratch_field("remainder", Domain::NODES, dim);
        let beside = |field: Field, axis: usize, is_ahead: bool, engine: &Engine| {
            Vector::from_slice(&engine.beside(&field.rows(), Direction::new(axis, is_ahead), 1))
        };
        let on_nodes = |to: Field, value: Vector, engine: &mut Engine| {
            engine.declare(Pass::new("restrict", Domain::NODES).store(to, &value.entries(dim)))
        };
        let mut value = Vec::new();
        for axis in (0..dim).filter(|&axis| blocks.shift()[axis] > 0.0) {
            let mean = (remainder.vector() + beside(remainder, axis, true, engine)) * 0.5;
            value.push(on_nodes(other, mean, engine));
            std::mem::swap(&mut remainder, &mut other);
        }
        let [of_value, of_slope] = [remainder, other].map(|field| {
            engine.declare(
                Pass::new("restrict", self.domain)
                    .store(offered, &self.node.read_all(&field.rows())),
            )
        });
        value.push(of_value);
        let slopes = (0..dim).map(|axis| {
            let [behind, ahead] = [false, true].map(|it| beside(remainder, axis, it, engine));
            vec![on_nodes(other, (ahead - behind) * 0.5, engine), of_slope]
        });
        [value].into_iter().chain(slopes).collect()
    }

    fn prolong(&self, record: Record, fields: StateFields) -> Pass {
        let (node, jets, dim) = (self.node, &self.jets, record.dim);
        let [scale, medium, is_change] =
            std::array::from_fn(|k| self.record[record.others().start + k]);
        let new = |field: Field, splines: &dyn Fn(usize) -> Expr| -> Vec<Expr> {
            let old = node.read_all(&field.rows()).into_iter().enumerate();
            old.map(|(row, old)| is_change.select(old, 0.0) + splines(row)).collect()
        };
        let moved = new(fields.displacement, &|row| jets[row].0);
        let mut pass = Pass::new("prolong", self.domain)
            .scatter(node, fields.displacement, &moved)
            .scatter(
                node,
                fields.gradient,
                &new(fields.gradient, &|row| jets[row / dim].1[row % dim]),
            )
            .max(Expr::zero().less(scale).select(Vector::from_slice(&moved).length(), 0.0));
        if let Some(field) = fields.scalars {
            pass = pass.scatter(node, field, &vec![jets[dim].0; field.row_count()]);
            for k in 0..field.row_count() {
                let is_own = (medium - k as f64).abs().less(0.5);
                pass = pass.max(is_own.select(jets[dim].0.abs(), 0.0));
            }
        }
        pass
    }
}

impl Passes {
    pub fn new(model: &SplineModel, fields: StateFields, engine: &mut Engine) -> Passes {
        let (mesh, lattice, dim) = (&model.mesh, &model.mesh.lattice, model.mesh.dim());
        let blocks = Blocks::new(model.system.space.grid, lattice);
        let record = Record { dim, rows: model.system.rows };
        let [of_blocks, of_nodes] =
            [blocks.all.len(), lattice.node_count()].map(|it| engine.list(it));
        let node = engine.index(of_nodes, Domain::NODES, lattice.nodes().collect());
        let cells = cell_indices(&blocks, mesh, [of_blocks, of_nodes], engine);
        let block = lattice.nodes().map(|it| blocks.of_cell(lattice.cell(it)).0 as u32).collect();
        let block = engine.index(of_nodes, of_blocks, block);
        let records = engine.scratch_field("spline records", of_blocks, record.others().end);
        let [remainder, offered] =
            [Domain::NODES, of_nodes].map(|it| engine.scratch_field("remainder", it, dim));

        let own = block.read_all(&records.rows());
        let cell = Vector::from_fn(dim, |axis| {
            let low = f64::from(blocks.first[axis]) * mesh.spacing();
            ((node.read(inputs::position()[axis]) - low) * (1.0 / mesh.spacing())).floor()
        });
        let jets: Vec<_> = (0..record.rows).map(|row| record.jet(&own, row, cell)).collect();
        let left: Vec<Expr> =
            (0..dim).map(|i| node.read(fields.displacement.row(i)) - jets[i].0).collect();
        let subtract =
            Pass::new("restrict", of_nodes).store(offered, &left).scatter(node, remainder, &left);
        let sum = sum((&blocks, record, records), (&cells, offered), engine);
        let list = NodeList { domain: of_nodes, node, record: own, jets };
        let slots = list.slots(&blocks, [remainder, offered], engine);
        let [subtract, sum, prolong] =
            [subtract, sum, list.prolong(record, fields)].map(|it| engine.declare(it));
        Passes { blocks, record, records, subtract, slots, sum, prolong }
    }

    pub fn leaves(&self, homes: &Homes, engine: &mut Engine) -> Leaves {
        let domain = engine.list(homes.of_blocks.len());
        let records = engine.scratch_field("spline records", domain, self.records.row_count());
        let [mut all, mut deep] = [(); 2].map(|()| Gather::new("restrict", self.records, records));
        let mut leaves = vec![None; self.blocks.all.len()];
        for ((_, blocks), number) in homes.of_blocks.iter().zip(0..) {
            all.push(blocks.iter().map(|&block| (block, [1.0])));
            deep.push(homes.deep(blocks).map(|block| (block, [1.0])));
            blocks.iter().for_each(|&block| leaves[block as usize] = Some((number, [1.0])));
        }
        let mut spread = Gather::new("prolong", records, self.records);
        leaves.into_iter().for_each(|leaf| spread.push(leaf));
        let [all, deep, spread] = [all, deep, spread].map(|it| engine.declare_gather(it));
        Leaves { records, spread, collect: [all, deep] }
    }

    /// Gives every block its splines.
    fn spread(
        &self,
        (model, homes, leaves): On<'_>,
        (unknowns, is_change): (&[f64], bool),
        engine: &mut Engine,
    ) {
        let record =
            |it: &(usize, _)| self.record.of_leaf(model, it.0, unknowns, self.blocks.first);
        let all: Vec<Vec<f64>> = homes.of_blocks.iter().map(record).collect();
        engine.write(leaves.records, |k, row| all[k].get(row).copied().unwrap_or(is_change.into()));
        engine.record(leaves.spread);
    }

    fn moments(&self, leaves: &Leaves, collect: PassId, engine: &mut Engine) -> Result<Moments> {
        engine.record_all(&[self.sum, collect]);
        let Record { dim, rows } = self.record;
        let padded = |own: &[f64]| std::array::from_fn(|i| if i < dim { own[i] } else { 0.0 });
        let of_leaf = |own: &[f64]| own[..self.record.offset(0)].chunks(rows).map(padded).collect();
        Ok(engine.read(leaves.records)?.chunks(self.records.row_count()).map(of_leaf).collect())
    }

    /// The moments of the lattice's displacement less the model's.
    pub fn restrict(
        &self,
        on @ (model, _, leaves): On<'_>,
        engine: &mut Engine,
    ) -> Result<Moments> {
        self.spread(on, (&model.progress.unknowns, false), engine);
        engine.record(self.subtract);
        self.moments(leaves, leaves.collect[0], engine)
    }

    /// Those of it less that of some unknowns, and of each slope of that, in the cubes of the deep blocks. Each cube has the
    /// splines at its node.
    pub fn restrict_deep(
        &self,
        on @ (.., leaves): On<'_>,
        unknowns: &[f64],
        engine: &mut Engine,
    ) -> Result<Vec<Moments>> {
        self.spread(on, (unknowns, false), engine);
        engine.record(self.subtract);
        let of_slot = |passes: &Vec<PassId>| {
            engine.record_all(passes);
            self.moments(leaves, leaves.collect[1], engine)
        };
        self.slots.iter().map(of_slot).collect()
    }

    /// Puts the model's state in the nodes of the blocks that leaves hold. Other nodes get zeros.
    pub fn prolong(&self, on @ (model, ..): On<'_>, engine: &mut Engine) -> Result<Extremes> {
        let change = model.change();
        let unknowns = change.as_ref().unwrap_or(&model.progress.unknowns);
        self.spread(on, (unknowns, change.is_some()), engine);
        let mut scalars = engine.measure(self.prolong)?;
        Ok(Extremes { displacement: scalars.remove(0), scalars })
    }
}
