//! The residual, the tangent and the measures of a state.

use std::collections::BTreeMap;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use glam::DMat3;

use rayon::prelude::*;

use crate::batch::{Batch, State};
use crate::consistency;
use crate::lanes::{Factor, LANES, Lanes, product, total};
use crate::problem::{ROWS, SLOTS};
use crate::program::{Bound, Program};
use crate::space::Extraction;
use crate::sparse::Symmetric;
use crate::system::{Patch, System, void_penalty};
use crate::terms::{STATE, Site, Term};

/// The penalty on the curvature of the scalar, over its modulus. Without it a pressure would be a checkerboard.
const ROUGHNESS: f64 = 4e-2;
/// The patches whose matrices are kept at a time.
const AT_A_TIME: usize = 64;

impl State<'_> {
    /// One program of each term, with the present uniforms.
    pub fn bind(&self, program: fn(&Term) -> &Program) -> BTreeMap<Site, Bound<'_>> {
        let terms = self.terms.iter().filter(|term| !program(term.1).is_zero());
        terms.map(|(&site, term)| (site, program(term).bind(&|it| self.uniform(it)))).collect()
    }

    /// The patches that one of these programs acts on.
    fn patches<'a>(&self, bound: &'a BTreeMap<Site, Bound<'a>>) -> Vec<(&Patch, &'a Bound<'a>)> {
        self.system.patches.iter().filter_map(|it| Some((it, bound.get(&it.site)?))).collect()
    }

    /// For each row, what a patch multiplies [`curvatures`](crate::basis::curvatures) by.
    fn stabilization(&self, patch: &Patch) -> [f64; ROWS] {
        let (problem, grid) = (&self.system.problem, &self.system.space.grid);
        let element = &self.system.space.elements[patch.leaf];
        let (side, is_inside) = (grid.side(element.level), patch.site.1.is_none());
        let size =
            side.powi(grid.dim as i32) * grid.weight(element.moments.center) * f64::from(is_inside);
        let void = if element.is_full { 0.0 } else { 1.0 - element.share(grid) };
        let bracing = self.bracing.get(patch.leaf).copied().unwrap_or(0.0);
        std::array::from_fn(|row| match row < grid.dim {
            true => {
                (void_penalty(side) * void + bracing)
                    * problem.media[element.medium].moduli[1]
                    * size
                    / (side * side)
            }
            false => ROUGHNESS * problem.scalar_modulus(element.medium) * size,
        })
    }

    /// Adds the forces with which it answers some coefficients of a patch.
    pub fn add_stabilizing_forces(
        &self,
        patch: &Patch,
        coefficients: &[[f64; ROWS]],
        sums: &mut [[f64; ROWS]],
    ) {
        let (system, rows) = (self.system, self.system.rows);
        let factors = self.stabilization(patch);
        if factors[..rows].iter().any(|&factor| factor != 0.0) {
            let count = sums.len();
            for (sum, line) in sums.iter_mut().zip(system.curvatures.chunks(count)) {
                for (entry, own) in line.iter().zip(coefficients) {
                    (0..ROWS).for_each(|row| sum[row] += factors[row] * entry * own[row]);
                }
            }
        }
    }

    /// The balance of a fluid is one of changes. If the whole of its pressure were stabilised, each commit would smooth that again.
    fn take_off_earlier_pressure(&self, patch: &Patch, coefficients: &mut [[f64; ROWS]]) {
        let System { problem, space, rows, .. } = self.system;
        let has_fluid = problem.media[patch.site.0].inelastic.conductance.is_some();
        if let Some(last) = self.variables.commits.last().filter(|_| has_fluid) {
            let earlier = space.extraction(patch.leaf).gather(&last.unknowns, *rows);
            coefficients
                .iter_mut()
                .zip(earlier)
                .for_each(|(own, it)| own[rows - 1] -= it[rows - 1]);
        }
    }

    /// The work of the stabilisation on a patch, all of which is an error.
    pub fn stabilizing_work(&self, patch: &Patch) -> f64 {
        let (factors, system) = (self.stabilization(patch), self.system);
        let own = || system.space.extraction(patch.leaf).gather(self.unknowns, system.rows);
        let work = |row: usize| {
            let own: Vec<f64> = own().iter().map(|it| it[row]).collect();
            let lines = system.curvatures.chunks(own.len()).zip(&own);
            factors[row].abs()
                * lines
                    .map(|(line, x)| x * line.iter().zip(&own).map(|(a, b)| a * b).sum::<f64>())
                    .sum::<f64>()
        };
        (0..system.rows).filter(|&row| factors[row] != 0.0).map(work).sum::<f64>().max(0.0)
    }

    /// The force that is left on each unknown, and about the integral of the size of the stress.
    pub fn residual(&self) -> (Vec<f64>, f64) {
        let (system, bound) = (self.system, self.bind(|term| &term.flux));
        let (space, rows, patches) = (&system.space, system.rows, self.patches(&bound));
        let of_patch = |batch: &mut Batch, &(patch, flux): &(&Patch, &Bound<'_>)| {
            let (mut sums, mut stress) = (Vec::<[Lanes; ROWS]>::new(), DMat3::ZERO);
            let mut factors = Vec::new();
            batch.run(patch, self, self.detail.is_some(), |batch| {
                factors.clear();
                sums.resize(batch.coefficients.len(), [[0.0; LANES]; ROWS]);
                for (entry, values) in flux.run(&batch.inputs, &mut batch.registers) {
                    let place = batch.slots.iter().position(|&slot| slot == entry % SLOTS);
                    let (values, Some(place)) = (product(values, &batch.weights), place) else {
                        continue;
                    };
                    if patch.site.1.is_none() && place > 0 && entry / SLOTS < space.grid.dim {
                        stress.col_mut(place - 1)[entry / SLOTS] += total(&values);
                    }
                    factors.push(Factor { sum: entry / SLOTS, slot: place, values });
                }
                batch.splines().spread(&factors, sums.as_flattened_mut(), ROWS);
            });
            let mut sums: Vec<[f64; ROWS]> =
                sums.iter().map(|[a, b, c, d]| [total(a), total(b), total(c), total(d)]).collect();
            self.take_off_earlier_pressure(patch, &mut batch.coefficients);
            self.add_stabilizing_forces(patch, &batch.coefficients, &mut sums);
            (sums, stress)
        };
        let parts: Vec<_> =
            patches.par_iter().with_min_len(16).map_init(Batch::default, of_patch).collect();
        let (mut all, mut size) = (vec![0.0; self.unknowns.len()], 0.0);
        let mut means = vec![(DMat3::ZERO, 0.0); system.problem.media.len()];
        for ((patch, _), (sums, stress)) in patches.iter().zip(parts) {
            let (mean, volume) =
                (&mut means[patch.site.0], space.elements[patch.leaf].volume(&space.grid));
            *mean = (mean.0 + stress, mean.1 + volume * f64::from(patch.site.1.is_none()));
            size += stress.to_cols_array().iter().map(|it| it.abs()).sum::<f64>();
            patch.scatter(space, &sums, &mut all, rows);
        }
        let means: Vec<DMat3> = means.into_iter().map(|(sum, volume)| sum / volume).collect();
        consistency::subtract(&mut all, rows, system.defects(self.detail.is_some()), &means, space);
        self.add_equations(&mut all);
        (all, size)
    }

    /// For each patch, the integrals of its term's measures, if those are `wanted`.
    pub fn measures(&self, wanted: fn(Site) -> bool) -> Vec<Vec<f64>> {
        let mut bound = self.bind(|term| &term.measures);
        bound.retain(|site, _| wanted(*site));
        self.integrals(&bound)
    }

    /// For each patch, the integrals of the outputs of some programs, up to the last that is not zero.
    pub fn integrals(&self, bound: &BTreeMap<Site, Bound<'_>>) -> Vec<Vec<f64>> {
        let of_patch = |batch: &mut Batch, patch: &Patch| {
            let mut sums = Vec::new();
            let Some(measures) = bound.get(&patch.site) else { return sums };
            batch.run(patch, self, false, |batch| {
                for (number, values) in measures.run(&batch.inputs, &mut batch.registers) {
                    sums.resize(sums.len().max(number + 1), 0.0);
                    sums[number] += total(&product(values, &batch.weights));
                }
            });
            sums
        };
        self.system.patches.par_iter().with_min_len(16).map_init(Batch::default, of_patch).collect()
    }

    /// The symmetric part of the derivative of the residual. `None` if the memory runs out.
    pub fn tangent(&self) -> Option<Symmetric> {
        self.matrix(true)
    }

    /// That of the terms alone, unless it `is_stabilized`.
    pub fn matrix(&self, is_stabilized: bool) -> Option<Symmetric> {
        let mut matrix = Symmetric::zeros(self.system.pattern()?);
        self.add_matrix(&mut matrix, (0, 1.0), is_stabilized);
        Some(matrix)
    }

    /// Adds a multiple of that to a matrix in which its splines begin at some number.
    pub fn add_matrix(
        &self,
        matrix: &mut Symmetric,
        (first, weight): (u32, f64),
        is_stabilized: bool,
    ) {
        let (space, bound) = (&self.system.space, self.bind(|term| &term.tangent));
        // The patches of a leaf that are tied to nothing share one matrix.
        let patches = self.patches(&bound);
        let is_alike =
            |a: &Patch, b: &Patch| a.leaf == b.leaf && a.partner.is_none() && b.partner.is_none();
        let groups: Vec<_> = patches.chunk_by(|a, b| is_alike(a.0, b.0)).collect();
        for few in groups.chunks(AT_A_TIME) {
            let of_group = |batch: &mut Batch, group: &&[(&Patch, &Bound<'_>)]| {
                let mut blocks = Vec::new();
                group.iter().for_each(|(patch, tangent)| {
                    self.add_tangent(patch, tangent, batch, &mut blocks);
                    if is_stabilized {
                        self.add_stabilization(patch, &mut blocks);
                    }
                });
                extracted(&group[0].0.extractions(space).collect::<Vec<_>>(), blocks)
            };
            let parts: Vec<_> =
                few.par_iter().with_min_len(8).map_init(Batch::default, of_group).collect();
            for (patch, blocks) in few.iter().map(|group| group[0].0).zip(parts) {
                let unknowns = patch.extractions(space).flat_map(|it| &it.unknowns);
                add_blocks(
                    matrix,
                    &unknowns.map(|it| first + it).collect::<Vec<_>>(),
                    &blocks,
                    weight,
                );
            }
        }
    }

    /// Adds that of a patch to `blocks`: for each [`pair`] of rows, a matrix over its splines, by columns.
    fn add_tangent(
        &self,
        patch: &Patch,
        tangent: &Bound<'_>,
        batch: &mut Batch,
        blocks: &mut Vec<f64>,
    ) {
        let (rows, mut images, mut factors) = (self.system.rows, Vec::new(), Vec::new());
        let pairs = pair(0, rows);
        batch.run(patch, self, false, |batch| {
            let (count, slots) = (batch.coefficients.len(), batch.slots.len());
            blocks.resize(pairs * count * count, 0.0);
            factors.clear();
            images.clear();
            images.resize(pairs * count * slots, [0.0; LANES]);
            for (entry, values) in tangent.run(&batch.inputs, &mut batch.registers) {
                let place = |entry: usize| batch.slots.iter().position(|&it| it == entry % SLOTS);
                let (test, trial, values) =
                    (entry / STATE, entry % STATE, product(values, &batch.weights));
                let Some((to, from)) = place(test).zip(place(trial)) else { continue };
                let sum = pair(test / SLOTS, trial / SLOTS) * count * slots + to;
                factors.push(Factor { sum, slot: from, values });
            }
            batch.splines().spread(&factors, &mut images, slots);
            let depth = slots * LANES;
            matmul(
                MatMut::from_column_major_slice_mut(blocks, count, pairs * count),
                Accum::Add,
                MatRef::from_row_major_slice(batch.splines.as_flattened(), count, depth),
                MatRef::from_column_major_slice(images.as_flattened(), depth, pairs * count),
                1.0,
                Par::Seq,
            );
        });
    }

    fn add_stabilization(&self, patch: &Patch, blocks: &mut [f64]) {
        let (factors, curvatures) = (self.stabilization(patch), &self.system.curvatures);
        for row in (0..self.system.rows).filter(|&row| factors[row] != 0.0) {
            let own = blocks[pair(row, row) * curvatures.len()..].iter_mut();
            own.zip(curvatures.iter()).for_each(|(sum, entry)| *sum += factors[row] * entry);
        }
    }
}

