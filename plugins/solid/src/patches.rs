//! The state of the solid on the pieces of true surface that belong to boundaries.

use glam::DVec3;
use piola_core::prelude::*;

use crate::closest_points::ClosestPoints;

use crate::model::Model;
use crate::spot::Spot;

/// A smaller patch, in cells, is too thin for its corners to tell its stretch.
const SLIVER: f64 = 0.02;

#[derive(Clone, Debug)]
pub(crate) struct Patches {
    list: piola_core::Patches,
    pub spot: Spot,
    /// Moves the corners of the patches, if a load follows them.
    pub follow: Option<PassId>,
}

impl std::ops::Deref for Patches {
    type Target = piola_core::Patches;

    fn deref(&self) -> &piola_core::Patches {
        &self.list
    }
}

impl Patches {
    pub fn new(model: &Model, mesh: &Discretization, engine: &mut Engine) -> Patches {
        let list = piola_core::Patches::new(mesh, engine);
        let piola_core::Patches { node, point, normal, offset, .. } = list;
        let gradient = node.read_matrix(model.gradient.matrix());
        let displacement =
            (node.read_vector(model.travel.vector()) + gradient * offset) * model.scale.length;
        Patches {
            list,
            spot: Spot {
                node,
                point,
                normal,
                gradient,
                displacement,
                sleeves: None,
                hoop: model.hoop,
            },
            follow: None,
        }
    }

    /// Frees the host's copy of the patches.
    pub fn forget_geometry(&mut self) {
        (self.list.links, self.list.shares) = (Vec::new(), Vec::new());
    }

    /// The patch with the displacement of a sync.
    pub fn observed(&self, model: &Model) -> Spot {
        let node = self.spot.node;
        let moved = node.read_vector(model.displacement.vector())
            + node.read_matrix(model.gradient.matrix()) * self.offset;
        Spot { displacement: moved * model.scale.length, ..self.spot }
    }

    /// The traction that the stress of the node puts on the patch, in some directions.
    pub fn own_traction(&self, directions: Matrix, model: &Model) -> Vector {
        self.spot.matrix(directions)
            * (self.spot.node.read_matrix(model.stress(model.gradient.matrix())) * self.spot.normal)
    }

    /// Takes the stretch of each patch from its moved corners. That of the node within is only
    /// first order, and would not give a closed surface zero net area.
    pub fn follow_corners(
        &mut self,
        boundaries: u64,
        correction: Field,
        model: &Model,
        mesh: &Discretization,
        engine: &mut Engine,
    ) {
        let (dim, corners) =
            (model.dim, |k: usize| mesh.link(self.list.links[k] as usize).corners());
        let follows = |k: usize| self.list.shares[k].boundaries & boundaries != 0;
        let mut vertices: Vec<u32> =
            (0..self.list.links.len()).filter(|&k| follows(k)).flat_map(corners).copied().collect();
        vertices.sort_unstable();
        vertices.dedup();
        let closest = ClosestPoints::new(&vertices, model.travel, correction, model, mesh, engine);
        let moved = engine.field("foot displacement", closest.domain, dim);
        self.follow = Some(engine.declare(
            Pass::new("loads", closest.domain).store(moved, &closest.displacement.entries(dim)),
        ));

        // The diagonals of a patch; in the plane, the patch itself and the thickness.
        let closest_point = |k: usize, j: usize| {
            mesh.skin.vertices[corners(k)[j] as usize].closest_point() / mesh.spacing()
        };
        let span = |k: usize, j: usize| {
            if j + 1 < dim { closest_point(k, j + dim - 1) - closest_point(k, j) } else { DVec3::Z }
        };
        let dual = |k: usize, j: usize| {
            let across = span(k, j).cross(span(k, 1 - j));
            if follows(k) && across.length() > SLIVER {
                span(k, 1 - j).cross(across) / across.length_squared()
            } else {
                DVec3::ZERO
            }
        };
        let within = self.spot.gradient;
        for j in 0..dim - 1 {
            let [from, to] = [j, j + dim - 1].map(|end| {
                let numbers = (0..self.list.links.len())
                    .map(|k| vertices.binary_search(&corners(k)[end]).unwrap_or(0) as u32);
                engine
                    .index(self.domain, closest.domain, numbers.collect())
                    .read_vector(moved.vector())
            });
            let span = engine
                .field_from("patch span", self.domain, dim, |k, axis| span(k, j)[axis])
                .vector();
            let dual = engine
                .field_from("patch dual", self.domain, dim, |k, axis| dual(k, j)[axis])
                .vector();
            self.spot.gradient = self.spot.gradient + (to - from - within * span).outer(dual);
        }
    }
}
