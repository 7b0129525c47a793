//! What the supports, and the periodic of a periodic cell, add to a sweep.

use std::collections::BTreeMap;

use glam::DMat3;
use piola_core::prelude::*;
use piola_core::{Gather, Index};

use super::Builder;
use crate::spot::HostMatrix;

/// The share of one support's projector at which a direction counts as supported. Below it lie
/// the differences between the normals of a curved roller.
const DISTINCT: f64 = 0.15;
/// The iterations that round the soft projector's eigenvalues to 0 or 1 in double precision.
const PURIFICATIONS: usize = 24;

/// The nodes that have supported links or periodic links.
pub(super) struct Anchors {
    domain: Domain,
    node: Index,
    /// For each link, how far its support and its periodic link would move the node.
    misfit: Field,
    sum: Field,
    gather: PassId,
    neighbours: Expr,
    /// The response to the pull of the supports, and to that of neighbours and periodic links.
    response: [Matrix; 2],
    /// The node at the other end of each periodic link.
    across: Option<Index>,
}

/// The projector on the directions in which some projectors, here added up, hold a node. Those
/// that nearly agree count once, so that a curved roller does not lock.
fn span(sum: DMat3) -> DMat3 {
    let soft = sum * (sum + DMat3::IDENTITY * DISTINCT).inverse();
    (0..PURIFICATIONS).fold(soft, |x, _| x * x * (DMat3::IDENTITY * 3.0 - x * 2.0))
}

impl Anchors {
    pub fn new(builder: &mut Builder<'_>) -> Option<Anchors> {
        let Builder { ref mut engine, mesh, surface, settings, .. } = *builder;
        let (dim, weight) = (mesh.dim(), settings.anchor_weight);
        // A node's links, the sum of their projectors, and the number of its periodic links.
        let mut members: BTreeMap<u32, (Vec<u32>, DMat3, f64)> = BTreeMap::new();
        let mut add = |element: usize, directions: DMat3, periodic: f64| {
            let member =
                members.entry(mesh.link(element).node).or_insert((Vec::new(), DMat3::ZERO, 0.0));
            member.0.push(element as u32);
            (member.1, member.2) = (member.1 + directions, member.2 + periodic);
        };
        let mut is_scalar = true;
        for group in mesh.groups.iter().filter(|_| weight > 0.0) {
            let Some(prescribed) = surface.prescribed(group.boundaries) else { continue };
            let mut directions = HostMatrix::new(prescribed.directions);
            is_scalar &= prescribed.is_whole();
            group
                .range
                .clone()
                .for_each(|element| add(element, directions.at(&mesh.link(element).cut), 0.0));
        }
        mesh.periodic_links().for_each(|element| add(element, DMat3::ZERO, 1.0));
        if members.is_empty() {
            return None;
        }

        let (domain, nodes) =
            (engine.list(members.len()), members.keys().copied().collect::<Vec<_>>());
        let rows = dim * (1 + usize::from(!mesh.periodic_links().is_empty()));
        let (misfit, sum) =
            (engine.field("anchor", Domain::LINKS, rows), engine.field("anchor sum", domain, rows));
        let mut gather = Gather::new("project: anchors", misfit, sum);
        members
            .values()
            .for_each(|member| gather.push(member.0.iter().map(|&element| (element, [1.0]))));
        let neighbours = |node: u32| mesh.lattice.neighbours(node).count() as f64;
        let respond = |(&node, &(_, prescribed, periodic)): (&u32, &(Vec<u32>, DMat3, f64))| {
            let span = if is_scalar { DMat3::IDENTITY } else { span(prescribed) };
            let give = (DMat3::IDENTITY * (neighbours(node) + periodic).max(1e-9)
                + span * prescribed * span * weight)
                .inverse();
            [give * span * weight, give]
        };
        let responses: Vec<[DMat3; 2]> = members.iter().map(respond).collect();
        let response = [0, 1].map(|which| {
            let rows = if is_scalar { 1 } else { dim * dim };
            let field = engine.field_from("anchor response", domain, rows, |k, row| {
                responses[k][which].col(row % dim)[row / dim]
            });
            if is_scalar { Matrix::identity() * field.row(0) } else { field.matrix() }
        });
        Some(Anchors {
            domain,
            misfit,
            sum,
            response,
            gather: engine.declare_gather(gather),
            neighbours: engine
                .field_from("anchor neighbours", domain, 1, |k, _| neighbours(nodes[k]))
                .row(0),
            across: (!mesh.periodic_links().is_empty())
                .then(|| Links::across_periodic_links(mesh, engine)),
            node: engine.index(domain, Domain::NODES, nodes),
        })
    }

    /// The passes that correct a free sweep from one field to another.
    pub fn pull(&self, from: Field, to: Field, builder: &mut Builder<'_>) -> Vec<PassId> {
        let Builder { ref mut engine, model, mesh, surface, links, settings, .. } = *builder;
        let (dim, own) = (model.dim, links.node.read_vector(from.vector()));
        let spot = surface.link_spot(links, model, links.node.read_matrix(model.gradient.matrix()));
        let pass = |range| Pass::new("project: anchors", Domain::LINKS).over(range);
        let mut passes = Vec::new();
        for group in &mesh.groups {
            let Some(prescribed) = surface.prescribed(group.boundaries) else { continue };
            let wanted = spot.evaluate(prescribed.displacement) * (1.0 / model.scale.length)
                - spot.gradient * links.direction * links.fraction;
            let misfit = spot.matrix(prescribed.directions) * (wanted - own);
            passes.push(
                engine.declare(pass(group.range.clone()).store(self.misfit, &misfit.entries(dim))),
            );
        }
        if let Some(across) = self.across {
            let slope = (spot.gradient + across.read_matrix(model.gradient.matrix()))
                * links.direction
                * 0.5;
            let misfit = across.read_vector(from.vector())
                + model.mean_gradient * super::period_ahead(links, mesh)
                - slope
                - own;
            let rows = [vec![Expr::zero(); dim], misfit.entries(dim)].concat();
            passes.push(engine.declare(pass(mesh.periodic_links()).store(self.misfit, &rows)));
        }
        let [own, free] = [from, to].map(|field| self.node.read_vector(field.vector()));
        let sums = self.sum.rows();
        let [prescribed, joined] =
            [&sums[..dim], &sums[dim..]].map(|sum| Vector::from_slice(sum) * settings.relaxation);
        let anchored = own
            + self.response[0] * prescribed
            + self.response[1] * (joined + (free - own) * self.neighbours);
        let mix = Pass::new("project: anchors", self.domain).scatter(
            self.node,
            to,
            &anchored.entries(dim),
        );
        passes.extend([self.gather, engine.declare(mix)]);
        passes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normals_that_nearly_agree_support_one_direction_and_distinct_ones_two() {
        let projector = |angle: f64| {
            let normal = glam::DVec3::new(angle.cos(), angle.sin(), 0.0);
            DMat3::from_cols(normal * normal.x, normal * normal.y, glam::DVec3::ZERO)
        };
        assert!(span(projector(-0.1) + projector(0.1)).abs_diff_eq(projector(0.0), 1e-9));
        assert!(
            span(projector(0.0) + projector(1.2))
                .abs_diff_eq(DMat3::from_diagonal([1.0, 1.0, 0.0].into()), 1e-9)
        );
    }
}
