//! The splines and the state at the points of a patch, a batch at a time.

use std::sync::Arc;

use fearless_simd::{Level, dispatch};
use glam::DVec3;
use piola_core::prelude::*;
use piola_expr::Symbol;
use piola_geometry::Lattice;
use rustc_hash::FxHashMap;

use crate::basis::{self, digits};
use crate::detail::Detail;
use crate::element::{Element, Grid, Sample};
use crate::fields::Fields;
use crate::lanes::{LANES, Lanes, Splines, product};
use crate::problem::{ROWS, SLOTS, SYMBOLS, TIED};
use crate::system::{Partner, Patch, System};
use crate::terms::{CONTACT, FIELDS, NORMALS, PENALTY, POSITION, Terms};
use crate::variables::Variables;

/// A state of a system: its splines plus the lattice's detail.
#[derive(Clone, Copy)]
pub(crate) struct State<'a> {
    pub system: &'a System,
    /// Those of the system, or of a problem that is derived from its own.
    pub terms: &'a Terms,
    pub unknowns: &'a [f64],
    pub detail: Option<&'a Arc<Detail>>,
    pub fields: &'a Fields,
    pub variables: &'a Variables,
    pub lattice: &'a Lattice,
    pub time: f64,
    /// Those of contact, where they are known.
    pub tractions: Option<&'a Tractions>,
    /// A further penalty on the curvature in each element, if there is any.
    pub bracing: &'a [f64],
}

/// For a leaf and one of its surfaces, the traction at each point.
pub(crate) type Tractions = FxHashMap<(usize, usize), Vec<DVec3>>;

/// The value and the slopes of each row.
pub(crate) type Jet = [[f64; ROWS]; 4];

impl<'a> State<'a> {
    /// Its function at points of a leaf.
    pub fn sampler(&self, leaf: usize) -> impl Fn(DVec3) -> Jet + use<'a> {
        let (space, grid) = (&self.system.space, &self.system.space.grid);
        let (element, own) = (
            &*space.elements[leaf],
            space.extraction(leaf).gather(self.unknowns, self.system.rows),
        );
        let detail = self.detail.map(|detail| detail.excerpt(element, grid, self.lattice));
        move |point: DVec3| {
            let (within, side) = (element.within(point, grid), grid.side(element.level));
            let mut jet =
                basis::evaluate(|[i, j, k]| own[i + 3 * j + 9 * k], within, side, grid.dim);
            for (sum, more) in jet.iter_mut().zip(detail.iter().flat_map(|it| it.at(point, grid))) {
                (0..grid.dim).for_each(|i| sum[i] += more[i]);
            }
            jet
        }
    }

    /// The longest side of the body.
    pub fn length(&self) -> f64 {
        f64::from(self.lattice.size().max_element())
    }

    /// The value of a uniform, of a parameter or of the area of a boundary.
    pub fn uniform(&self, symbol: Symbol) -> f64 {
        let (system, expr) = (self.system, Expr::symbol(symbol));
        let area = SYMBOLS.areas.iter().position(|&area| area == expr);
        match (area, system.problem.controls.iter().position(|it| it.symbol == expr)) {
            (Some(k), _) => system.areas[k],
            (_, Some(k)) => self.unknowns[system.place_of(k)],
            _ if expr == inputs::time() => self.time,
            _ if expr == SYMBOLS.interval => (self.slow_time() - self.variables.since).max(0.0),
            _ => self.fields.uniform(symbol),
        }
    }

    pub fn slow_time(&self) -> f64 {
        self.system.problem.pace.time.evaluate(|symbol| self.uniform(symbol))
    }
}

/// Scratch space for one thread.
#[derive(Default)]
pub(crate) struct Batch {
    /// The slots that the patch uses.
    pub slots: Vec<usize>,
    /// For each spline of the leaf and of its partner, each of those slots.
    pub splines: Vec<Lanes>,
    pub coefficients: Vec<[f64; ROWS]>,
    pub weights: Lanes,
    pub inputs: Vec<Lanes>,
    pub registers: Vec<Lanes>,
    points: Vec<Sample>,
}

