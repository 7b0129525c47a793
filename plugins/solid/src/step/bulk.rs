//! Collision, with the displacement quadrature and the repair of the gradient.

use piola_core::prelude::*;

use super::Builder;
use crate::model::{Model, State};
use crate::scheme::Settings;

/// The share of the carried gradient that a repair moves to the base. Moving all of it is unstable.
const HANDOVER: f64 = 0.05;

/// The rate at which the moving and the resting gradient relax to each other where a body flows or cracks. Near 2 that would pump up a
/// checkerboard which belongs to no displacement, and which nothing there resists. At 1 the shortest waves grow.
const EXCHANGE: f64 = 1.6;

impl Builder<'_> {
    pub fn observe(&mut self) -> PassId {
        let (model, dim) = (self.model, self.model.dim);
        let state = model.recovered();
        let displacement = model.travel.vector() + state.velocity * (0.5 * model.step());
        let pass = Pass::new("observe", Domain::NODES)
            .store(model.displacement, &displacement.entries(dim))
            .store(model.velocity, &state.velocity.entries(dim))
            .store(model.gradient, &state.gradient.entries(dim));
        self.engine.declare(model.storing_hoop(pass))
    }

    pub fn collide(&mut self, repair: bool) -> PassId {
        self.engine.declare(collide(
            self.model,
            &self.settings,
            self.engine,
            repair,
            Vector::default(),
        ))
    }
}

/// With `repair`, the projected displacement must be in its field. `impulse` is added to the momentum.
pub(super) fn collide(
    model: &Model,
    settings: &Settings,
    engine: &Engine,
    repair: bool,
    impulse: Vector,
) -> Pass {
    let (model, dim) = (&model.colliding(), model.dim);
    let smoothed = model.hoop.filter(|_| repair && settings.compensates_viscosity());
    let impulse =
        smoothed.map_or(impulse, |hoop| impulse + hoop.smoothing(model.velocity.vector(), engine));
    let (state, omega, step) = (model.recovered(), model.omega(), model.step());
    let (velocity, mut gradient) = (state.velocity + impulse * 0.5, state.gradient);
    let (mut target, mut stress) = (model.carried(), model.stress(gradient));
    let (mut base, unrepaired) = (model.base(), stress);
    if model.carries_stress() && model.flows_or_cracks() {
        let excess = (target - stress * model.compliance()) * EXCHANGE;
        (target, base) = (target - excess * (1.0 / omega), base + excess);
    } else if model.carries_stress() {
        target = stress * model.compliance();
        base = base + (gradient - target - base) * omega;
    }
    let mut travel = model.travel.vector() + velocity * step;
    if repair {
        let compatible = model.grad(engine, model.displacement.vector(), gradient)
            + super::wrinkling::correction(model, engine);
        let share = settings.repair * model.dissipation.of_repair();
        let shift = (compatible - gradient) * share;
        // The repair adds a change of equilibrium, which the collision then scales by 1 - omega.
        gradient = if share == Expr::one() { compatible } else { gradient + shift };
        let resting = match model.base {
            None => Matrix::default(),
            Some(_) if model.carries_stress() => {
                shift - (model.stress(gradient) - unrepaired) * model.compliance()
            }
            Some(_) => (target + shift) * HANDOVER,
        };
        (target, base) = (target + (shift - resting) * (1.0 / omega), base + resting);
        stress = stress
            + (compensated_stress(model, settings, engine, gradient, omega) - stress)
                * (1.0 / omega);
        travel = model.displacement.vector() + velocity * (0.5 * step);
    }
    let momentum = velocity
        + model.source(State { velocity, ..state }) * (step * (1.0 / omega - 0.5))
        + impulse * (1.0 / omega - 0.5);
    let mut pass = Pass::new(if repair { "repair and collide" } else { "collide" }, Domain::NODES)
        .collide(model.law, omega, step, model.rows(momentum, target), model.flux(velocity, stress))
        .store(model.travel, &travel.entries(dim));
    pass = model.storing_hoop(pass);
    if let Some(resting) = model.mass.resting {
        let before = resting.momentum.vector();
        pass = pass.store(
            resting.momentum,
            &(before + (velocity * resting.mass - before) * omega).entries(dim),
        );
    }

    if let Some(field) = model.base.filter(|_| repair || model.carries_stress()) {
        pass = pass.store(field, &base.entries(dim));
    }
    // A projection that stores the velocity has just done so.
    let is_stored = repair && (settings.compensates_viscosity() || settings.second_projection);
    if (model.node_load.is_some() || model.dissipation.of_extrapolation() != Expr::one())
        && !is_stored
    {
        pass = pass.store_near_surface(model.velocity, &velocity.entries(dim));
    }
    match repair && settings.second_projection {
        true => pass
            .store(model.gradient, &gradient.entries(dim))
            .store(model.velocity, &velocity.entries(dim)),
        false => pass.store_near_surface(model.gradient, &gradient.entries(dim)),
    }
}

/// The stress, less the scheme's own viscous stress over the steps until the next projection.
///
/// That stress is `τ (c²/D ∇v - dP/dt)`. Central differences of the velocity see it whole in long
/// waves and not at all in the shortest, which therefore stay damped.
fn compensated_stress(
    model: &Model,
    settings: &Settings,
    engine: &Engine,
    gradient: Matrix,
    omega: Expr,
) -> Matrix {
    if !settings.compensates_viscosity() {
        return model.stress(gradient);
    }

    // The caller divides by omega, and the sum over the steps of what a collision adds does not.
    let lag = (1.0 - 0.5 * omega) * model.compensation(settings) * settings.project_every as f64;
    let rate = model.grad(engine, model.velocity.vector(), Matrix::default());
    model.stress(gradient + rate * (lag * model.step()))
        - rate * (lag / (model.dim as f64 * model.step()))
}
