//! The splines and the state at the points of a patch, a batch at a time.

use std::sync::Arc;

use fearless_simd::{Level, dispatch};
use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_expr::Symbol;
use piola_geometry::Lattice;
use rustc_hash::FxHashMap;

use crate::basis::{self, Jet};
use crate::detail::{Detail, Excerpt};
use crate::element::Sample;
use crate::fields::Fields;
use crate::lanes::{Aligned, LANES, Lanes};
use crate::problem::{ROWS, SLOTS, SYMBOLS, TIED};
use crate::program::Registers;
use crate::splines::{Splines, Tie};
use crate::system::{Partner, Patch, System};
use crate::terms::{CONTACT, FIELDS, NORMALS, PENALTY, POSITION, STATE, Terms};
use crate::variables::Variables;

/// A state of a system: its splines plus the lattice's detail.
#[derive(Clone, Copy)]
pub(crate) struct State<'a> {
    pub system: &'a System,
    /// Those of the system, or of a problem that is derived from its own.
    pub terms: &'a Terms,
    pub unknowns: &'a [f64],
    /// The [coefficients](crate::space::Space::coefficients) of those, within a loop over all leaves.
    pub coefficients: Option<&'a [[f64; ROWS]]>,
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

impl<'a> State<'a> {
    /// Runs a loop over all leaves.
    pub fn expanded<R>(&self, run: impl FnOnce(&State<'_>) -> R) -> R {
        let all = self.system.space.coefficients(self.unknowns, self.system.rows);
        run(&State { coefficients: Some(&all), ..*self })
    }

    /// Appends the coefficients of a leaf.
    pub fn gather(&self, leaf: usize, to: &mut Vec<[f64; ROWS]>) {
        let System { space, rows, .. } = self.system;
        match self.coefficients {
            Some(all) => to.extend(space.splines_of(leaf).map(|spline| all[spline])),
            None => space.extraction(leaf).gather_to(self.unknowns, *rows, to),
        }
    }

    /// Its function at points of a leaf.
    pub fn sampler(&self, leaf: usize) -> impl Fn(DVec3) -> Jet + use<'a> {
        let (space, grid) = (&self.system.space, &self.system.space.grid);
        let (element, mut own) = (&*space.elements[leaf], Vec::new());
        self.gather(leaf, &mut own);
        let detail = self.detail.map(|detail| detail.excerpt(leaf, space, self.lattice));
        move |point: DVec3| {
            let (within, side) = (element.within(point, grid), grid.side(element.level));
            let mut jet = basis::evaluate(&own, 3, within, side, grid.dim);
            for (sum, more) in jet.iter_mut().zip(detail.iter().flat_map(|it| it.at(point, grid))) {
                (0..grid.dim).for_each(|i| sum[i] += more[i]);
            }
            jet
        }
    }

