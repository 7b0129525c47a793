//! The state of the splines at nodes of the lattice, on the host.

use std::cell::LazyCell;

use glam::{DMat3, DVec3};
use piola_geometry::Node;

use crate::basis;
use crate::element::LARGE_SIDE;
use crate::model::SplineModel;
use crate::parallel;
use crate::vectors::sum;

/// The leaves whose nodes are evaluated at a time.
const AT_A_TIME: usize = 256;

/// A leaf, with some of its nodes.
pub(crate) type Members = (usize, Vec<Node>);

/// A state at the nodes, for each place in storage.
#[derive(Debug)]
#[non_exhaustive]
pub struct NodeState {
    /// The displacement.
    pub displacements: Vec<DVec3>,
    /// Its gradient. Where an interface crosses a cell, that of the laminate.
    pub gradients: Vec<DMat3>,
}

/// The state at one node.
pub(crate) struct AtNode {
    pub displacement: DVec3,
    pub gradient: DMat3,
    /// Whether those two are what the lattice must add to its own.
    pub is_change: bool,
    pub scalars: Scalars,
}

pub(crate) enum Scalars {
    /// The node's medium, and its scalar.
    Own(usize, f64),
    /// That of each medium in a laminate.
    Each(Vec<f64>),
}

/// The nodes of some leaves, in their order.
pub(crate) fn nodes(members: &[Members]) -> Vec<Node> {
    members.iter().flat_map(|it| &it.1).copied().collect()
}

/// Something for each node of some leaves, in their order.
pub(crate) fn map_members<'a, T: Send + 'a>(
    members: &'a [Members],
    of_leaf: impl Fn(usize, &[Node]) -> Vec<T> + Sync + 'a,
) -> impl Iterator<Item = T> + 'a {
    let of_few = move |few| parallel::map(few, 8, |(), it: &Members| of_leaf(it.0, &it.1));
    members.chunks(AT_A_TIME).flat_map(of_few).flatten()
}

impl SplineModel {
    pub(crate) fn point(&self, node: Node) -> DVec3 {
        self.system.space.grid.node(self.mesh.lattice.cell(node))
    }

    /// Sorts some nodes by the leaves that hold them.
    pub(crate) fn members(&self, nodes: &[Node]) -> Vec<Members> {
        let (space, problem) = (&self.system.space, &self.system.problem);
        let homes = parallel::map(nodes, 1024, |(), &node| {
            let find = |medium| space.locate(self.point(node), medium);
            let medium = problem.medium_at(self.mesh.lattice.position(node));
            find(Some(medium)).or_else(|| find(None))
        });
        let mut members = vec![Vec::new(); space.elements.len()];
        for (leaf, &node) in homes.into_iter().zip(nodes) {
            leaf.into_iter().for_each(|leaf| members[leaf].push(node));
        }
        members.into_iter().enumerate().filter(|it| !it.1.is_empty()).collect()
    }

    /// If it has a detail, the unknowns of how far it has moved from the lattice. Their scalars are whole.
    pub(crate) fn change(&self) -> Option<Vec<f64>> {
        self.detail.as_ref().map(|detail| sum(&self.progress.unknowns, -1.0, &detail.fitted))
    }

    /// The state at some nodes.
    pub(crate) fn at_nodes<'a>(
        &'a self,
        members: &'a [Members],
    ) -> impl Iterator<Item = AtNode> + 'a {
        let (space, change, mixed) = (&self.system.space, self.change(), self.parts.mixed_nodes());
        map_members(members, move |leaf, nodes| {
            let element = &space.elements[leaf];
            let whole = LazyCell::new(|| self.state().sampler(leaf));
            // In a large box the lattice knows the slope of its detail better than differences of that do.
            let change = change.as_ref().filter(|_| space.grid.side(element.level) >= LARGE_SIDE);
            let change = change.map(|it| self.plain(it).sampler(leaf));
            let at_node = |&node: &Node| {
                let (point, is_mixed) = (self.point(node), mixed.binary_search(&node).is_ok());
                let change = change.as_ref().filter(|_| !is_mixed);
                let jet = change.map_or_else(|| whole(point), |change| change(point));
                let (gradient, scalars) = match is_mixed.then(|| self.laminate(node)).flatten() {
                    Some((gradient, scalars)) => (gradient, Scalars::Each(scalars)),
                    None => (
                        space.grid.gradient(&jet),
                        Scalars::Own(element.medium, jet[0][space.grid.dim]),
                    ),
                };
                let (displacement, is_change) = (space.grid.vector(&jet[0]), change.is_some());
                AtNode { displacement, gradient, is_change, scalars }
            };
            nodes.iter().map(at_node).collect()
        })
    }

    /// The same model with other unknowns, and no detail.
    pub(crate) fn at(&self, unknowns: &[f64]) -> SplineModel {
        let mut model = SplineModel { detail: None, ..self.clone() };
        model.progress.unknowns = unknowns.to_vec();
        model
    }

    /// The state of those at all nodes.
    pub(crate) fn nodes_of(&self, unknowns: &[f64]) -> NodeState {
        let (lattice, model) = (&self.mesh.lattice, self.at(unknowns));
        let mut state = NodeState {
            displacements: vec![DVec3::ZERO; lattice.capacity()],
            gradients: vec![DMat3::ZERO; lattice.capacity()],
        };
        let members = self.members(&Vec::from_iter(lattice.nodes()));
        let nodes = nodes(&members).into_iter().map(|node| node as usize);
        for (node, at) in nodes.zip(model.at_nodes(&members)) {
            (state.displacements[node], state.gradients[node]) = (at.displacement, at.gradient);
        }
        state
    }

    /// The mean gradient of a node that several media share, and the scalar of each.
    fn laminate(&self, node: Node) -> Option<(DMat3, Vec<f64>)> {
        let (space, problem, point) = (&self.system.space, &self.system.problem, self.point(node));
        let (mut sums, mut scalars) = ([(DMat3::ZERO, 0.0); 2], vec![0.0; problem.media.len()]);
        for (part, &medium) in problem.medium_of.iter().enumerate() {
            let share = self.parts.fraction(node, part);
            // In a periodic cell it may lie beyond a face.
            let (dim, period) = (space.grid.dim, space.grid.period);
            let images = basis::block(3, dim)
                .map(|step| (step + 1) % 3 - 1)
                .map(|step| point + (step * period).as_dvec3());
            let mut found = images
                .filter(|_| share > 0.0)
                .filter_map(|it| Some((space.locate(it, Some(medium))?, it)));
            let Some((leaf, point)) = found.next() else { continue };
            let inner = space.elements[leaf].nearest(point, &space.grid);
            let at = if space.grid.cell(inner) == space.grid.cell(point) && share >= 0.5 {
                point
            } else {
                inner
            };
            let jet = self.plain(&self.progress.unknowns).sampler(leaf)(at);
            scalars[medium] = jet[0][self.mesh.dim()];
            // They share the stretch along the interface, and an error in it costs the stiffer one more.
            for (sum, weight) in
                sums.iter_mut().zip([share, share * problem.media[medium].moduli[1]])
            {
                *sum = (sum.0 + space.grid.gradient(&jet) * weight, sum.1 + weight);
            }
        }
        let [mean, along] = sums.map(|(sum, weight)| sum / weight);
        let normal = self.parts.normal_at(node);
        let across = DMat3::from_cols(normal * normal.x, normal * normal.y, normal * normal.z);
        Some((along + (mean - along) * across, scalars)).filter(|it| it.0.is_finite())
    }
}
