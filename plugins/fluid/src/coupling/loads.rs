//! The loads of a fluid on a solid.
//!
//! The fluid resists a wall at once, in proportion to its velocity. The nodes at the solid's surface take that resistance implicitly in each of
//! their steps, and the fluid then gets the mean velocity that has come of it. So neither lags behind the other, and no vibration is fed.
//! The slow part of the force is moved from the nodes to the links, where it is the scheme's own condition of traction.

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_geometry::Node;
use piola_solid::Mechanics;
use serde::{Deserialize, Serialize};

use super::surface::Face;

/// On the face of one link, in the scene's units.
#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    /// The force over its area in cells.
    pub traction: DVec3,
    /// The force if its node keeps this velocity.
    pub force: DVec3,
    pub velocity: DVec3,
    pub resistance: DMat3,
}

/// The traction and the force that each link carries.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Carried(pub Vec<[DVec3; 2]>);

/// The solid's fields that the loads are written to.
#[derive(Clone, Copy)]
pub(super) struct LoadFields {
    links: Field,
    nodes: Field,
}

/// The entries of a symmetric matrix that are stored.
fn upper_entries(dim: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..dim).flat_map(|j| (0..=j).map(move |i| (i, j)))
}

impl LoadFields {
    pub fn declare(dim: usize, mechanics: &mut Mechanics, engine: &mut Engine) -> LoadFields {
        let links = engine.field("fluid's load on links", Domain::LINKS, 2 * dim);
        let rows = dim + upper_entries(dim).count();
        let nodes = engine.field("fluid's load on nodes", Domain::NODES, rows);
        let vector = |field: Field, k: usize| Vector::from_slice(&field.rows()[k * dim..][..dim]);
        mechanics.add_link_load(vector(links, 0), vector(links, 1));
        let mut resistance = Matrix::default();
        for ((i, j), &entry) in upper_entries(dim).zip(&nodes.rows()[dim..]) {
            (resistance.0[i].0[j], resistance.0[j].0[i]) = (entry, entry);
        }
        mechanics.add_node_load(vector(nodes, 0), resistance);
        LoadFields { links, nodes }
    }

    /// Takes all load off the solid.
    pub fn clear(self, engine: &mut Engine) {
        [self.links, self.nodes].into_iter().for_each(|field| engine.write(field, |_, _| 0.0));
    }

    /// Writes the load of each face. The traction and the force of the links move only by the shares `ease` towards it. Faces of one node must follow each other.
    pub fn write(
        self,
        (faces, loads): (&[Face], &[Load]),
        (Carried(carried), ease): (&mut Carried, [f64; 2]),
        mesh: &Discretization,
        engine: &mut Engine,
    ) -> Result {
        let (dim, per_area, per_volume) =
            (mesh.dim(), 1.0 / mesh.face_area(), 1.0 / mesh.cell_volume());
        let (mut nodes, mut values) = (Vec::<Node>::new(), Vec::new());
        carried.resize(mesh.link_elements(), [DVec3::ZERO; 2]);
        for (face, load) in faces.iter().zip(loads) {
            let [traction, force] = &mut carried[face.link];
            (*traction, *force) =
                (traction.lerp(load.traction, ease[0]), force.lerp(load.force, ease[1]));
            if nodes.last() != Some(&face.node) {
                nodes.push(face.node);
                values.resize(nodes.len() * self.nodes.row_count(), 0.0);
            }
            let resistances = upper_entries(dim).map(|(i, j)| load.resistance.col(j)[i]);
            let own = (load.force - *force + load.resistance * load.velocity)
                .to_array()
                .into_iter()
                .take(dim)
                .chain(resistances);
            let sums = &mut values[(nodes.len() - 1) * self.nodes.row_count()..];
            sums.iter_mut().zip(own).for_each(|(sum, value)| *sum += value * per_volume);
        }
        engine.write(self.links, |link, row| per_area * carried[link][row / dim][row % dim]);
        engine.write_elements(self.nodes, &nodes, &values)
    }
}
