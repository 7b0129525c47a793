//! Von Mises plasticity at finite strain, with `F = Fe Fp`.
//!
//! The logarithm of the elastic stretch returns radially to the yield surface. Logarithm and exponential are series, which
//! need no eigenvalues and so have a tangent everywhere. The elastic stretch is made anew in each return, so their errors do not add up.

use piola_core::prelude::*;
use piola_expr::directional_derivative;
use piola_solid::{Inelastic, MaterialPoint, Mechanics, RegisterInelastic, SplitEnergy};
use serde::Deserialize;

use crate::hardening;

/// Below this elastic strain at yield, a material is linear but for one iteration.
const SMALL_STRAIN: f64 = 0.01;
/// A point that is beyond yield by less than this share of that strain is elastic, so that one which has just been committed is.
const SLACK: f64 = 1e-4;
/// In a motion, a cell that has flowed to less than one part in this of its thickness loses elastic stiffness, so that waves
/// cross it no faster than they did then. It would otherwise set the time step. Its yield stress stays.
const MOST_FLATTENING: f64 = 8.0;
/// Keeps the slope of a power of the plastic strain finite.
const LEAST_STRAIN: f64 = 1e-12;

/// Lets an isotropic material yield by von Mises's criterion, with isotropic hardening. Give `yield_stress` or `table`.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Plasticity {
    /// The true stress at which it flows: a formula that may read the equivalent plastic strain `ep`.
    pub yield_stress: Option<Number>,
    /// A CSV file of that, with the columns `plastic_strain` and `stress`. It is constant beyond the last row.
    pub table: Option<String>,
    /// The share of the plastic work that heats a body which conducts; 1 by default.
    pub heat_fraction: Option<Number>,
}

impl Plasticity {
    /// Plasticity with this yield stress.
    pub fn new(yield_stress: impl Into<Number>) -> Plasticity {
        Plasticity { yield_stress: Some(yield_stress.into()), ..Plasticity::default() }
    }

    /// The yield stress at a plastic strain, which must be a symbol.
    fn yield_stress(&self, strain: Expr, reader: Reader<'_>) -> Result<Expr> {
        let stress = match (&self.yield_stress, &self.table) {
            (Some(formula), None) => {
                let names = [reader.offered(), &[("ep", strain)]].concat();
                reader.expression_in(formula, Dimension::STRESS, Variables::Position, &names)?
            }
            (None, Some(path)) => hardening::tabulated(path, strain, reader)?,
            _ => {
                return Err(reader.error(
                    "this needs either `yield_stress` or `table`",
                    "give one, as in Plasticity(yield_stress: \"250 MPa + 1 GPa * ep\")",
                ));
            }
        };
        match stress.replace(&[strain], &[Expr::zero()]).nominal().as_constant() {
            Some(first) if !(first > 0.0 && first.is_finite()) => Err(reader
                .error(
                    format!("the yield stress is {first} at first"),
                    "make it positive where ep is 0",
                )
                .near("yield_stress")),
            _ => Ok(stress),
        }
    }
}

/// Lets the parts that have [`Plasticity`] flow.
#[derive(Clone, Copy, Debug, Default)]
pub struct PlasticityPlugin;

impl Plugin for PlasticityPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Plasticity);
        app.inelastic::<Plasticity>().let_replace::<Plasticity>();
    }
}

fn symmetric(tensor: Matrix) -> Matrix {
    Matrix::from_fn(3, |i, j| tensor[i.min(j)][i.max(j)])
}

/// The deviator of `½ ln(F Fᵀ)` for a displacement gradient, to fourth order.
fn log_strain(h: Matrix) -> Matrix {
    let half = symmetric(h + h.transpose() + h * h.transpose()) * 0.5;
    let tanh = symmetric(half * symmetric((Matrix::identity() + half).inverse()));
    let strain = tanh + symmetric(symmetric(tanh * tanh) * tanh) * (1.0 / 3.0);
    strain - Matrix::identity() * (strain.trace() / 3.0)
}

/// `exp(size direction) - I`, to third order.
fn stretch(direction: Matrix, size: Expr) -> Matrix {
    let square = symmetric(direction * direction);
    (direction + (square + symmetric(square * direction) * (size / 3.0)) * (0.5 * size)) * size
}

/// The energy of a material for a displacement gradient that keeps the volume. Hooke's law in the small strain gets the Green strain.
fn shape_energy(
    point: &MaterialPoint,
    reader: Reader<'_>,
) -> Result<impl Fn(Matrix) -> Expr + use<>> {
    let (energy, symbols) = (
        point.split().map_or(point.energy(), |it| it.rest),
        Mechanics::displacement_gradient().entries(3),
    );
    let at = move |h: Matrix| energy.replace(&symbols, &h.entries(3));
    let matrix = |rows: [[f64; 3]; 3]| Matrix(rows.map(Vector::from));
    let sample = matrix([[1.05, 0.02, 0.0], [0.0, 0.98, 0.03], [0.01, 0.0, 0.97]]);
    let turn = matrix([[2.0, 3.0, 6.0], [3.0, -6.0, 2.0], [6.0, 2.0, -3.0]]) * (1.0 / 7.0);
    // Any position and any field will do.
    let value = |f: Matrix| at(f - Matrix::identity()).nominal().evaluate(|_| 0.37);
    let differs = |f: Matrix| (value(f) - value(sample)).abs() > 1e-8 * value(sample).abs();
    if differs(turn * sample * turn.transpose()) {
        return Err(reader.error(
            "this does not work beside a material with fibres or other directions",
            "take an isotropic one, such as NeoHookean",
        ));
    }
    let is_linear = differs(turn * sample);
    Ok(move |h: Matrix| {
        at(if is_linear { (h + h.transpose() + h.transpose() * h) * 0.5 } else { h })
    })
}

