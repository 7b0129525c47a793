//! The deformation of the surface where it has no support.
//!
//! The tangential part comes from the body. The image of the normal is found by Newton's method, so
//! that the stress there carries the traction.

use piola_core::prelude::*;

use super::{Builder, at_half_step};
use crate::Tangents;
use crate::spot::Spot;
use crate::terms::springs;

/// The least share of its value that the volume ratio keeps in one iteration.
const KEPT_VOLUME: f64 = 0.3;
/// A start from the last step that leaves less of the volume ratio is too near the pole of the stress.
const USABLE_VOLUME: f64 = 0.05;
/// The share of a change in the traction of springs that reaches the gradient in one step. A stiff
/// spring would feed on the displacement that this gradient brings. Its force acts at once.
const EASE: f64 = 0.05;
/// A laminate is so soft in shear that its surface equation may have no root. It gets one step from
/// nothing, with this share of its stiffness added in every direction.
const LAMINATE_SHIFT: f64 = 0.3;

pub(super) struct Solved {
    /// The displacement gradient at each cut point.
    pub gradient: Field,
    pub passes: Vec<PassId>,
}

impl Builder<'_> {
    pub fn traction(&mut self) -> Solved {
        let (model, links, dim) = (self.model, self.links, self.model.dim);
        let gradient = self.engine.field("surface gradient", Domain::LINKS, dim * dim);
        let correction = self.surface.correction;
        let (base, mut passes) = match self.settings.tangents {
            Tangents::Extrapolated => (self.blended_gradient(), Vec::new()),
            Tangents::Node => (links.node.read_matrix(model.gradient.matrix()), Vec::new()),
            Tangents::LeastSquares => self.fitted_gradient(),
        };
        let (surface, curvature) = (self.surface, self.curvature());
        for group in
            self.mesh.groups.iter().filter(|group| !self.surface.is_fixed(group.boundaries))
        {
            let mut spot = surface.link_spot(links, model, base);
            let mut prescribed = Matrix::default();
            if let Some(support) = surface.prescribed(group.boundaries) {
                let own = links.node.read_matrix(model.gradient.matrix());
                let share = self.interpolated_share(group.boundaries, group.range.clone());
                if !share.is_zero() {
                    spot.gradient = base + (own - base) * share;
                }
                prescribed = spot.matrix(support.directions);
                spot.gradient = self.along_support(&spot, support, curvature);
            }
            let term = at_half_step(self.surface.traction(group.boundaries))
                * (1.0 / model.scale.stress());
            let (mut traction, mut pass) = (
                spot.evaluate(term),
                Pass::new("traction", Domain::LINKS).over(group.range.clone()),
            );
            if let Some(eased) = self.surface.eased.filter(|_| springs(term) != Matrix::default()) {
                traction = eased.vector() + (traction - eased.vector()) * EASE;
                pass = pass.store(eased, &traction.entries(dim));
            }
            let next = self.newton(&spot, correction.vector(), traction, prescribed);
            let pass = pass
                .store(correction, &next.entries(dim))
                .store(gradient, &(spot.gradient + next.outer(links.normal)).entries(dim));
            passes.extend(std::iter::repeat_n(
                self.engine.declare(pass),
                self.settings.newton_iterations as usize,
            ));
        }
        Solved { gradient, passes }
    }

    /// One iteration. The volume ratio is linear in the correction, so the search along the step
    /// that keeps it positive has a closed form. Nothing is solved in the directions that are `prescribed`.
    fn newton(&self, spot: &Spot, last: Vector, traction: Vector, prescribed: Matrix) -> Vector {
        let (model, dim) = (self.model, self.model.dim);
        let f = Matrix::identity() + spot.gradient;
        let (volume, area) = (f.determinant(), f.cofactor() * spot.normal);
        let usable = (USABLE_VOLUME * volume).less(volume + last.dot(area));
        let is_mixed = spot.node.read(model.matter.is_mixed);
        let usable = is_mixed.select(0.0, usable);
        let start = Vector::from_fn(dim, |i| usable.select(last[i], 0.0));

        // Built on symbols, because the material may read the node's fields.
        let (gradient, normal) = (crate::symbols::gradient_symbol(), crate::Mechanics::normal());
        let trial = Spot { gradient: spot.gradient + start.outer(spot.normal), ..*spot };
        let residual =
            Vector::from_slice(&trial.evaluate(model.stress(gradient) * normal).0[..dim])
                - traction;
        let flat_normal = Vector::from_slice(&normal.0[..dim]);
        let stiffness = trial.matrix(model.acoustic(gradient, flat_normal));
        let trace: Expr = (0..dim).map(|i| stiffness[i][i]).sum();
        let stiffness =
            stiffness + Matrix::identity() * is_mixed.select(LAMINATE_SHIFT * trace, 0.0);
        let free = Matrix::identity() - prescribed;
        let step = -((free * stiffness * free + prescribed).inverse() * (free * residual));

        let (room, loss) = ((1.0 - KEPT_VOLUME) * (volume + start.dot(area)), -step.dot(area));
        start + step * room.less(loss).select(room / loss, 1.0)
    }
}
