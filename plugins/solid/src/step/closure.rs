//! The populations that enter the body through cut links.

use piola_core::prelude::*;

use super::{Builder, at_half_step};
use crate::Closure;
use crate::spot::Spot;
use crate::symbols::gradient_symbol;

impl Builder<'_> {
    /// `solved` is the displacement gradient at the cut points that have no support.
    pub fn closure(&mut self, solved: Field) -> Vec<PassId> {
        let (model, links, surface) = (self.model, self.links, self.surface);
        let spot = surface.link_spot(links, model, solved.matrix());
        let mut passes = Vec::new();
        let any_free = self.mesh.groups.iter().any(|group| !surface.is_fixed(group.boundaries));
        let force = (any_free && self.settings.closure == Closure::Conservative)
            .then(|| self.face_force(&mut passes));
        if let Some(sleeves) = &surface.sleeves {
            let spots = (surface.link_spot(links, model, Matrix::default()), &surface.patches);
            passes.extend(sleeves.balance(force, spots, model, self.mesh, links, self.engine));
        }
        for group in &self.mesh.groups {
            let incoming = match surface.prescribed(group.boundaries) {
                None => self.free(&spot, force),
                Some(prescribed) if prescribed.is_whole() => {
                    self.dirichlet(&spot, prescribed.velocity)
                }
                Some(prescribed) => self.mixed(
                    self.free(&spot, force),
                    self.dirichlet(&spot, prescribed.velocity),
                    spot.matrix(prescribed.directions),
                ),
            };
            let pass = Pass::new("close links", Domain::LINKS).over(group.range.clone());
            passes.push(self.engine.declare(pass.close(model.law, &incoming)));
        }
        passes.extend(surface.sleeves.as_ref().map(|sleeves| sleeves.advance(model, self.engine)));

        // The next cell moves faster by the rate of the mean deformation.
        let ahead =
            model.mean_gradient * super::period_ahead(links, self.mesh) * model.scale.time();
        let jumps = self.wall_sources(crate::terms::rate(ahead) * 0.5);
        passes.extend(Links::join_periodic_links(model.law, &jumps, self.mesh, self.engine));
        passes
    }

    fn free(&self, spot: &Spot, force: Option<Vector>) -> Vec<Expr> {
        let (model, links, dim) = (self.model, self.links, self.model.dim);
        let momentum = |i: usize| match force {
            Some(force) => model.law.outgoing(i) + force[i] * model.step(),
            None => {
                let carried =
                    spot.evaluate(model.stress(gradient_symbol())[i]).dot(links.direction);
                links.reflect(model.law, i, 1.0, carried * model.step())
            }
        };
        let carried = (spot.gradient - links.node.read_matrix(model.base())).entries(dim);
        let gradient = |k: usize| links.reflect(model.law, dim + k, -1.0, carried[k] / dim as f64);
        (0..dim).map(momentum).chain((0..dim * dim).map(gradient)).collect()
    }

    /// Twice the part of an incoming population's equilibrium that comes from a velocity.
    fn wall_sources(&self, velocity: Vector) -> Vec<Expr> {
        let model = self.model;
        model.rows(
            velocity * (1.0 / model.dim as f64),
            (velocity * model.step()).outer(self.links.direction),
        )
    }

    fn dirichlet(&self, spot: &Spot, velocity: Vector) -> Vec<Expr> {
        let model = self.model;
        let sources =
            self.wall_sources(spot.evaluate(at_half_step(velocity) * (1.0 / model.scale.speed)));
        let sign = |row: usize| if row < model.dim { -1.0 } else { 1.0 };
        sources
            .iter()
            .enumerate()
            .map(|(row, &source)| self.links.reflect(model.law, row, sign(row), source))
            .collect()
    }

    /// The Dirichlet rule in some directions of space, and the free one in the others.
    fn mixed(&self, free: Vec<Expr>, prescribed: Vec<Expr>, directions: Matrix) -> Vec<Expr> {
        let dim = self.model.dim;
        let part = |rows: &[Expr], directions: Matrix| {
            self.model.rows(
                directions * Vector::from_slice(&rows[..dim]),
                directions * Matrix::from_slice(dim, &rows[dim..]),
            )
        };
        part(&prescribed, directions)
            .into_iter()
            .zip(part(&free, Matrix::identity() - directions))
            .map(|(a, b)| a + b)
            .collect()
    }

    /// The force on the face that a link crosses, from the balance of its cut cell.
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
        let through_wall = |(j, &area): (usize, &Vector)| {
            stress_at(&|element| mesh.cell(element).walls[j].partner) * area
        };
        let partners: Vector = self.surface.walls.iter().enumerate().map(through_wall).sum();
        let index = self.engine.index(outer, Domain::NODES, nodes);
        let values = index.read_all(&model.stress(model.gradient.matrix()).entries(dim));
        passes.push(self.engine.declare(Pass::new("wall stress", outer).store(stress, &values)));

        let own_area = Links::own_area(self.surface.fixed, mesh, self.engine);
        let weight = links.node.read_vector(model.weight(model.travel)) * links.volume;
        own * own_area + partners * 0.5 + weight + self.patch_loads(passes)
    }

    /// The load on each link's patches.
    fn patch_loads(&mut self, passes: &mut Vec<PassId>) -> Vector {
        let (surface, patches, dim) = (self.surface, &self.surface.patches, self.model.dim);
        let bears = |group: &&(u64, _)| surface.bears_on_free_links(group.0);
        if !patches.groups.iter().any(|group| bears(&group)) {
            return Vector::default();
        }
        passes.extend(patches.follow);
        let on_patch = self.engine.field("patch load", patches.domain, dim);

        for (boundaries, range) in patches.groups.iter().filter(bears) {
            let traction = patches.spot.evaluate(at_half_step(surface.traction(*boundaries)));
            let load = (traction * (1.0 / self.model.scale.stress())
                + surface.support_traction(*boundaries, self.model))
                * patches.area;
            let mut pass = Pass::new("loads", patches.domain).over(range.clone());
            if let Some((mean, weight)) = surface.mean_load {
                let now = surface.springs().flat_map(|term| {
                    (patches.spot.evaluate(at_half_step(term.value))
                        * f64::from(term.bit & boundaries != 0))
                    .entries(dim)
                });
                pass = pass.store(
                    mean,
                    &now.zip(mean.rows())
                        .map(|(now, before)| {
                            (weight.expr() - 1.0)
                                .select(before + (now - before) * weight.expr(), now)
                        })
                        .collect::<Vec<_>>(),
                );
            }
            passes.push(self.engine.declare(pass.store(on_patch, &load.entries(dim))));
        }
        let (on_link, gather) = patches.sum_on_links(
            on_patch,
            |boundaries| surface.bears_on_free_links(boundaries),
            self.mesh,
            self.engine,
        );
        passes.push(gather);
        on_link.vector()
    }
}
