//! The residual, the tangent and the measures of a state.

use std::collections::BTreeMap;

use fearless_simd::{Level, dispatch, f64x4, prelude::*};
use glam::DMat3;

use crate::batch::{Batch, State};
use crate::element_matrix::ElementMatrix;
use crate::lanes::{Aligned, LANES, Lanes, add_product, product, total};
use crate::parallel;
use crate::problem::{ROWS, SLOTS};
use crate::program::{Bound, Program};
use crate::sparse::Symmetric;
use crate::splines::Forces;
use crate::system::{Patch, System, void_penalty};
use crate::terms::{Site, Term};
use crate::vectors::add;
use crate::{basis, consistency};

/// The penalty on the curvature of the scalar, over its modulus. Without it a pressure would be a checkerboard.
const ROUGHNESS: f64 = 4e-2;
/// The patches whose matrices are kept at a time, for each thread.
const AT_A_TIME: usize = 32;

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
        self.add_curvatures(self.stabilization(patch), coefficients, sums);
    }

    fn add_curvatures(
        &self,
        factors: [f64; ROWS],
        coefficients: &[[f64; ROWS]],
        sums: &mut [[f64; ROWS]],
    ) {
        let (system, rows) = (self.system, self.system.rows);
        if factors[..rows].iter().any(|&factor| factor != 0.0) {
            let lines = system.curvatures.chunks_exact(basis::count(system.space.grid.dim));
            dispatch!(Level::new(), simd => {
                for (sum, line) in sums.iter_mut().zip(lines) {
                    // Three sums, so that none waits for the one before.
                    let mut parts = [f64x4::splat(simd, 0.0); 3];
                    for (entries, own) in line.as_chunks::<3>().0.iter().zip(coefficients.as_chunks::<3>().0) {
                        for k in 0..3 {
                            parts[k] = f64x4::simd_from(simd, own[k]).mul_add(entries[k], parts[k]);
                        }
                    }
                    let whole = parts[0] + parts[1] + parts[2];
                    *sum = whole.mul_add(f64x4::simd_from(simd, factors), f64x4::simd_from(simd, *sum)).into();
                }
            });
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
        if factors[..system.rows].iter().all(|&factor| factor == 0.0) {
            return 0.0;
        }
        let mut own = Vec::new();
        self.gather(patch.leaf, &mut own);
        let mut forces = vec![[0.0; ROWS]; own.len()];
        self.add_curvatures(factors, &own, &mut forces);
        let work = |row: usize| {
            factors[row].signum()
                * own.iter().zip(&forces).map(|it| it.0[row] * it.1[row]).sum::<f64>()
        };
        (0..system.rows).map(work).sum::<f64>().max(0.0)
    }

    /// The force that is left on each unknown, and about the integral of the size of the stress.
    pub fn residual(&self) -> (Vec<f64>, f64) {
        self.expanded(|state| state.expanded_residual())
    }

    fn expanded_residual(&self) -> (Vec<f64>, f64) {
        let (system, bound) = (self.system, self.bind(|term| &term.flux));
        let (space, rows, patches) = (&system.space, system.rows, self.patches(&bound));
        let of_patch = |(batch, forces): &mut (Batch, Forces),
                        &(patch, flux): &(&Patch, &Bound<'_>)| {
            let (mut stress, dim) = (DMat3::ZERO, space.grid.dim);
            forces.clear();
            batch.run(patch, self, self.detail.is_some(), |batch| {
                let outputs = flux.run(&batch.inputs, &mut batch.registers);
                dispatch!(Level::new(), _ => {
                    for (entry, values) in outputs {
                        let (row, slot, values) = (entry / SLOTS, entry % SLOTS, product(values, &batch.weights));
                        if patch.site.1.is_none() && (1..=dim).contains(&slot) && row < dim {
                            stress.col_mut(slot - 1)[row] += total(&values);
                        }
                        forces.flux[row][slot] = values;
                    }
                });
                forces.add(&batch.splines, rows);
            });
            let mut sums = forces.totals(batch.coefficients.len());
            self.take_off_earlier_pressure(patch, &mut batch.coefficients);
            self.add_stabilizing_forces(patch, &batch.coefficients, &mut sums);
            (sums, stress)
        };
        let parts: Vec<_> = parallel::map(&patches, 16, of_patch);
        let (mut all, mut size) = (vec![0.0; self.unknowns.len()], 0.0);
        let mut on_splines = vec![[0.0; ROWS]; self.coefficients.map_or(0, <[_]>::len)];
        let mut means = vec![(DMat3::ZERO, 0.0); system.problem.media.len()];
        for ((patch, _), (sums, stress)) in patches.iter().zip(parts) {
            let (mean, volume) =
                (&mut means[patch.site.0], space.elements[patch.leaf].volume(&space.grid));
            *mean = (mean.0 + stress, mean.1 + volume * f64::from(patch.site.1.is_none()));
            size += stress.to_cols_array().iter().map(|it| it.abs()).sum::<f64>();
            let (own, other) = sums.split_at(basis::count(space.grid.dim));
            space
                .splines_of(patch.leaf)
                .zip(own)
                .for_each(|(spline, force)| add(&mut on_splines[spline], 1.0, force));
            patch.partner.iter().for_each(|it| it.extraction(space).scatter(other, &mut all, rows));
        }
        space.scatter(&on_splines, &mut all, rows);
        let means: Vec<DMat3> = means.into_iter().map(|(sum, volume)| sum / volume).collect();
        consistency::subtract(&mut all, rows, system.defects(self.detail.is_some()), &means, space);
        self.add_equations(&mut all);
        (all, size)
    }

    /// The integral of the square of the displacement.
    pub fn square_integral(&self) -> f64 {
        let (space, grid) = (&self.system.space, &self.system.space.grid);
        let parts = self.expanded(|state| {
            parallel::map(&space.leaves, 64, |points, &leaf| {
                space.elements[leaf].quadrature(false, grid, points);
                let at = state.sampler(leaf);
                points
                    .iter()
                    .map(|it| it.weight * grid.vector(&at(it.point)[0]).length_squared())
                    .sum::<f64>()
            })
        });
        parts.iter().sum()
    }

    /// For each patch, the integrals of its term's measures, if those are `wanted`.
    pub fn measures(&self, wanted: fn(Site) -> bool) -> Vec<Vec<f64>> {
        let mut bound = self.bind(|term| &term.measures);
        bound.retain(|site, _| wanted(*site));
        self.expanded(|state| state.integrals(&bound))
    }

    /// For each patch, the integrals of the outputs of some programs, up to the last that is not zero.
    pub fn integrals(&self, bound: &BTreeMap<Site, Bound<'_>>) -> Vec<Vec<f64>> {
        let of_patch = |(batch, sums): &mut (Batch, Aligned<Lanes>), patch: &Patch| {
            let Some(measures) = bound.get(&patch.site) else { return Vec::new() };
            sums.reset(measures.outputs(), [0.0; LANES]);
            batch.run(patch, self, false, |batch| {
                let outputs = measures.run(&batch.inputs, &mut batch.registers);
                dispatch!(Level::new(), _ => {
                    for (number, values) in outputs {
                        add_product(&mut sums[number], values, &batch.weights);
                    }
                });
            });
            dispatch!(Level::new(), _ => sums.iter().map(total).collect())
        };
        parallel::map(&self.system.patches, 16, of_patch)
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
        // The detail is too rough for these few points.
        let plain = State { detail: None, ..*self };
        // The patches of a leaf that are tied to nothing share one matrix.
        let patches = self.patches(&bound);
        let is_alike =
            |a: &Patch, b: &Patch| a.leaf == b.leaf && a.partner.is_none() && b.partner.is_none();
        let groups: Vec<_> = patches.chunk_by(|a, b| is_alike(a.0, b.0)).collect();
        for few in groups.chunks(AT_A_TIME * rayon::current_num_threads()) {
            let of_group = |(batch, own): &mut (Batch, ElementMatrix),
                            group: &&[(&Patch, &Bound<'_>)]| {
                own.reset(group[0].0.extractions(space).map(|it| it.len()).sum(), self.system.rows);
                for (patch, tangent) in *group {
                    batch.run(patch, &plain, false, |batch| own.add_batch(batch, tangent));
                    let factors = self.stabilization(patch);
                    for row in
                        (0..self.system.rows).filter(|&row| is_stabilized && factors[row] != 0.0)
                    {
                        own.add_to_row(
                            row,
                            factors[row],
                            &self.system.curvatures,
                            basis::count(space.grid.dim),
                        );
                    }
                }
                own.blocks(group[0].0.extractions(space).map(|it| (it, first)), matrix)
            };
            let parts: Vec<_> = parallel::map(few, 8, of_group);
            matrix.add(&parts, weight);
        }
    }
}
