//! Collision, with the displacement quadrature and the repair of the gradient.

use piola_core::prelude::*;

use super::Builder;

impl Builder<'_> {
    pub fn observe(&mut self) -> PassId {
        let (model, dim) = (self.model, self.model.dim);
        let state = model.recovered();
        let displacement = model.travel.vector() + state.velocity * (0.5 * model.step());
        let pass = Pass::new("observe", Domain::NODES)
            .store(model.displacement, &displacement.entries(dim))
            .store(model.velocity, &state.velocity.entries(dim))
            .store(model.gradient, &state.gradient.entries(dim));
        self.engine.declare(pass)
    }

    /// With `repair`, the projected displacement must be in its field.
    pub fn collide(&mut self, repair: bool) -> PassId {
        let (model, dim) = (self.model, self.model.dim);
        let (state, omega, step) = (model.recovered(), model.omega(), model.step());
        let (velocity, mut gradient) = (state.velocity, state.gradient);
        let (mut target, mut stress) = (gradient, model.stress(gradient));
        let mut travel = model.travel.vector() + velocity * step;
        if repair {
            let compatible = model.grad(self.engine, model.displacement.vector(), gradient);
            let shift = (compatible - gradient) * self.settings.repair;
            // The repair adds a change of equilibrium, which the collision then scales by 1 - omega.
            target = gradient + shift * (1.0 / omega);
            gradient = if self.settings.repair == 1.0 { compatible } else { gradient + shift };
            stress = stress + (model.stress(gradient) - stress) * (1.0 / omega);
            travel = model.displacement.vector() + velocity * (0.5 * step);
        }
        let momentum =
            velocity * model.density + model.source(velocity) * (step * (1.0 / omega - 0.5));
        let pass = Pass::new(if repair { "repair and collide" } else { "collide" }, Domain::NODES)
            .collide(
                model.law,
                omega,
                step,
                model.rows(momentum, target),
                model.flux(velocity, stress),
            )
            .store(model.travel, &travel.entries(dim));
        self.engine.declare(match repair && self.settings.second_projection {
            true => pass
                .store(model.gradient, &gradient.entries(dim))
                .store(model.velocity, &velocity.entries(dim)),
            false => pass.store_near_surface(model.gradient, &gradient.entries(dim)),
        })
    }
}
