//! The populations that enter the body through cut links.

use std::ops::Range;

use piola_core::prelude::*;
use piola_geometry::Link;

use super::{Builder, at_half_step};
use crate::spot::Spot;
use crate::symbols::gradient_symbol;
use crate::{Closure, Tangents};

/// The cosine between a link and the normal of a face that lies along the lattice.
const ALONG_LATTICE: f64 = 1.0 - 1e-8;
/// The stress at a sliding support, over the shear modulus, at which interpolation begins and has taken over.
const SLIDING_STRESS: [f64; 2] = [0.5, 1.5];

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
            let interpolated = self.interpolated_share(group.boundaries, group.range.clone());
            let incoming = match surface.prescribed(group.boundaries) {
                None => self.free(&spot, force, interpolated),
                Some(prescribed) if prescribed.is_whole() => {
                    self.dirichlet(&spot, prescribed.velocity)
                }
                Some(prescribed) => self.mixed(
                    self.free(&spot, force, interpolated),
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

    /// How far the momentum rows of some links give up the balance of their cut cells for interpolation.
    /// Under a large stress, the stress on the walls of those cells would feed on itself.
    pub fn interpolated_share(&self, boundaries: u64, elements: Range<usize>) -> Expr {
        let (model, node) = (self.model, self.links.node);
        let is_turned = |link: &Link| link.cut.normal.dot(link.direction.vector()) < ALONG_LATTICE;
        let has_springs = self.surface.springs().any(|term| term.bit & boundaries != 0);
        if has_springs
            || model.flows_or_cracks()
            || !elements.map(|k| self.mesh.link(k)).any(is_turned)
        {
            return Expr::zero();
        }
        if self.surface.prescribed(boundaries).is_none() {
            return model.bias.map_or(Expr::zero(), |bias| node.read(bias.row(0)));
        }
        let stress = node.read_matrix(model.stress(model.gradient.matrix()));
        let relative =
            stress.contract(stress).sqrt() * (model.scale.speed / model.scale.shear_speed).powi(2);
        ((relative - SLIDING_STRESS[0]) / (SLIDING_STRESS[1] - SLIDING_STRESS[0])).max(0.0).min(1.0)
    }

    fn free(&self, spot: &Spot, force: Option<Vector>, interpolated: Expr) -> Vec<Expr> {
        let (model, links, dim) = (self.model, self.links, self.model.dim);
        let momentum = |i: usize| {
            let carried = spot.evaluate(model.stress(gradient_symbol())[i]).dot(links.direction);
            let plain = links.reflect(model.law, i, 1.0, carried * model.step());
            force.map_or(plain, |force| {
                let balanced = model.law.outgoing(i) + force[i] * model.step();
                interpolated.select(balanced + (plain - balanced) * interpolated, balanced)
            })
        };
        let share = match self.settings.tangents {
            Tangents::Extrapolated => links.node.read(model.dissipation.of_extrapolation()),
            _ => Expr::one(),
        };
        let carried = match force.filter(|_| model.carries_stress()) {
            // Only the traction on the link's face is known, and the other rows are reflected.
            Some(force) => {
                let (arriving, along) = (self.arriving(), links.direction);
                arriving + (force * model.compliance() - arriving * along).outer(along)
            }
            None => spot.gradient - links.node.read_matrix(model.base()),
        };
        let carried = carried.entries(dim);
        let gradient = |k: usize| {
            let interpolated = links.reflect(model.law, dim + k, -1.0, carried[k] / dim as f64);
            let reflected = carried[k] / dim as f64 - model.law.outgoing(dim + k);
            if share == Expr::one() {
                interpolated
            } else {
                reflected + (interpolated - reflected) * share
            }
        };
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
        let weight = links
            .node
            .read_vector(model.weight(model.travel) + model.hoop_force(model.gradient.matrix()))
            * links.volume;
        own * own_area
            + partners * 0.5
            + weight
            + self.patch_loads(passes)
            + self.surface.link_loads.force()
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
