//! The stiffness that the body puts up against a boundary that vibrates, and that of a periodic cell.
//!
//! What drives it is a parameter of the terms. The residual is linear in that, and the unknowns are condensed out.

use glam::DVec3;
use piola_core::prelude::*;

use super::Findings;
use super::error::{Motion, Shares};
use crate::batch::State;
use crate::inverse::Inverse;
use crate::joint::Joint;
use crate::krylov::gmres;
use crate::member::Member;
use crate::model::SplineModel;
use crate::problem::{Equation, Medium, Point, Problem, SYMBOLS};
use crate::sparse::Symmetric;
use crate::terms::Terms;
use crate::vectors::{dot, scaled, sum};

/// The numbers of the parameters that weigh the two stresses of a vibration, and of the one that drives it.
const PHASES: [usize; 2] = [1, 2];
const DRIVE: usize = 3;
/// The supports' penalty is far stiffer than the body, so their work needs many digits.
const TOLERANCE: f64 = 1e-10;
const MOST_PRODUCTS: usize = 150;

/// How a boundary is shaken.
#[derive(Clone, Copy, Debug)]
pub struct Drive {
    /// The boundary.
    pub bit: u64,
    /// The direction, as a unit vector.
    pub direction: DVec3,
    /// Whether its support moves. Else a force acts on its sleeve, or evenly on itself.
    pub is_displacement: bool,
}

/// What a unit of a parameter adds to the residual, and to the work of the reactions for a unit of each parameter.
fn response(state: &State<'_>, parameter: usize) -> [Vec<f64>; 2] {
    let driven = State { fields: &state.fields.with(SYMBOLS.parameters[parameter], 1.0), ..*state };
    let works = sum(&driven.conjugates(), -1.0, &state.conjugates());
    [
        sum(&driven.residual().0, -1.0, &state.residual().0),
        works[state.system.problem.controls.len()..].to_vec(),
    ]
}

/// The real and imaginary parts of `x` in `(P + (i - 1) loss) x = right`, from the inverse of `P`.
fn solve_complex(
    inverse: &Inverse,
    loss: &Symmetric,
    right: [&[f64]; 2],
    weights: &[f64],
) -> Option<[Vec<f64>; 2]> {
    // Times `1 - i`, the spectrum is symmetric about the real axis, as real arithmetic needs.
    let turned =
        |real: &[f64], imaginary: &[f64]| [sum(real, 1.0, imaginary), sum(imaginary, -1.0, real)];
    let product = |x: &[f64]| {
        let (real, imaginary) = x.split_at(weights.len());
        let [own, lost] =
            [turned(real, imaginary), [real, imaginary].map(|it| inverse.apply(&loss.times(it)))];
        [sum(&own[0], -2.0, &lost[1]), sum(&own[1], 2.0, &lost[0])].concat()
    };
    let right = turned(&inverse.apply(right[0]), &inverse.apply(right[1])).concat();
    let (mut real, is_solved) =
        gmres(product, &right, &weights.repeat(2), TOLERANCE, MOST_PRODUCTS);
    let imaginary = real.split_off(weights.len());
    is_solved.then_some([real, imaginary])
}

impl SplineModel {
    fn shaken(&self, drive: Drive) -> Problem {
        let [storage, loss] = PHASES.map(|k| SYMBOLS.parameters[k]);
        let mut problem = self.with_media(|it| {
            let [stored, lost] = it.vibration;
            let scalar =
                it.scalar.map(|(own, modulus)| (own + stored.1 * storage + lost.1 * loss, modulus));
            Medium { stress: it.stress + stored.0 * storage + lost.0 * loss, scalar, ..it.clone() }
        });
        let push = Vector::from(drive.direction.to_array()) * SYMBOLS.parameters[DRIVE];
        if drive.is_displacement {
            let own = problem.supports.iter_mut().filter(|it| it.bit == drive.bit);
            own.for_each(|support| support.displacement = support.displacement + push);
        } else if let Some(sleeve) = problem.sleeves.iter_mut().find(|it| it.bit == drive.bit) {
            sleeve.load[0] = sleeve.load[0] + push;
        } else {
            problem.loads.push((drive.bit, push * (1.0 / Point(self.mesh.dim()).area(drive.bit))));
        }
        problem
    }

    fn dynamic_inverse(
        &self,
        stiffness: Symmetric,
        state: &State<'_>,
        mass: &Symmetric,
        frequency: f64,
    ) -> Option<Inverse> {
        // Inertia holds a free body.
        let held = if frequency > 0.0 { Vec::new() } else { self.held() };
        let joint = Joint::alone(Member::alone(*state, &self.mesh));
        Inverse::new(stiffness.plus(-frequency * frequency, mass), &joint, 0.0, &held)
    }

