//! Populations from a displacement and a velocity, to second order.

use piola_core::prelude::*;
use piola_expr::gradient;
use piola_geometry::Direction;

use super::Builder;
use crate::Mechanics;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Initial {
    /// Puts the scene's initial state in the fields.
    pub seed: PassId,
    /// Starts the populations from the fields, for the current time step.
    pub populate: PassId,
    /// Forgets the surface's last solution.
    pub forget: PassId,
    /// Makes the velocity in the fields zero.
    pub halt: PassId,
}

impl Builder<'_> {
    pub fn initial(&mut self, mechanics: &Mechanics) -> Initial {
        let (model, dim) = (self.model, self.model.dim);
        let start = mechanics.initial_displacement;
        let slopes = mechanics.initial_gradient.unwrap_or_else(|| {
            Matrix(start.0.map(|entry| Vector::from_slice(&gradient(entry, &inputs::position().0))))
        });
        let start = (start * (1.0 / model.scale.length)).entries(dim);
        let seed = Pass::new("start", Domain::NODES)
            .store(model.displacement, &start)
            .store(model.travel, &start)
            .store(
                model.velocity,
                &(mechanics.initial_velocity * (1.0 / model.scale.speed)).entries(dim),
            )
            .store(model.gradient, &slopes.entries(dim));
        let forget = Pass::new("start", Domain::LINKS)
            .store(self.surface.correction, &Vector::default().entries(dim));
        let halt = Pass::new("start", Domain::NODES)
            .store(model.velocity, &Vector::default().entries(dim));
        let [seed, populate, forget, halt] =
            [seed, self.populate(), forget, halt].map(|pass| self.engine.declare(pass));
        Initial { seed, populate, forget, halt }
    }

    /// Each population is its equilibrium less its rate of change along its path over `omega`, with
    /// the time derivatives taken from the conservation law.
    fn populate(&self) -> Pass {
        let (model, dim, step) = (self.model, self.model.dim, self.model.step());
        let state = model.stored();
        let zeros = vec![Expr::zero(); dim * dim];
        let grad_velocity = model.grad(self.engine, state.velocity, Matrix::default());
        // The tangent says nothing of the stress next door where the internal variables differ as much as the gradient.
        let smooth = f64::from(!model.flows_or_cracks());
        let along = |axis: usize| {
            let gradient = Matrix::from_slice(
                dim,
                &self.engine.differences(&model.gradient.rows(), axis, &zeros),
            );
            (gradient, model.stress_change(state.gradient, gradient, Vector::axis(axis)) * smooth)
        };
        let along: Vec<(Matrix, Matrix)> = (0..dim).map(along).collect();
        let divergence: Vector = (0..dim).map(|axis| along[axis].1.column(axis)).sum();
        let source = model.source(state);

        let carried = |gradient: Matrix, stress: Matrix| match model.base {
            None => gradient,
            Some(_) if model.carries_stress() => stress * model.compliance(),
            Some(_) => Matrix::default(),
        };
        let moving = carried(state.gradient, model.stress(state.gradient));
        let values = model.rows(state.velocity - source * (0.5 * step), moving);
        let acceleration = (divergence + source) * (1.0 / model.mass.inertia());
        let extra = model.mass.resting.map_or(Expr::zero(), |resting| resting.mass);
        let flux = model.flux(state.velocity, model.stress(state.gradient));
        let stress_rate =
            model.stress_change(state.gradient, grad_velocity, Vector::default()) * smooth;
        let moving_rate =
            if model.carries_stress() { stress_rate * model.compliance() } else { grad_velocity };
        let rates = model.rows(divergence - acceleration * extra, moving_rate);
        let flux_rates = model.flux(acceleration, stress_rate);

        let travel = model.displacement.vector() - state.velocity * (0.5 * step);
        let mut pass = Pass::new("start", Domain::NODES).store(model.travel, &travel.entries(dim));
        let (share, lag) = (0.5 / dim as f64, 1.0 / model.omega());
        if let Some(resting) = model.mass.resting {
            pass = pass.store(
                resting.momentum,
                &((state.velocity - acceleration * (lag * step)) * extra).entries(dim),
            );
        }

        if let Some(base) = model.base {
            let resting = state.gradient - moving - (grad_velocity - moving_rate) * (lag * step);
            pass = pass.store(base, &resting.entries(dim));
        }
        for way in Direction::all(dim) {
            let (axis, sign) = (way.axis(), f64::from(way.sign()));
            let slopes =
                model.rows(grad_velocity.column(axis), carried(along[axis].0, along[axis].1));
            let flux_slopes = model.flux(grad_velocity.column(axis), along[axis].1);
            let population = |row: usize| {
                let even = share * (values[row] - lag * step * rates[row])
                    - lag * 0.5 * step * flux_slopes[row][axis];
                let odd = 0.5 * step * (flux[row][axis] - lag * step * flux_rates[row][axis])
                    - lag * share * slopes[row];
                even + sign * odd
            };
            pass = pass.populate(
                model.law,
                way,
                &(0..values.len()).map(population).collect::<Vec<_>>(),
            );
        }
        pass
    }
}
