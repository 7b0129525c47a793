//! Jacobi sweeps that make the displacement compatible with the deformation gradient.

use piola_core::prelude::*;
use piola_geometry::Direction;

use super::Builder;
use super::anchors::Anchors;

impl Builder<'_> {
    /// The passes before the collision, and those of the second projection after it.
    pub fn projection(&mut self) -> (Vec<PassId>, Vec<PassId>) {
        let (model, dim, sweeps) = (self.model, self.model.dim, self.settings.sweeps as usize);
        let anchors = Anchors::new(self);
        let fields = [model.displacement, model.travel];
        // Sweeps go back and forth between two fields; number k starts from field k.
        let sweep = [0, 1].map(|k| match k == 1 || sweeps > 1 || self.settings.second_projection {
            true => self.sweep(fields[k], fields[1 - k], anchors.as_ref()),
            false => Vec::new(),
        });
        let all_sweeps = |first: usize| {
            (first..first + sweeps).flat_map(|k| sweep[k % 2].clone()).collect::<Vec<_>>()
        };

        let (state, half) = (model.recovered(), 0.5 * model.step());
        let mut start = Pass::new("project: moments", Domain::NODES)
            .store(
                fields[sweeps % 2],
                &(model.travel.vector() + state.velocity * half).entries(dim),
            )
            .store(model.gradient, &state.gradient.entries(dim));
        if self.settings.compensates_viscosity() {
            start = start.store(model.velocity, &state.velocity.entries(dim));
        }
        let relax = model.matter.relax.iter().map(|passes| passes[1]).collect();
        let before = [
            vec![self.engine.declare(model.storing_hoop(start))],
            relax,
            self.bias().into_iter().collect(),
            all_sweeps(sweeps % 2),
        ]
        .concat();
        if !self.settings.second_projection {
            return (before, Vec::new());
        }
        let travel = fields[sweeps % 2].vector() + model.velocity.vector() * half;
        let reset =
            Pass::new("project: sweep", Domain::NODES).store(model.travel, &travel.entries(dim));
        (before, [all_sweeps(0), vec![self.engine.declare(reset)]].concat())
    }

    fn sweep(&mut self, from: Field, to: Field, anchors: Option<&Anchors>) -> Vec<PassId> {
        let (dim, own) = (self.model.dim, from.vector());
        let (mut misfit, mut neighbours) = (Vector::default(), Expr::zero());
        for way in Direction::all(dim) {
            misfit = misfit + self.model.misfit(self.engine, own, way) * inputs::inside(way, 1);
            neighbours += inputs::inside(way, 1);
        }
        let relaxation = self.settings.relaxation * self.model.dissipation.of_sweep();
        let swept = own + misfit * (relaxation / neighbours.max(1.0));
        let sweep = self
            .engine
            .declare(Pass::new("project: sweep", Domain::NODES).store(to, &swept.entries(dim)));
        [sweep]
            .into_iter()
            .chain(anchors.into_iter().flat_map(|anchors| anchors.pull(from, to, self)))
            .collect()
    }
}