    /// The second derivative of the energy by the drive, at an angular frequency.
    fn shake(&self, terms: &Terms, mass: &Symmetric, frequency: f64) -> Option<[f64; 2]> {
        let elastic = self
            .fields
            .with(Point::angular_frequency(), frequency)
            .with(SYMBOLS.parameters[PHASES[0]], 1.0);
        let both = elastic.with(SYMBOLS.parameters[PHASES[1]], 1.0);
        let [real, whole] = [&elastic, &both].map(|fields| State { terms, fields, ..self.state() });
        let ([forces, work], [all_forces, all_work]) =
            (response(&real, DRIVE), response(&whole, DRIVE));
        let matrix = whole.tangent()?;
        let (loss, lagging) =
            (matrix.clone().plus(-1.0, &real.tangent()?), sum(&all_forces, -1.0, &forces));
        let inverse = self.dynamic_inverse(matrix, &whole, mass, frequency)?;
        let [x, y] = solve_complex(&inverse, &loss, [&forces, &lagging], &self.norm().weights)?;
        let storage = work[DRIVE] - dot(&forces, &x) + dot(&lagging, &y);
        let lost = all_work[DRIVE] - work[DRIVE] - dot(&forces, &y) - dot(&lagging, &x);

        Some([storage, lost])
    }

    /// The error of the motion that a drive gives the relaxed body at an angular frequency.
    fn error_of_shaking(&self, terms: &Terms, mass: &Symmetric, frequency: f64) -> Option<Shares> {
        let (about, vibration) = (State { terms, ..self.state() }, frequency * frequency);
        let [forces, work] = response(&about, DRIVE);
        let unknowns = &scaled(
            &self.dynamic_inverse(about.tangent()?, &about, mass, frequency)?.apply(&forces),
            -1.0,
        );
        let of_drive = if work[DRIVE] == 0.0 {
            -dot(&forces, unknowns)
        } else {
            work[DRIVE] + dot(&forces, unknowns)
        };
        let energy = of_drive + vibration * dot(unknowns, &mass.times(unknowns));
        Some(self.shares(&Motion {
            about,
            unknowns,
            parameter: Some(SYMBOLS.parameters[DRIVE]),
            energy,
            vibration,
        }))
    }

    /// The storage and the loss stiffness against a drive at each of some angular frequencies.
    pub fn dynamic_stiffness(
        &self,
        drive: Drive,
        frequencies: &[f64],
    ) -> Option<Findings<[f64; 2]>> {
        let (problem, mass) = (self.shaken(drive), self.mass_matrix()?);
        let terms = self.terms_of(|_| Some(problem.clone()));
        let mut values: Vec<_> =
            frequencies.iter().map(|&it| self.shake(&terms, &mass, it)).collect::<Option<_>>()?;
        let ends = [f64::min, f64::max].map(|pick| frequencies.iter().copied().reduce(pick));
        let errors = ends
            .into_iter()
            .map(|it| self.error_of_shaking(&terms, &mass, it?))
            .collect::<Option<_>>()?;
        // By a force, the second derivative is minus the compliance.
        for value in values.iter_mut().filter(|_| !drive.is_displacement) {
            *value = [-value[0], value[1]].map(|part| part / dot(value, value));
        }
        Some(self.findings(values, errors))
    }

    /// The second derivatives of the energy of a periodic cell by the entries of its mean gradient, row by row.
    pub fn homogenized_tangent(&mut self) -> Option<Findings<f64>> {
        let (dim, period) = (self.mesh.dim(), self.system.space.grid.period);
        let inverse = self
            .fresh_inverse()?
            .bordered(&self.joint(), &self.held(), |it| !matches!(it, Equation::Force(_)));
        let mut problem = (*self.system.problem).clone();
        problem.mean_gradient =
            problem.mean_gradient + Matrix::from_slice(dim, &SYMBOLS.parameters[1..=dim * dim]);
        let state = State { terms: &self.terms_of(|_| Some(problem.clone())), ..self.state() };
        let responses: Vec<_> = (1..=dim * dim).map(|k| response(&state, k)).collect();
        let motions: Vec<_> =
            responses.iter().map(|[forces, _]| scaled(&inverse.apply(forces), -1.0)).collect();
        let entry = |row: usize, column: usize| {
            responses[row][1][1 + column] + dot(&responses[row][0], &motions[column])
        };
        let error = |k: usize| {
            let (unknowns, parameter) = (&motions[k], Some(SYMBOLS.parameters[1 + k]));
            // A turn of a cell that is periodic along one axis alone takes no energy.
            let energy = entry(k, k)
                .abs()
                .max(1e-2 * entry((dim + 1) * (k % dim), (dim + 1) * (k % dim)).abs());
            self.shares(&Motion { about: state, unknowns, parameter, energy, vibration: 0.0 })
        };
        let errors = (0..dim * dim).filter(|k| period[k % dim] > 0).map(error).collect();
        Some(self.findings(
            (0..dim.pow(4)).map(|k| entry(k / (dim * dim), k % (dim * dim))).collect(),
            errors,
        ))
    }
}
