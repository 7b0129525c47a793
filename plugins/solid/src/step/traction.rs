//! The deformation of the surface where it has no support.
//!
//! The tangential part comes from the body. The image of the normal is found by Newton's method, so
//! that the stress there carries the traction.

use piola_core::prelude::*;
use piola_core::{LinkGroup, SurfaceState};

use super::{Builder, at_half_step};
use crate::spot::Spot;
use crate::terms::springs;
use crate::{Mechanics, Tangents};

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
/// The Newton iterations that find the surface from the nodes alone.
const OBSERVED_ITERATIONS: usize = 3;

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
        let curvature = self.curvature();
        for group in
            self.mesh.groups.iter().filter(|group| !self.surface.is_fixed(group.boundaries))
        {
            let (spot, prescribed) = self.on_support(base, group, curvature);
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
            let traction = traction + self.surface.link_loads.traction();
            // What flows or has cracked may carry no traction at any gradient, and its closure needs none.
            let next = match model.flows_or_cracks() {
                true => Vector::default(),
                false => self.newton(&spot, correction.vector(), traction, prescribed),
            };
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

    /// The gradient at the cut points during a sync, solved afresh from the nodes so that it carries the
    /// traction. There is none where the material changes, flows, cracks or holds a fluid.
    pub fn observed_surface(&mut self, mechanics: &Mechanics) -> Option<SurfaceState> {
        let (mesh, model, links, surface) = (self.mesh, self.model, self.links, self.surface);
        let groups: Vec<_> =
            mesh.groups.iter().filter(|group| !surface.is_fixed(group.boundaries)).collect();
        if groups.is_empty()
            || model.flows_or_cracks()
            || model.phases.iter().any(|it| it.is_porous())
        {
            return None;
        }
        let (outward, curvature) = (self.extrapolation(), self.curvature());
        let base = model.gradient.matrix().map_all(&outward);
        // The hoop strain, and a field that the material grows with, must be taken where the gradient is.
        let growth: Vec<Expr> = mechanics
            .growth
            .values()
            .copied()
            .chain(model.hoop.map(|it| it.field.row(0)))
            .collect();
        let growth = piola_expr::symbols(&growth)
            .into_iter()
            .filter(|&it| !inputs::is_uniform(it))
            .map(Expr::symbol);
        let growth: Vec<Expr> = growth.filter(|it| !inputs::position().0.contains(it)).collect();
        let gradient =
            self.engine.scratch_field("observed gradient", Domain::LINKS, model.dim * model.dim);
        let (mixed, mut known) = (self.parts.mixed_nodes(), vec![false; mesh.link_elements()]);
        let grown = (!growth.is_empty())
            .then(|| self.engine.scratch_field("observed growth", Domain::LINKS, growth.len()));
        let mut passes = Vec::new();
        for group in groups {
            group
                .range
                .clone()
                .for_each(|k| known[k] = mixed.binary_search(&mesh.link(k).node).is_err());
            let (spot, prescribed) = self.on_support(base, group, curvature);
            let pass = || Pass::new("observe", Domain::LINKS).over(group.range.clone());
            passes.push(
                self.engine.declare(pass().store(gradient, &spot.gradient.entries(model.dim))),
            );

            passes.extend(grown.map(|it| self.engine.declare(pass().store(it, &outward(&growth)))));

            let (spot, term) = (
                Spot { gradient: gradient.matrix(), hoop: None, ..spot },
                surface.traction(group.boundaries),
            );
            let traction = match surface.eased.filter(|_| springs(term) != Matrix::default()) {
                Some(eased) => eased.vector(),
                None => spot.evaluate(term * (1.0 / model.scale.stress())),
            };
            let traction = traction + surface.link_loads.traction();
            let step = self.newton(&spot, Vector::default(), traction, prescribed);
            let next = (spot.gradient + step.outer(links.normal)).entries(model.dim);
            let next = Expr::replace_all(&next, &links.node.read_all(&growth), &outward(&growth));
            passes
                .extend([self.engine.declare(pass().store(gradient, &next)); OBSERVED_ITERATIONS]);
        }
        let state =
            SurfaceState::new(passes, (model.gradient.rows(), gradient.rows()), known, links);
        Some(state.along_with(&growth, &grown.map_or(Vec::new(), Field::rows)))
    }

    /// The cut points of a group with what its support says of their gradient, and the directions that it prescribes.
    fn on_support(&self, base: Matrix, group: &LinkGroup, curvature: Matrix) -> (Spot, Matrix) {
        let mut spot = self.surface.link_spot(self.links, self.model, base);
        let Some(support) = self.surface.prescribed(group.boundaries) else {
            return (spot, Matrix::default());
        };
        let own = self.links.node.read_matrix(self.model.gradient.matrix());
        spot.gradient =
            base + (own - base) * self.interpolated_share(group.boundaries, group.range.clone());
        (
            Spot { gradient: self.along_support(&spot, support, curvature), ..spot },
            spot.matrix(support.directions),
        )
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
        let (gradient, normal) = (crate::symbols::gradient_symbol(), Mechanics::normal());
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
