//! Integrating the derivatives of an integrand over some patches.

use std::collections::BTreeMap;

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_geometry::{Node, Solid};

use crate::batch::{Batch, State};
use crate::lanes::{LANES, product, total};
use crate::parallel;
use crate::problem::{ROWS, SLOTS, SYMBOLS};
use crate::program::Program;
use crate::splines::Forces;
use crate::system::Patch;
use crate::terms::{FIELDS, POSITION, STATE, Site, input_rows};
use crate::vectors::add;

/// The outputs of a program here: what multiplies each entry of a test function, one for the nearest node, and then plain integrands.
pub(super) const AT_NODES: usize = STATE;
pub(super) const TOTALS: usize = STATE + 1;

/// Those outputs for each site.
pub(super) type Programs = BTreeMap<Site, Program>;

/// What they add up to.
#[derive(Default)]
pub(super) struct Sums {
    /// One for each unknown.
    pub forces: Vec<f64>,
    pub at_nodes: Vec<(Node, f64)>,
    pub totals: Vec<f64>,
}

impl Sums {
    pub fn total(&self, number: usize) -> f64 {
        self.totals.get(number).copied().unwrap_or(0.0)
    }

    pub fn add(&mut self, other: Sums) {
        for (sums, more) in [(&mut self.forces, other.forces), (&mut self.totals, other.totals)] {
            sums.resize(sums.len().max(more.len()), 0.0);
            add(sums, 1.0, &more);
        }
        self.at_nodes.extend(other.at_nodes);
    }
}

/// The state, and how to integrate over it.
#[derive(Clone, Copy)]
pub(super) struct Sweep<'a> {
    pub state: State<'a>,
    /// The unknowns of the adjoint state, if programs read that.
    pub adjoint: Option<&'a [f64]>,
    /// Whether the stabilisation acts on those too.
    pub is_stabilized: bool,
    /// Whether the quadrature follows the cells.
    pub is_fine: bool,
    /// Only the points in this count.
    pub within: Option<&'a Solid>,
}

pub(super) fn position(batch: &Batch, lane: usize) -> DVec3 {
    DVec3::from(std::array::from_fn(|axis| batch.inputs[POSITION + axis][lane]))
}

