//! The fields that users see of a fluid, and the way from those back to populations.

use piola_core::Uniform;
use piola_core::prelude::*;

use crate::closure::Units;
use crate::collision::{Moments, VelocitySet};
use crate::problem::Problem;

/// The state at a sync, in the scene's units.
#[derive(Clone, Copy, Debug)]
pub(crate) struct State {
    /// The pressure beyond the ambient one, and then the velocity.
    pub field: Field,
    pub pressure: Expr,
    pub velocity: Vector,
    pub shear_rate: Expr,
    /// 1 where a solid is, if there are any.
    pub covered: Option<Field>,
    /// What results take off the pressure, where nothing fixes its level.
    pub level: Uniform,
    /// Stores the vorticity and the shear rate.
    pub differentiate: PassId,
    vorticity: Vector,
}

/// The rate at which the stress relaxes.
pub(crate) fn omega(problem: &Problem, units: Units) -> Expr {
    1.0 / (3.0 * problem.kinematic_viscosity / (units.speed * units.length) + 0.5)
}

/// The force per mass in the lattice's units, some time steps on.
pub(crate) fn force(problem: &Problem, units: Units, steps: f64) -> Vector {
    let later = [inputs::time() + steps * inputs::time_step()];
    problem.acceleration.replace(&[inputs::time()], &later) * (inputs::time_step() / units.speed)
}

fn gradient(velocity: Vector, dim: usize, spacing: f64, engine: &Engine) -> Matrix {
    let along = |axis: usize| engine.differences(&velocity.entries(dim), axis, &[Expr::zero(); 3]);
    let columns: Vec<Vec<Expr>> = (0..dim).map(along).collect();
    Matrix::from_fn(dim, |i, j| columns[j][i] * (1.0 / spacing))
}

impl State {
    pub fn new(has_solids: bool, mesh: &Discretization, engine: &mut Engine) -> State {
        let dim = mesh.dim();
        let field = engine.field("flow", Domain::NODES, 1 + dim);
        let velocity = Vector::from_slice(&field.rows()[1..]);
        let slopes = gradient(velocity, dim, mesh.spacing(), engine);
        let strain = slopes + slopes.transpose();
        let curl = [(2, 1), (0, 2), (1, 0)].map(|(i, j)| slopes[i][j] - slopes[j][i]);
        let values = [&[(0.5 * strain.contract(strain)).sqrt()], &curl[2 * (3 - dim)..]].concat();
        let rates = engine.field("rates of the flow", Domain::NODES, values.len());
        State {
            field,
            pressure: field.row(0),
            velocity,
            shear_rate: rates.row(0),
            vorticity: Vector::from_slice(&rates.rows()[1..]),
            covered: has_solids.then(|| engine.field("covered", Domain::NODES, 1)),
            level: engine.uniform(0.0),
            differentiate: engine
                .declare(Pass::new("observe", Domain::NODES).store(rates, &values)),
        }
    }

    pub fn is_covered(&self) -> Expr {
        self.covered.map_or(Expr::zero(), |it| it.row(0))
    }

    /// The pass that stores the state of some populations.
    pub fn observe(
        &self,
        populations: &[Expr],
        set: &VelocitySet,
        problem: &Problem,
        units: Units,
    ) -> Pass {
        let Moments { sum, momentum, .. } = set.moments(populations);
        let velocity = (momentum - force(problem, units, 0.0) * 0.5) * units.speed;
        let values = [vec![sum * (units.pressure / 3.0)], velocity.entries(set.dim)].concat();
        Pass::new("observe", Domain::NODES).store(self.field, &values)
    }

    /// The populations of the stored state, at the present time step.
    pub fn populations(
        &self,
        set: &VelocitySet,
        problem: &Problem,
        units: Units,
        engine: &Engine,
    ) -> Vec<Expr> {
        let slopes = gradient(self.velocity, set.dim, units.length, engine);
        let relaxation = (1.0 - 1.0 / omega(problem, units)) * inputs::time_step() / 3.0;
        let stress = set.deviator(slopes + slopes.transpose()) * relaxation;
        let (sum, velocity) =
            (self.pressure * (3.0 / units.pressure), self.velocity * (1.0 / units.speed));
        set.populations(sum, velocity, force(problem, units, 0.0), stress)
    }

    pub fn offer(&self, problem: &Problem, dim: usize, observables: &mut Observables) -> Result {
        let named = |names: &'static [&str], values: Vector| names.iter().copied().zip(values.0);
        let pressure = self.pressure - self.level.expr() + problem.ambient;
        let curl: &[&str] = if dim == 2 { &["wz"] } else { &["wx", "wy", "wz"] };
        let mut fields = vec![
            Observable::new(
                "velocity",
                Dimension::VELOCITY,
                named(&["vx", "vy", "vz"][..dim], self.velocity),
            ),
            Observable::new("pressure", Dimension::STRESS, [("p", pressure)]),
            Observable::new("vorticity", Dimension::RATE, named(curl, self.vorticity)),
            Observable::new("shear_rate", Dimension::RATE, [("shear_rate", self.shear_rate)]),
        ];
        fields[..2].iter_mut().for_each(|it| it.in_histories = true);
        if let Some(covered) = self.covered {
            let mut field =
                Observable::new("covered", Dimension::NONE, [("covered", covered.row(0))]);
            field.range = [0.0, 1.0];
            fields.push(field);
        }
        observables.set_covered(self.is_covered());
        fields.into_iter().try_for_each(|it| observables.add(it))
    }
}
