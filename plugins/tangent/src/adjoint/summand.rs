//! The parts of an objective, and their derivatives with the state held.

use std::sync::Arc;

use glam::DVec3;
use piola_core::prelude::*;
use piola_expr::gradient;
use piola_geometry::Solid;

use super::integrand::{self, Arguments, Measure};
use super::sweep::{Programs, Sums, Sweep, TOTALS, position};
use crate::batch::{Batch, State};
use crate::element::{Beyond, Sample};
use crate::lanes::LANES;
use crate::problem::SYMBOLS;
use crate::system::Patch;
use crate::terms::{Form, MOVED, WRENCHES};

/// The step of a difference along an axis, over the side of a box.
const STEP: f64 = 1e-4;

/// A part of an objective. A list of expressions has one for each medium, at a [`Point`](crate::Point).
#[derive(Clone)]
#[non_exhaustive]
pub enum Summand {
    /// A value at a point of the scene, which may depend on uniforms.
    At(Vector, Vec<Expr>),
    /// An integral over the body.
    Integral(Vec<Expr>),
    /// A mean over the body, or over the part of it in a solid.
    Mean(Vec<Expr>, Option<Arc<Solid>>),
    /// A multiple of the largest value there.
    Largest(f64, Vec<Expr>, Option<Arc<Solid>>),
    /// The products of three vectors with the force, the moment and the mean displacement of the [`Resultant`](crate::Resultant) of a boundary.
    Resultant(u64, [DVec3; 3]),
    /// A multiple of the area of a boundary.
    Area(u64, f64),
    /// A multiple of a component of the rotation vector of the sleeve on a boundary. In the plane there is one.
    Turn(u64, usize, f64),
    /// The sum of the products of some vectors with the deformed positions of material points, all in the scene's units.
    Positions(Vec<(DVec3, DVec3)>),
}

/// What the resultants in an objective integrate over a surface that has some boundaries.
pub(super) fn on_surface(objective: &[Summand], beyond: Option<Beyond>, form: &Form) -> Expr {
    let Some(Beyond::Void(bits)) = beyond else { return Expr::zero() };
    let product = |first: usize, weights: DVec3| {
        Vector::from_slice(&form.measures[first..][..3]).dot(weights.to_array().into())
    };
    let own = |summand: &Summand| match *summand {
        Summand::Resultant(bit, [force, moment, moved]) if bit & bits != 0 => {
            let first = WRENCHES + 6 * (bits & (bit - 1)).count_ones() as usize;
            let area = SYMBOLS.areas[bit.trailing_zeros() as usize];
            product(first, force) + product(first + 3, moment) + product(MOVED, moved) / area
        }
        _ => Expr::zero(),
    };
    objective.iter().map(own).sum()
}

/// The derivatives of some summands.
#[derive(Default)]
pub(super) struct Partials {
    pub by_state: Sums,
    pub by_arguments: Sums,
}

/// Adds the derivatives of summands, but for those of resultants.
pub(super) struct Differentiator<'a> {
    pub state: State<'a>,
    pub by: Arguments<'a>,
    pub sums: Partials,
}

fn programs(sweep: &Sweep<'_>, values: &[Expr], outputs: impl Fn(Expr) -> Vec<Expr>) -> Programs {
    values
        .iter()
        .zip(0..)
        .map(|(&it, medium)| ((medium, None), sweep.program(&outputs(it))))
        .collect()
}

fn totals(values: &[Expr]) -> Vec<Expr> {
    [&[Expr::zero(); TOTALS], values].concat()
}

