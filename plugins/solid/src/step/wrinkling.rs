//! Keeps a compressed surface from wrinkling before the material would.
//!
//! Biot's wrinkles fade within a fraction of their length, which differences resolve badly. They come
//! out too soft, and would grow from a compression of 33 % instead of 46 %. So as a free surface is
//! compressed, the one-sided differences of its nodes move inwards, up to the central one of the next node.

use std::collections::BTreeMap;

use glam::DVec3;
use piola_core::prelude::*;
use piola_geometry::Direction;

use super::Builder;
use crate::model::Model;

/// The least stretch along the surface times its change of area, at which the differences begin to move
/// and have arrived. Biot's instability of rubber is at 0.296.
const COMPRESSION: [f64; 2] = [0.64, 0.4];

impl Builder<'_> {
    /// The pass that finds how far the differences move, from the gradient in its field.
    pub fn bias(&mut self) -> Option<PassId> {
        let (mesh, model, dim) = (self.mesh, self.model, self.model.dim);
        let mut normals: BTreeMap<u32, DVec3> = BTreeMap::new();
        let free =
            mesh.groups.iter().filter(|group| self.surface.prescribed(group.boundaries).is_none());
        for link in free.flat_map(|group| group.range.clone()).map(|k| mesh.link(k)) {
            normals.entry(link.node).or_insert(link.cut.normal);
        }
        let bias = model.bias?;
        if normals.is_empty() {
            return None;
        }
        let (nodes, normals): (Vec<u32>, Vec<DVec3>) = normals.into_iter().unzip();
        let domain = self.engine.list(nodes.len());
        let node = self.engine.index(domain, Domain::NODES, nodes);
        let normal = self
            .engine
            .field_from("surface normal", domain, dim, |k, axis| normals[k][axis])
            .vector();

        let f = Matrix::identity() + node.read_matrix(model.gradient.matrix());
        let (area, across) = (f.cofactor() * normal, f * normal);
        let (area, trace) = (area.dot(area), f.contract(f) - across.dot(across));
        let least = match dim {
            2 => area,
            _ => 0.5 * trace - (0.25 * trace * trace - area).max(0.0).sqrt(),
        };
        let measure = (least * area).max(0.0).sqrt();
        let share =
            ((COMPRESSION[0] - measure) / (COMPRESSION[0] - COMPRESSION[1])).max(0.0).min(1.0);
        Some(self.engine.declare(Pass::new("project: surface", domain).scatter(
            node,
            bias,
            &[share],
        )))
    }
}

/// What that adds to the gradient of the displacement.
pub(super) fn correction(model: &Model, engine: &Engine) -> Matrix {
    let Some(bias) = model.bias else { return Matrix::default() };
    // Populations that carry the stress move the gradient by differences of first order. Against any others, what flows or has cracked would never rest.
    let bias =
        if model.carries_stress() && model.flows_or_cracks() { 0.5.into() } else { bias.row(0) };
    let own = model.displacement.vector();
    let part = |way: Direction| {
        let [near, far] =
            [1, 2].map(|steps| Vector::from_slice(&engine.beside(&own.0, way, steps)));
        let is_one_sided = inputs::inside(way, 1)
            * inputs::inside(way, 2)
            * (1.0 - inputs::inside(way.opposite(), 1));
        ((own - near) + (far - near)).outer(Vector::from(way.vector().to_array()))
            * (is_one_sided * bias)
    };
    Direction::all(model.dim).map(part).sum()
}
