//! Jacobi sweeps that make the displacement compatible with the deformation gradient.

use std::collections::BTreeMap;

use piola_core::prelude::*;
use piola_core::{Gather, Index};
use piola_geometry::Direction;

use super::Builder;
use crate::surface::{Spot, bits};

/// The nodes that have held links.
struct Anchors {
    domain: Domain,
    node: Index,
    /// The sum of the displacements that the node's held links ask for.
    sum: Vector,
    /// The number of those links, and of the node's neighbours.
    counts: Field,
    /// The passes that fill `sum`.
    passes: Vec<PassId>,
}

impl Builder<'_> {
    /// The passes before the collision, and those of the second projection after it.
    pub fn projection(&mut self) -> (Vec<PassId>, Vec<PassId>) {
        let (model, dim, sweeps) = (self.model, self.model.dim, self.settings.sweeps as usize);
        let anchors = self.anchors();
        let fields = [model.displacement, model.travel];
        // Sweeps go back and forth between two fields; number k starts from field k.
        let sweep = [0, 1].map(|k| match k == 1 || sweeps > 1 || self.settings.second_projection {
            true => self.sweep(fields[k], fields[1 - k], anchors.as_ref()),
            false => Vec::new(),
        });
        let all_sweeps = |first: usize| {
            let anchoring = anchors.iter().flat_map(|anchors| anchors.passes.clone());
            anchoring
                .chain((first..first + sweeps).flat_map(|k| sweep[k % 2].clone()))
                .collect::<Vec<_>>()
        };

        let (state, half) = (model.recovered(), 0.5 * model.step());
        let start = Pass::new("project: moments", Domain::NODES)
            .store(
                fields[sweeps % 2],
                &(model.travel.vector() + state.velocity * half).entries(dim),
            )
            .store(model.gradient, &state.gradient.entries(dim));
        let before = [vec![self.engine.declare(start)], all_sweeps(sweeps % 2)].concat();
        if !self.settings.second_projection {
            return (before, Vec::new());
        }
        let travel = fields[sweeps % 2].vector() + model.velocity.vector() * half;
        let reset =
            Pass::new("project: sweep", Domain::NODES).store(model.travel, &travel.entries(dim));
        (before, [all_sweeps(0), vec![self.engine.declare(reset)]].concat())
    }

    fn sweep(&mut self, from: Field, to: Field, anchors: Option<&Anchors>) -> Vec<PassId> {
        let (dim, gradient, own) = (self.model.dim, self.model.gradient.matrix(), from.vector());
        let (mut misfit, mut neighbours) = (Vector::default(), Expr::zero());
        for way in Direction::all(dim) {
            let slope = gradient.column(way.axis());
            let [next, next_slope] =
                [own, slope].map(|v| Vector::from_slice(&self.engine.beside(&v.0, way, 1)));
            let gap = next - own - (slope + next_slope) * (0.5 * f64::from(way.sign()));
            misfit = misfit + gap * inputs::inside(way, 1);
            neighbours += inputs::inside(way, 1);
        }
        let relaxation = self.settings.relaxation;
        let swept = own + misfit * (relaxation / neighbours.max(1.0));
        let mut passes =
            vec![Pass::new("project: sweep", Domain::NODES).store(to, &swept.entries(dim))];
        if let Some(Anchors { domain, node, sum, counts, .. }) = anchors {
            // Mixes the free sweep's result with the anchors' pull, by their weights.
            let [own, free] = [from, to].map(|field| node.read_vector(field.vector()));
            let (held, neighbours, weight) =
                (counts.row(0), counts.row(1), self.settings.anchor_weight);
            let pull = (*sum - own * held) * (weight * relaxation) + (free - own) * neighbours;
            let anchored = own + pull * (1.0 / (neighbours + weight * held));
            passes.push(Pass::new("project: anchors", *domain).scatter(
                *node,
                to,
                &anchored.entries(dim),
            ));
        }
        passes.into_iter().map(|pass| self.engine.declare(pass)).collect()
    }

    fn anchors(&mut self) -> Option<Anchors> {
        let (model, links, mesh, dim) = (self.model, self.links, self.mesh, self.model.dim);
        let mut held: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
        for element in mesh.links_of(bits(&self.surface.holds)) {
            held.entry(mesh.link(element).node).or_default().push(element as u32);
        }
        if held.is_empty() || self.settings.anchor_weight == 0.0 {
            return None;
        }
        let wanted = self.engine.field("anchor", Domain::LINKS, dim);
        let spot = Spot::of_link(links, model, links.node.read_matrix(model.gradient.matrix()));
        let mut passes = Vec::new();
        for group in &mesh.groups {
            let Some(hold) = self.surface.hold(group.boundaries) else { continue };
            let at_node = spot.evaluate(hold) * (1.0 / model.scale.length)
                - spot.gradient * links.direction * links.fraction;
            let pass = Pass::new("project: anchors", Domain::LINKS).over(group.range.clone());
            passes.push(self.engine.declare(pass.store(wanted, &at_node.entries(dim))));
        }
        let (domain, nodes) =
            (self.engine.list(held.len()), held.keys().copied().collect::<Vec<_>>());
        let sum = self.engine.field("anchor sum", domain, dim);
        let mut gather = Gather::new("project: anchors", wanted, sum);
        held.values()
            .for_each(|elements| gather.push(elements.iter().map(|&element| (element, [1.0]))));
        passes.push(self.engine.declare_gather(gather));
        let count = |k: usize, row: usize| {
            [held[&nodes[k]].len(), mesh.lattice.neighbours(nodes[k]).count()][row] as f64
        };
        let counts = self.engine.field_from("anchor counts", domain, 2, count);
        Some(Anchors {
            domain,
            node: self.engine.index(domain, Domain::NODES, nodes),
            sum: sum.vector(),
            counts,
            passes,
        })
    }
}