/// For each axis, the values and the slopes of the three splines of an element.
fn along_axes(element: &Element, points: &[DVec3; LANES], grid: &Grid) -> [[[Lanes; 3]; 2]; 3] {
    let mut all = [[[[1.0; LANES]; 3]; 2]; 3];
    let scale = [1.0, 1.0 / grid.side(element.level)];
    for lane in 0..LANES {
        let within = element.within(points[lane], grid);
        for axis in 0..grid.dim {
            let own = basis::along(within[axis]);
            (0..6).for_each(|k| all[axis][k / 3][k % 3][lane] = own[k / 3][k % 3] * scale[k / 3]);
        }
    }
    all
}

/// The value and the slopes of each spline, from those along the axes.
#[inline(always)]
fn multiply_out([x, y, z]: &[[[Lanes; 3]; 2]; 3], splines: &mut [Lanes], slots: usize, dim: usize) {
    for (line, own) in splines.chunks_exact_mut(3 * slots).enumerate() {
        let (j, k) = (line % 3, line / 3);
        let across =
            [product(&y[0][j], &z[0][k]), product(&y[1][j], &z[0][k]), product(&y[0][j], &z[1][k])];
        for (i, own) in own.chunks_exact_mut(slots).enumerate() {
            own[0] = product(&x[0][i], &across[0]);
            own[1] = product(&x[1][i], &across[0]);
            for axis in 1..dim {
                own[1 + axis] = product(&x[0][i], &across[axis]);
            }
        }
    }
}

impl Batch {
    /// Calls `take` with each batch of the patch in place. With `is_fine` the quadrature follows the cells.
    pub fn run(
        &mut self,
        patch: &Patch,
        state: &State<'_>,
        is_fine: bool,
        mut take: impl FnMut(&mut Batch),
    ) {
        let (space, rows) = (&state.system.space, state.system.rows);
        let (grid, element) = (&space.grid, &*space.elements[patch.leaf]);
        let tied = match patch.partner {
            None => 0,
            Some(Partner::Element(..)) => 1,
            Some(Partner::Sleeve(_)) => 2,
        };
        self.slots.clear();
        self.slots.extend((0..=grid.dim).chain(TIED..TIED + tied));
        self.coefficients.clear();
        for extraction in patch.extractions(space) {
            self.coefficients.extend_from_slice(&extraction.gather(state.unknowns, rows));
        }
        // With no partner, each batch fills all of them.
        if tied > 0 {
            self.splines.clear();
        }
        self.splines.resize(self.coefficients.len() * self.slots.len(), [0.0; LANES]);
        self.inputs.resize(FIELDS + state.fields.symbols.len(), [0.0; LANES]);
        self.inputs[PENALTY] = [patch.penalty; LANES];
        let excerpt = |it: &Element| Some(state.detail?.excerpt(it, grid, state.lattice));
        let other = match patch.partner {
            Some(Partner::Element(leaf, shift)) => excerpt(&space.elements[leaf]).zip(Some(shift)),
            _ => None,
        };
        let (own, mut points) = (excerpt(element), std::mem::take(&mut self.points));
        let samples = patch.surface(space).unwrap_or_else(|| {
            element.quadrature(is_fine, grid, &mut points);
            &points
        });
        let tractions = state.tractions.and_then(|all| all.get(&patch.key()?));
        let problem = &state.system.problem;
        let own_variables = problem.variables_of(patch.site.0);
        let variables = patch.number.and_then(|it| state.variables.values.get(it));
        let has_slopes = problem.media[patch.site.0].inelastic.conductance.is_some();
        for (chunk, samples) in samples.chunks(LANES).enumerate() {
            self.place(samples, patch, state);
            self.inputs[CONTACT..FIELDS].fill([0.0; LANES]);
            let pressed = tractions.into_iter().flat_map(|all| &all[chunk * LANES..]);
            for (lane, traction) in pressed.take(LANES).enumerate() {
                (0..3).for_each(|axis| self.inputs[CONTACT + axis][lane] = traction[axis]);
            }
            self.interpolate(rows, has_slopes);
            for lane in 0..LANES {
                // Spare lanes repeat the first, with no weight.
                let Some(Sample { point, .. }) = samples.get(lane) else {
                    self.inputs.iter_mut().for_each(|row| row[lane] = row[0]);
                    continue;
                };
                if let Some(detail) = own.as_ref().map(|own| own.at(*point, grid)) {
                    for (i, slot) in
                        (0..grid.dim).flat_map(|i| (0..=grid.dim).map(move |it| (i, it)))
                    {
                        self.inputs[i * SLOTS + slot][lane] += detail[slot][i];
                    }
                }
                if let Some(detail) = other.as_ref().map(|it| it.0.at(*point + it.1, grid)) {
                    (0..grid.dim).for_each(|i| self.inputs[i * SLOTS + TIED][lane] += detail[0][i]);
                }
                if state.fields.nodal > 0 {
                    let values = state.fields.at(*point, grid, state.lattice);
                    self.inputs[FIELDS..].iter_mut().zip(values).for_each(|it| it.0[lane] = it.1);
                }
            }
            let to = &mut self.inputs[FIELDS + state.fields.nodal..][own_variables.clone()];
            match variables {
                Some(all) => to.copy_from_slice(&all[chunk * to.len()..][..to.len()]),
                None => to.fill([0.0; LANES]),
            }
            take(self);
        }
        self.points = points;
    }