/// Adds a multiple of the matrices over some splines for the first [`pair`]s of rows.
pub(crate) fn add_blocks(matrix: &mut Symmetric, splines: &[u32], blocks: &[f64], weight: f64) {
    let count = splines.len();
    matrix.add(splines, |[a, b], [i, j]| {
        let place = match i <= j {
            true => (pair(i, j) * count + b) * count + a,
            false => (pair(j, i) * count + a) * count + b,
        };
        blocks.get(place).map_or(0.0, |entry| weight * entry)
    });
}

/// Square matrices over the splines of some elements, as matrices over the unknowns that those follow.
pub(crate) fn extracted(all: &[&Extraction], blocks: Vec<f64>) -> Vec<f64> {
    if all.iter().all(|extraction| extraction.weights.is_empty()) {
        return blocks;
    }
    let count: usize = all.iter().map(|it| it.len()).sum();
    let unknowns: usize = all.iter().map(|it| it.unknowns.len()).sum();
    let (mut weights, mut corner) = (Mat::zeros(count, unknowns), [0, 0]);
    for extraction in all {
        let (height, width) = (extraction.len(), extraction.unknowns.len());
        let direct =
            (0..width as u16).map(|k| (k, k, 1.0)).filter(|_| extraction.weights.is_empty());
        for (spline, place, weight) in direct.chain(extraction.weights.iter().copied()) {
            weights[(corner[0] + usize::from(spline), corner[1] + usize::from(place))] = weight;
        }
        corner = [corner[0] + height, corner[1] + width];
    }
    let mut result = vec![0.0; blocks.len() / (count * count) * unknowns * unknowns];
    let mut half = Mat::zeros(count, unknowns);
    for (block, result) in blocks.chunks(count * count).zip(result.chunks_mut(unknowns * unknowns))
    {
        let block = MatRef::from_column_major_slice(block, count, count);
        matmul(&mut half, Accum::Replace, block, &weights, 1.0, Par::Seq);
        let result = MatMut::from_column_major_slice_mut(result, unknowns, unknowns);
        matmul(result, Accum::Replace, weights.transpose(), &half, 1.0, Par::Seq);
    }
    result
}

/// The number of a pair of rows that do not fall.
#[inline]
pub(crate) fn pair(first: usize, second: usize) -> usize {
    second * (second + 1) / 2 + first
}
