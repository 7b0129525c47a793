//! The populations that enter the body through cut links.

use piola_core::Gather;
use piola_core::prelude::*;
use piola_expr::directional_derivative;

use super::{Builder, at_half_step};
use crate::Closure;
use crate::mechanics::gradient_symbol;
use crate::surface::{Spot, bits};

impl Builder<'_> {
    /// `solved` is the displacement gradient at the cut points that are not held.
    pub fn closure(&mut self, solved: Field) -> Vec<PassId> {
        let (model, links, dim) = (self.model, self.links, self.model.dim);
        let spot = Spot::of_link(links, model, solved.matrix());
        let mut passes = Vec::new();
        let any_free =
            self.mesh.groups.iter().any(|group| self.surface.hold(group.boundaries).is_none());
        let force = (any_free && self.settings.closure == Closure::Conservative)
            .then(|| self.face_force(&mut passes));
        for group in &self.mesh.groups {
            let incoming = match self.surface.hold(group.boundaries) {
                Some(hold) => self.held(&spot, hold),
                None => {
                    let carried =
                        Matrix(model.stress(gradient_symbol()).0.map(|row| spot.evaluate(row)))
                            * links.direction;
                    let momentum = |i: usize| match force {
                        Some(force) => model.law.outgoing(i) + force[i] * model.step(),
                        None => links.reflect(model.law, i, 1.0, carried[i] * model.step()),
                    };
                    let gradient = |k: usize| {
                        links.reflect(model.law, dim + k, -1.0, solved.row(k) / dim as f64)
                    };
                    (0..dim).map(momentum).chain((0..dim * dim).map(gradient)).collect()
                }
            };
            let pass = Pass::new("close links", Domain::LINKS).over(group.range.clone());
            passes.push(self.engine.declare(pass.close(model.law, &incoming)));
        }
        passes
    }

    fn held(&self, spot: &Spot, displacement: Vector) -> Vec<Expr> {
        let (model, links) = (self.model, self.links);
        let rate = Vector::from_slice(&directional_derivative(
            &displacement.0,
            &[inputs::time()],
            &[Expr::one()],
        ));
        let velocity = spot.evaluate(at_half_step(rate) * (1.0 / model.scale.speed));
        let momentum = velocity * (links.node.read(model.density) / model.dim as f64);
        let sources = model.rows(momentum, (velocity * model.step()).outer(links.direction));
        let sign = |row: usize| if row < model.dim { -1.0 } else { 1.0 };
        sources
            .iter()
            .enumerate()
            .map(|(row, &source)| links.reflect(model.law, row, sign(row), source))
            .collect()
    }

    /// The force on the face that a link crosses, from the balance of its thin cell.
    fn face_force(&mut self, passes: &mut Vec<PassId>) -> Vector {
        let (model, mesh, links, dim) = (self.model, self.mesh, self.links, self.model.dim);
        let mut nodes: Vec<u32> = mesh.skin.links.iter().map(|link| link.node).collect();
        nodes.dedup();
        let outer = self.engine.list(nodes.len());
        let stress = self.engine.field("outer stress", outer, dim * dim);
        let mut stress_at = |node: &dyn Fn(usize) -> u32| {
            let number =
                |element: usize| nodes.partition_point(|&other| other < node(element)) as u32;
            let index = self.engine.index(
                Domain::LINKS,
                outer,
                (0..mesh.link_elements()).map(number).collect(),
            );
            index.read_matrix(stress.matrix())
        };
        let own = stress_at(&|element| mesh.link(element).node);
        let through_wall = |(j, &(_, area)): (usize, &(_, Vector))| {
            stress_at(&|element| mesh.cell(element).walls[j].partner) * area
        };
        let partners: Vector = self.surface.walls.iter().enumerate().map(through_wall).sum();
        let index = self.engine.index(outer, Domain::NODES, nodes);
        let values = index.read_all(&model.stress(model.gradient.matrix()).entries(dim));
        passes.push(self.engine.declare(Pass::new("wall stress", outer).store(stress, &values)));

        // The node's own stress acts on half of each wall, and on the patch where no load is given.
        let held = bits(&self.surface.holds);
        let own_area = self.engine.field_from("own area", Domain::LINKS, dim, |element, axis| {
            let cell = mesh.cell(element);
            let on_supports = cell.shares.iter().filter(|share| share.boundaries & held != 0);
            let walls: f64 = cell.walls.iter().map(|wall| wall.area[axis]).sum();
            0.5 * walls
                + cell.remainder[axis]
                + on_supports.map(|share| share.area * share.normal[axis]).sum::<f64>()
        });
        let weight = links.node.read_vector(model.acceleration * model.density) * links.volume;
        own * own_area.vector() + partners * 0.5 + weight + self.patch_loads(passes)
    }

    /// The load on each link's patches.
    fn patch_loads(&mut self, passes: &mut Vec<PassId>) -> Vector {
        let (patches, dim) = (&self.surface.patches, self.model.dim);
        if patches.groups.is_empty() {
            return Vector::default();
        }
        passes.extend(patches.follow);
        let on_patch = self.engine.field("patch load", patches.domain, dim);
        let on_link = self.engine.field("link load", Domain::LINKS, dim);
        let mut of_link = vec![Vec::new(); self.mesh.link_elements()];
        for (boundaries, range) in &patches.groups {
            let traction = patches.spot.evaluate(at_half_step(self.surface.traction(*boundaries)));
            let load = traction * (patches.area / self.model.scale.stress());
            let pass = Pass::new("loads", patches.domain).over(range.clone());
            passes.push(self.engine.declare(pass.store(on_patch, &load.entries(dim))));
            range.clone().for_each(|patch| {
                of_link[patches.links[patch] as usize].push((patch as u32, [1.0]))
            });
        }
        let mut gather = Gather::new("loads", on_patch, on_link);
        of_link.into_iter().for_each(|terms| gather.push(terms));
        passes.push(self.engine.declare_gather(gather));
        on_link.vector()
    }
}