    /// The displacement in the middle of a leaf, and its gradient.
    pub fn in_middle(&self, leaf: usize) -> (DVec3, DMat3) {
        let (space, grid) = (&self.system.space, &self.system.space.grid);
        let middle = space.elements[leaf].moments.center;
        let jet = self.sampler(leaf)(middle);
        let (moved, mut gradient) = (grid.vector(&jet[0]), grid.gradient(&jet));
        if grid.is_axisymmetric {
            gradient.z_axis = DVec3::Z * moved.x / (middle + grid.origin).x;
        }
        (moved, gradient)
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
    pub splines: Splines,
    pub coefficients: Vec<[f64; ROWS]>,
    /// The lanes that hold a point. The others repeat the first, with no weight.
    pub filled: usize,
    pub weights: Lanes,
    pub inputs: Aligned<Lanes>,
    pub registers: Registers,
    points: Vec<Sample>,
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
        self.coefficients.clear();
        state.gather(patch.leaf, &mut self.coefficients);
        if let Some(partner) = &patch.partner {
            partner.extraction(space).gather_to(state.unknowns, rows, &mut self.coefficients);
        }
        self.inputs.resize(FIELDS + state.fields.symbols.len(), [0.0; LANES]);
        self.inputs[NORMALS..FIELDS].fill([0.0; LANES]);
        self.inputs[PENALTY] = [patch.penalty; LANES];
        let excerpt = |leaf: usize| Some(state.detail?.excerpt(leaf, space, state.lattice));
        let other = match patch.partner {
            Some(Partner::Element(leaf, shift)) => excerpt(leaf).zip(Some(shift)),
            _ => None,
        };
        let (own, mut points) = (excerpt(patch.leaf), std::mem::take(&mut self.points));
        let samples = patch.surface(space).unwrap_or_else(|| {
            match state.detail.and_then(|it| it.interiors.get(&patch.leaf)).filter(|_| is_fine) {
                Some(interior) => interior.quadrature(element, grid, &mut points),
                None => element.quadrature(is_fine, grid, &mut points),
            }
            &points
        });
        let tractions = state.tractions.and_then(|all| all.get(&patch.key()?));
        let own_variables = state.system.problem.variables_of(patch.site.0);
        let variables = patch.number.and_then(|it| state.variables.values.get(it));
        for (chunk, samples) in samples.chunks(LANES).enumerate() {
            self.place(samples, patch, state);
            if let Some(all) = tractions {
                for (lane, traction) in all[chunk * LANES..].iter().take(LANES).enumerate() {
                    (0..3).for_each(|axis| self.inputs[CONTACT + axis][lane] = traction[axis]);
                }
            }
            self.splines.evaluate(&self.coefficients, rows, &mut self.inputs[..STATE]);
            if own.is_some() || state.fields.nodal > 0 {
                self.add_lattice(samples, own.as_ref(), other.as_ref(), state);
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

    /// Fills in what does not depend on the state.
    fn place(&mut self, samples: &[Sample], patch: &Patch, state: &State<'_>) {
        let (space, grid) = (&state.system.space, &state.system.space.grid);
        let mut points = samples[0].point.to_array().map(|x| [x; LANES]);
        (self.filled, self.weights) = (samples.len(), [0.0; LANES]);
        for (sample, lane) in samples.iter().zip(0..LANES) {
            (0..3).for_each(|axis| points[axis][lane] = sample.point[axis]);
            self.weights[lane] = sample.weight;
        }
        for (axis, to) in self.inputs[POSITION..POSITION + 3].iter_mut().enumerate() {
            let origin = grid.origin[axis];
            (0..LANES).for_each(|lane| to[lane] = (origin + points[axis][lane]) * grid.spacing);
        }
        if patch.surface(space).is_some() {
            let to = &mut self.inputs[NORMALS..NORMALS + 6];
            for lane in 0..LANES {
                let normals = &samples.get(lane).unwrap_or(&samples[0]).normals;
                (0..6).for_each(|k| to[k][lane] = normals[k / 3][k % 3]);
            }
        }
        let tie = match patch.partner {
            None => Tie::None,
            Some(Partner::Element(leaf, shift)) => {
                self.splines.place_partner(&space.elements[leaf], &points, shift.into(), grid);
                Tie::Element
            }
            Some(Partner::Sleeve(_)) => Tie::Sleeve,
        };
        self.splines.place(&space.elements[patch.leaf], &points, grid, tie);
    }

    /// Fills in what comes from the lattice: its detail in the leaf and in the partner, and the node fields.
    fn add_lattice(
        &mut self,
        samples: &[Sample],
        own: Option<&Excerpt<'_>>,
        other: Option<&(Excerpt<'_>, DVec3)>,
        state: &State<'_>,
    ) {
        let (grid, inputs) = (&state.system.space.grid, &mut self.inputs[..]);
        if let Some((own, rows)) = own.zip(inputs.as_chunks_mut::<SLOTS>().0.first_chunk_mut::<3>())
        {
            dispatch!(Level::new(), simd => for (sample, lane) in samples.iter().zip(0..LANES) {
                // In the plane its third row is zero.
                let detail = own.at_with(simd, sample.point, grid);
                for i in 0..3 {
                    for slot in 0..TIED {
                        rows[i][slot][lane] += detail[slot][i];
                    }
                }
            });
        }
        for (&Sample { point, .. }, lane) in samples.iter().zip(0..LANES) {
            if let Some(detail) = other.map(|it| it.0.at(point + it.1, grid)) {
                (0..grid.dim).for_each(|i| inputs[i * SLOTS + TIED][lane] += detail[0][i]);
            }
            if state.fields.nodal > 0 {
                let values = state.fields.at(point, grid, state.lattice);
                inputs[FIELDS..].iter_mut().zip(values).for_each(|it| it.0[lane] = it.1);
            }
        }
        if samples.len() < LANES {
            for row in inputs {
                let first = row[0];
                row[samples.len()..].fill(first);
            }
        }
    }
}
