//! The displacement of the true surface, at its closest points to the staircase's corners.

use piola_core::prelude::*;

use crate::model::Model;

/// Squared distances that differ by less than this share are equal.
const TIE: f64 = 1e-6;

/// Some vertices of the skin, as a list.
pub(crate) struct ClosestPoints {
    pub domain: Domain,
    /// The displacement in cells.
    pub displacement: Vector,
}

impl ClosestPoints {
    /// Carries `moved` from a node to each of `vertices`, by the trapezoidal rule between the node's
    /// gradient and the surface's. `correction` is what the surface adds to the image of its normal.
    pub fn new(
        vertices: &[u32],
        moved: Field,
        correction: Field,
        model: &Model,
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> ClosestPoints {
        let closest_point = |vertex: u32| mesh.skin.vertices[vertex as usize].closest_point();
        // The first and the last of the nearest links, so that a tie favours neither side.
        let mut nearest = vec![(f64::INFINITY, [0; 2]); mesh.skin.vertices.len()];
        for element in mesh.links().chain(mesh.periodic_links()) {
            let link = mesh.link(element);
            for &vertex in link.corners() {
                let distance =
                    closest_point(vertex).distance_squared(mesh.lattice.position(link.node));
                let best = &mut nearest[vertex as usize];
                if distance < best.0 * (1.0 - TIE) {
                    *best = (distance, [element as u32; 2]);
                } else if distance <= best.0 * (1.0 + TIE) {
                    best.1[1] = element as u32;
                }
            }
        }
        let domain = engine.list(vertices.len());
        let [first, last] = [0, 1].map(|which| {
            let elements: Vec<u32> =
                vertices.iter().map(|&vertex| nearest[vertex as usize].1[which]).collect();
            let link = |k: usize| mesh.link(elements[k] as usize);
            let offset = |k: usize| {
                (closest_point(vertices[k]) - mesh.lattice.position(link(k).node)) / mesh.spacing()
            };
            let height = engine
                .field_from("foot height", domain, 1, |k, _| offset(k).dot(link(k).cut.normal))
                .row(0);
            let offset = engine
                .field_from("foot offset", domain, model.dim, |k, axis| offset(k)[axis])
                .vector();
            let node = engine.index(
                domain,
                Domain::NODES,
                (0..vertices.len()).map(|k| link(k).node).collect(),
            );
            let bend =
                engine.index(domain, Domain::LINKS, elements).read_vector(correction.vector())
                    * (0.5 * height);
            node.read_vector(moved.vector())
                + node.read_matrix(model.gradient.matrix()) * offset
                + bend
        });
        ClosestPoints { domain, displacement: (first + last) * 0.5 }
    }
}