impl<'a> Sweep<'a> {
    pub fn new(state: State<'a>) -> Sweep<'a> {
        let is_fine = state.detail.is_some() || !state.fields.symbols.is_empty();
        Sweep { state, adjoint: None, is_stabilized: false, is_fine, within: None }
    }

    /// A program for outputs in which the frozen state is the state.
    pub fn program(&self, outputs: &[Expr]) -> Program {
        let rows =
            input_rows(&[&self.state.fields.symbols, SYMBOLS.adjoint.as_flattened()].concat());
        let (frozen, state) = (SYMBOLS.frozen.as_flattened(), SYMBOLS.state.as_flattened());
        Program::new(&Expr::replace_all(outputs, frozen, state), &rows)
    }

    /// The correction for the quadrature does work on the mean stress, which is that of this gradient in each medium.
    fn offsets(&self) -> Vec<DMat3> {
        let (system, space) = (self.state.system, &self.state.system.space);
        let mut sums = vec![(DMat3::ZERO, 0.0); system.problem.media.len()];
        let Some(adjoint) = self.adjoint else { return Vec::new() };
        for (spline, (own, defect)) in
            adjoint.chunks(system.rows).zip(system.defects(self.is_fine)).enumerate()
        {
            let [x, y, z] = defect.to_array().map(|it| space.grid.vector(own) * it);
            sums[space.owner(spline).medium].0 += DMat3::from_cols(x, y, z);
        }
        for element in space.leaves.iter().map(|&leaf| &space.elements[leaf]) {
            sums[element.medium].1 += element.volume(&space.grid);
        }
        sums.into_iter().map(|(sum, volume)| sum / volume).collect()
    }

    /// Puts the adjoint state behind the other inputs.
    fn interpolate(&self, coefficients: &[[f64; ROWS]], offset: DMat3, batch: &mut Batch) {
        let (first, dim) =
            (FIELDS + self.state.fields.symbols.len(), self.state.system.space.grid.dim);
        batch.inputs.truncate(first);
        batch.inputs.resize(first + STATE, [0.0; LANES]);
        let to = &mut batch.inputs[first..];
        batch.splines.evaluate(coefficients, self.state.system.rows, to);
        for (row, axis) in (0..dim * dim).map(|k| (k / dim, k % dim)) {
            to[row * SLOTS + 1 + axis].iter_mut().for_each(|it| *it -= offset.col(axis)[row]);
        }
    }

    /// Gives the points that do not count no weight.
    pub fn mask(&self, batch: &mut Batch) {
        for lane in 0..LANES {
            if self.within.is_some_and(|region| !region.contains(position(batch, lane))) {
                batch.weights[lane] = 0.0;
            }
        }
    }

    pub fn run(&self, programs: &Programs, patches: &[Patch]) -> Sums {
        let (state, offsets) = (&self.state, self.offsets());
        let (space, rows) = (&state.system.space, state.system.rows);
        let programs = programs.iter().filter(|it| !it.1.is_zero());
        let bound: BTreeMap<_, _> =
            programs.map(|(site, it)| (site, it.bind(&|it| state.uniform(it)))).collect();
        let patches: Vec<_> =
            patches.iter().filter_map(|it| Some((it, bound.get(&it.site)?))).collect();
        let parts = parallel::map(
            &patches,
            16,
            |(batch, forces): &mut (Batch, Forces), &(patch, program)| {
                let gather = |all: &[f64]| {
                    patch.extractions(space).flat_map(|it| it.gather(all, rows)).collect()
                };
                let adjoint: Option<Vec<_>> = self.adjoint.map(gather);
                let offset = offsets.get(patch.site.0).filter(|_| patch.site.1.is_none());
                let mut sums = Sums::default();
                forces.clear();
                batch.run(patch, state, self.is_fine, |batch| {
                    self.mask(batch);
                    adjoint.iter().for_each(|it| {
                        self.interpolate(it, *offset.unwrap_or(&DMat3::ZERO), batch)
                    });
                    let mut at_nodes = [0.0; LANES];
                    for (entry, values) in program.run(&batch.inputs, &mut batch.registers) {
                        let values = product(values, &batch.weights);
                        if let Some(number) = entry.checked_sub(TOTALS) {
                            sums.totals.resize(sums.totals.len().max(number + 1), 0.0);
                            sums.totals[number] += total(&values);
                        } else if entry == AT_NODES {
                            at_nodes = values;
                        } else {
                            forces.flux[entry / SLOTS][entry % SLOTS] = values;
                        }
                    }
                    forces.add(&batch.splines, rows);
                    for (lane, value) in at_nodes.into_iter().enumerate().filter(|it| it.1 != 0.0) {
                        match (
                            state.lattice.nearest_node(position(batch, lane)),
                            sums.at_nodes.last_mut(),
                        ) {
                            (Some(node), Some(last)) if last.0 == node => last.1 += value,
                            (node, _) => sums.at_nodes.extend(node.map(|node| (node, value))),
                        }
                    }
                    batch.inputs.truncate(FIELDS + state.fields.symbols.len());
                });
                let mut forces = forces.totals(batch.coefficients.len());
                if let Some(adjoint) = adjoint.filter(|_| self.is_stabilized) {
                    state.add_stabilizing_forces(patch, &adjoint, &mut forces);
                }
                (forces, sums)
            },
        );
        let mut all = Sums { forces: vec![0.0; state.unknowns.len()], ..Sums::default() };
        for ((patch, _), (forces, sums)) in patches.iter().zip(parts) {
            patch.scatter(space, &forces, &mut all.forces, rows);
            all.add(sums);
        }
        all
    }
}