    pub fn splines(&self) -> Splines<'_> {
        Splines { values: &self.splines, slots: self.slots.len() }
    }

    /// Fills in what does not depend on the state.
    fn place(&mut self, samples: &[Sample], patch: &Patch, state: &State<'_>) {
        let (space, slots) = (&state.system.space, self.slots.len());
        let (grid, dim, count) = (&space.grid, space.grid.dim, basis::count(space.grid.dim));
        let mut points = [samples[0].point; LANES];
        self.weights = [0.0; LANES];
        for (lane, sample) in samples.iter().enumerate() {
            (points[lane], self.weights[lane]) = (sample.point, sample.weight);
            let vectors = [grid.in_scene(sample.point), sample.normals[0], sample.normals[1]];
            for (first, vector) in [POSITION, NORMALS, NORMALS + 3].into_iter().zip(vectors) {
                (0..3).for_each(|axis| self.inputs[first + axis][lane] = vector[axis]);
            }
        }
        let (own, other) = self.splines.split_at_mut(count * slots);
        let along = along_axes(&space.elements[patch.leaf], &points, grid);
        dispatch!(Level::new(), _ => multiply_out(&along, own, slots, dim));
        match patch.partner {
            None => {}
            Some(Partner::Element(leaf, shift)) => {
                let [x, y, z] = along_axes(&space.elements[leaf], &points.map(|x| x + shift), grid);
                for (spline, other) in other.chunks_mut(slots).enumerate() {
                    let [i, j, k] = digits(spline);
                    other[1 + dim] = product(&x[0][i], &product(&y[0][j], &z[0][k]));
                }
            }
            Some(Partner::Sleeve(_)) => {
                (0..2).for_each(|k| other[k * slots + 1 + dim + k] = [1.0; LANES])
            }
        }
    }

    fn interpolate(&mut self, rows: usize, has_slopes: bool) {
        let dim_rows = rows.min(self.slots.iter().filter(|&&slot| slot < TIED).count() - 1);
        for (place, &slot) in self.slots.iter().enumerate() {
            // The scalar has no use for slopes unless it drives a flow.
            for row in 0..if slot == 0 || has_slopes { rows } else { dim_rows } {
                self.inputs[row * SLOTS + slot] =
                    self.splines().combine(&self.coefficients, row, place);
            }
        }
    }
}
