//! The body as cells with shared corners, the outermost of which lie on the true surface.

use std::ops::Deref;
use std::sync::OnceLock;

use glam::IVec3;
use piola_core::Discretization;

pub(crate) use crate::corners::NodeField;
use crate::corners::{Corners, Moved};
use crate::untangle::untangle;

pub(crate) struct Grid {
    pub mesh: Discretization,
    corners: Corners,
    untangled: OnceLock<Moved>,
}

impl Deref for Grid {
    type Target = Corners;

    fn deref(&self) -> &Corners {
        &self.corners
    }
}

impl Grid {
    pub fn new(mesh: Discretization) -> Grid {
        let skin = &*mesh.skin;
        let mut starts = vec![0; skin.vertices.len()];
        for link in &skin.links {
            link.corners().iter().for_each(|&vertex| starts[vertex as usize] = link.node);
        }
        let (vertices, outline) =
            (skin.vertices.iter().map(|vertex| vertex.corner), skin.outline.clone());
        let corners = Corners::new(mesh.lattice.clone(), vertices, (outline, starts), |_| true);
        Grid { corners, untangled: OnceLock::new(), mesh }
    }

    /// The corner of the lattice that a point stands for.
    pub fn corner(&self, point: u32) -> IVec3 {
        let inner = || self.lattice.cell(self.node_of(point));
        self.mesh.skin.vertices.get(point as usize).map_or_else(inner, |it| it.corner)
    }

    /// The vertices that must leave the surface if no cell is to fold, with their new places.
    pub fn untangled(&self) -> &Moved {
        self.untangled.get_or_init(|| self.moved(&untangle(self, &self.mesh.skin)))
    }
}