impl Inelastic for Plasticity {
    fn apply(&self, point: &mut MaterialPoint, reader: Reader<'_>) -> Result {
        point.refuse_beside(&["Mullins"], reader)?;
        let heat = self
            .heat_fraction
            .as_ref()
            .map_or(Ok(1.0), |it| reader.within("heat_fraction", it, 0.0..=1.0))?;
        let (energy, [shear, bulk], dim) =
            (shape_energy(point, reader)?, point.moduli(), point.dim());
        let places: Vec<[usize; 2]> =
            (0..9).map(|k| [k / 3, k % 3]).filter(|&[i, j]| i == j || i.max(j) < dim).collect();
        // `Fp⁻¹ - I`, the equivalent plastic strain, and the plastic work.
        let variables = point.variables("plastic state", places.len() + 2);
        let (strain, work) = (variables[places.len()], variables[places.len() + 1]);
        let curve = self.yield_stress(strain.now, reader)?;
        let yield_stress = |at: Expr| curve.replace(&[strain.now], &[at + LEAST_STRAIN]);

        let plastic = |value: &dyn Fn(usize) -> Expr| {
            Matrix::from_fn(3, |i, j| {
                places.iter().position(|&it| it == [i, j]).map_or(Expr::zero(), value)
            })
        };
        let before = plastic(&|k| variables[k].before);
        let flattening = (Matrix::identity() + before).contract(Matrix::identity() + before);
        let softening = if reader.is_static() || point.is_relaxed() {
            Expr::one()
        } else {
            (MOST_FLATTENING.powi(2) / flattening).min(1.0)
        };
        let (shear, bulk, energy) =
            (softening * shear, softening * bulk, |h: Matrix| softening * energy(h));

        let h = Mechanics::displacement_gradient();
        let volume = (Matrix::identity() + h).determinant();
        let shrinkage = MaterialPoint::exact(&[volume.pow(-1.0 / 3.0) - 1.0])[0];
        let shape = h + (Matrix::identity() + h) * shrinkage;
        let elastic = |inverse: Matrix, shape: Matrix| shape + inverse + shape * inverse;
        let trial = log_strain(elastic(before, shape));
        // With no strain, any direction will do.
        let some = Matrix::identity() - Vector::axis(2).outer(Vector::axis(2)) * 3.0;
        let trial = trial + some * trial.contract(trial).less(1e-20).select(1e-9, 0.0);
        let size = (2.0 / 3.0 * trial.contract(trial)).sqrt();
        let direction = trial * (1.0 / size);

        // First for a material that is linear, and then for its own stress, which is the slope of its energy.
        let (first, bounds) = (yield_stress(strain.before) / (3.0 * shear), [Expr::zero(), size]);
        let slope = |of: Expr| directional_derivative(&[of], &[strain.now], &[Expr::one()])[0];
        let mut flow = (size - first).max(0.0);
        if !slope(curve).is_zero() {
            let iterations =
                if slope(slope(curve)).is_zero() && self.table.is_none() { 1 } else { 4 };
            let residual =
                |flow: Expr| 3.0 * shear * (size - flow) - yield_stress(strain.before + flow);
            flow = MaterialPoint::solve(flow, bounds, iterations, residual).max(0.0);
        }
        let stress = slope(
            MaterialPoint::exact(&[energy(h)])[0]
                .replace(&h.entries(3), &stretch(direction, strain.now).entries(3)),
        );
        let typical = yield_stress(Expr::zero()).max(yield_stress(0.5.into()));
        let is_stiff = (typical / (3.0 * shear)).nominal().evaluate(|_| 0.0) < SMALL_STRAIN;
        let residual = |flow: Expr| {
            stress.replace(&[strain.now], &[size - flow]) - yield_stress(strain.before + flow)
        };
        let flow = MaterialPoint::solve(flow, bounds, if is_stiff { 1 } else { 3 }, residual);

        let yields = (SLACK * first).less(flow);
        let inverse =
            (Matrix::identity() + shape).inverse() * (stretch(direction, size - flow) - shape);
        for (&variable, &[i, j]) in variables.iter().zip(&places) {
            point.update(variable, yields.select(inverse[i][j], variable.before));
        }
        point.update(strain, strain.before + yields.select(flow, 0.0));
        let mean_stress = yield_stress(0.5 * (strain.before + strain.now));
        point.update(work, work.before + mean_stress * (strain.now - strain.before));

        let isochoric = (Matrix::identity() + h) * volume.pow(-1.0 / 3.0) - Matrix::identity();
        let rest = energy(elastic(plastic(&|k| variables[k].now), isochoric));
        let (bulk, form) = point
            .split()
            .map_or((Some(bulk), Default::default()), |it| (it.bulk.map(|_| bulk), it.form));
        point.set_split(SplitEnergy::new(rest, shear, bulk, form, volume));
        point.let_flow(typical, strain);
        point.add_dissipated(heat * work.now);
        point.add_latent((1.0 - heat) * work.now);
        point.report(["plastic_strain", "ep"], Dimension::NONE, strain.now).range[0] = 0.0;
        Ok(())
    }
}
