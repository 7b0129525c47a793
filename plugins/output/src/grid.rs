//! The body as cells with shared corners, the outermost of which lie on the true surface.

use std::ops::Deref;
use std::sync::OnceLock;

use glam::DVec3;
use piola_core::Discretization;
use piola_geometry::Node;
use rayon::prelude::*;

pub(crate) use crate::corners::NodeField;
use crate::corners::{Corners, Moved, Stencil};
use crate::untangle::Layer;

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
        self.untangled.get_or_init(|| self.untangle())
    }

    fn untangle(&self) -> Moved {
        let (mesh, count) = (&self.mesh, self.outline.len() as u32);
        let mut layer = Layer {
            dim: mesh.dim(),
            cells: Vec::new(),
            points: mesh.skin.outline.iter().map(|&point| point / mesh.spacing()).collect(),
            homes: mesh.skin.vertices.iter().map(|vertex| vertex.corner.as_dvec3()).collect(),
        };
        for node in mesh.lattice.nodes().filter(|&node| self.cell(node).any(|it| it < count)) {
            let mut cell = [0; 8];
            for (corner, point) in cell.iter_mut().zip(self.cell(node)) {
                *corner = if point < count { point } else { layer.points.len() as u32 };
                layer
                    .points
                    .extend((point >= count).then(|| self.position(point) / mesh.spacing()));
            }
            layer.cells.push(cell);
        }
        let moved = layer.untangle();
        let place = |point: u32| {
            let x = layer.points[point as usize] * mesh.spacing();
            (point, (x, stencil(x, self.starts[point as usize], mesh)))
        };
        moved.into_iter().map(place).collect()
    }
}
