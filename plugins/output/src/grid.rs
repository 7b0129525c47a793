//! The body as cells with shared corners, the outermost of which lie on the true surface.

use std::ops::Deref;
use std::sync::OnceLock;

use glam::DVec3;
use piola_core::Discretization;
use piola_geometry::Node;
use rayon::prelude::*;

pub(crate) use crate::corners::NodeField;
use crate::corners::{Corners, Moved, Stencil};
use crate::untangle::untangle;

pub(crate) struct Grid {
    pub mesh: Discretization,
    corners: Corners,
    /// A node beside each vertex of the skin.
    starts: Vec<Node>,
    untangled: OnceLock<Moved>,
}

impl Deref for Grid {
    type Target = Corners;

    fn deref(&self) -> &Corners {
        &self.corners
    }
}

fn stencil(point: DVec3, start: Node, mesh: &Discretization) -> Stencil {
    mesh.lattice
        .interpolation(point, start)
        .iter()
        .map(|tap| (tap.node, tap.value as f32))
        .collect()
}

impl Grid {
    pub fn new(mesh: Discretization) -> Grid {
        let skin = &*mesh.skin;
        let mut starts = vec![0; skin.vertices.len()];
        for link in &skin.links {
            link.corners().iter().for_each(|&vertex| starts[vertex as usize] = link.node);
        }
        let outline = skin
            .outline
            .par_iter()
            .zip(&starts)
            .map(|(&x, &start)| (x, stencil(x, start, &mesh)))
            .collect();
        let vertices = skin.vertices.iter().map(|vertex| vertex.corner);
        let corners = Corners::new(mesh.lattice.clone(), vertices, outline, |_| true);
        Grid { corners, starts, untangled: OnceLock::new(), mesh }
    }

    /// The vertices that must leave the surface if no cell is to fold, with their new places.
    pub fn untangled(&self) -> &Moved {
        let place = |(vertex, x): (u32, DVec3)| {
            (vertex, (x, stencil(x, self.starts[vertex as usize], &self.mesh)))
        };
        self.untangled
            .get_or_init(|| untangle(self, &self.mesh.skin).into_iter().map(place).collect())
    }
}