impl<'a> Differentiator<'a> {
    pub fn new(state: State<'a>, by: Arguments<'a>) -> Differentiator<'a> {
        let zeros = |totals: usize| Sums {
            forces: vec![0.0; state.unknowns.len()],
            totals: vec![0.0; totals],
            at_nodes: Vec::new(),
        };
        let by_arguments = zeros(SYMBOLS.areas.len() + by.uniforms.len());
        Differentiator { state, by, sums: Partials { by_state: zeros(0), by_arguments } }
    }

    /// `None` if a point is far from the body.
    pub fn add(&mut self, summand: &Summand) -> Option<()> {
        let (state, patches) = (self.state, &self.state.system.patches[..]);
        let (whole, grid) = (Sweep::new(state), &state.system.space.grid);
        // The lattice's detail is too rough for a gradient at one point.
        let smooth = Sweep::new(State { detail: None, ..state });
        match summand {
            Summand::At(point, values) => self.add_point(*point, values, &smooth)?,
            Summand::Integral(values) => self.add_sweep(&whole, values, Measure::Volume, patches),
            Summand::Mean(values, region) => {
                let sweep = Sweep {
                    within: region.as_deref(),
                    is_fine: whole.is_fine || region.is_some(),
                    ..whole
                };
                let sums =
                    sweep.run(&programs(&sweep, values, |it| totals(&[it, Expr::one()])), patches);
                let (mean, volume) = (sums.total(0) / sums.total(1), sums.total(1));
                let values: Vec<Expr> = values.iter().map(|&it| (it - mean) / volume).collect();
                self.add_sweep(&sweep, &values, Measure::Volume, patches);
            }
            Summand::Largest(weight, values, region) => {
                let (leaf, point) =
                    largest(&Sweep { within: region.as_deref(), ..smooth }, values)?;
                let sample =
                    Sample { point: grid.in_cells(point), weight: *weight, ..Sample::default() };
                let patch = Patch::of_points(leaf, vec![sample], &state.system.space);
                self.add_sweep(&smooth, values, Measure::None, &[patch]);
            }
            Summand::Area(bit, weight) => {
                self.sums.by_arguments.totals[bit.trailing_zeros() as usize] += weight
            }
            Summand::Turn(bit, component, weight) => {
                let (system, sleeve) = (
                    state.system,
                    state.system.problem.sleeves.iter().position(|it| it.bit == *bit)?,
                );
                self.sums.by_state.forces
                    [system.rows * (system.space.unknowns() + 2 * sleeve + 1) + component] +=
                    weight;
            }
            Summand::Positions(points) => {
                for &(point, weights) in points {
                    for sums in [&mut self.sums.by_state, &mut self.sums.by_arguments] {
                        add_force(
                            &state,
                            grid.in_cells(point),
                            weights * grid.spacing,
                            &mut sums.forces,
                        )?;
                    }
                }
            }
            Summand::Resultant(..) => {}
        }
        Some(())
    }

    fn add_sweep(
        &mut self,
        sweep: &Sweep<'_>,
        values: &[Expr],
        measure: Measure,
        patches: &[Patch],
    ) {
        let by_arguments =
            |it: Expr| integrand::by_arguments(it, measure, self.by, &self.state.system.space.grid);
        let by_arguments = programs(sweep, values, by_arguments);
        self.sums.by_state.add(sweep.run(&programs(sweep, values, integrand::by_state), patches));
        self.sums.by_arguments.add(sweep.run(&by_arguments, patches));
    }

    fn add_point(&mut self, formula: Vector, values: &[Expr], sweep: &Sweep<'_>) -> Option<()> {
        let (state, space) = (self.state, &self.state.system.space);
        let value = |expr: Expr| expr.evaluate(|symbol| state.uniform(symbol));
        let place = DVec3::from(formula.0.map(value));
        let point = space.grid.in_cells(place);
        let leaf = space
            .locate(point, Some(state.system.problem.medium_at(place)))
            .or_else(|| space.locate(point, None))?;
        let patch = |samples: &[(DVec3, f64)]| {
            let samples = samples.iter().map(|&(point, weight)| Sample {
                point,
                weight,
                ..Sample::default()
            });
            [Patch::of_points(leaf, samples.collect(), space)]
        };
        self.add_sweep(sweep, values, Measure::None, &patch(&[(point, 1.0)]));

        // The point stays where its formula puts it, while the material moves past.
        let (plain, step) = (
            programs(sweep, values, |it| totals(&[it])),
            STEP * space.grid.side(space.elements[leaf].level),
        );
        let mut slope = DVec3::ZERO;
        for axis in 0..space.grid.dim {
            let ends = [-step, step].map(|by| (point + DVec3::AXES[axis] * by, 0.5 / by));
            slope[axis] = sweep.run(&plain, &patch(&ends)).total(0);
        }
        let shift = formula.dot((slope / space.grid.spacing).to_array().into());
        let totals = &mut self.sums.by_arguments.totals[SYMBOLS.areas.len()..];
        totals
            .iter_mut()
            .zip(gradient(shift, self.by.uniforms))
            .for_each(|(sum, it)| *sum += value(it));
        add_force(&state, point, -slope, &mut self.sums.by_arguments.forces)
    }
}

fn add_force(state: &State<'_>, point: DVec3, force: DVec3, forces: &mut [f64]) -> Option<()> {
    let (space, rows) = (&state.system.space, state.system.rows);
    for (unknown, value) in space.values_at(point)? {
        (0..space.grid.dim).for_each(|i| forces[rows * unknown as usize + i] += value * force[i]);
    }
    Some(())
}

/// The leaf and the point of the scene where a value is largest, among the points inside and on the surface.
fn largest(sweep: &Sweep<'_>, values: &[Expr]) -> Option<(usize, DVec3)> {
    let (state, mut batch, mut best) = (&sweep.state, Batch::default(), (f64::MIN, None));
    let programs: Vec<_> = values.iter().map(|&it| sweep.program(&[it])).collect();
    let bound: Vec<_> =
        programs.iter().map(|it| it.bind(&|symbol| state.uniform(symbol))).collect();
    for patch in &state.system.patches {
        batch.run(patch, state, false, |batch| {
            sweep.mask(batch);
            let found = bound[patch.site.0].run(&batch.inputs, &mut batch.registers).next();
            let found = found.map_or([0.0; LANES], |it| *it.1);
            for lane in (0..LANES).filter(|&lane| batch.weights[lane] > 0.0) {
                if found[lane] > best.0 {
                    best = (found[lane], Some((patch.leaf, position(batch, lane))));
                }
            }
        });
    }
    best.1
}
