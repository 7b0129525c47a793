//! The body as cells with shared corners, the outermost of which lie on the true surface.

use glam::{DVec3, IVec3, Vec3};
use piola_core::Discretization;
use piola_geometry::{Direction, Node};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::skin_values::SkinValues;

/// A field at every place of the lattice's storage.
pub(crate) struct NodeField {
    pub name: String,
    pub columns: Vec<String>,
    pub values: Vec<f32>,
    pub on_skin: Option<SkinValues>,
}

/// The corners of a cell, in the order of a VTK quadrilateral or hexahedron.
const CORNERS: [[i32; 3]; 8] =
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]];

/// Points are numbered with the skin's vertices first, then the low corners of the inner cells.
pub(crate) struct Grid {
    pub mesh: Discretization,
    /// The weights of the nodes near each vertex of the skin.
    stencils: Vec<Box<[(Node, f32)]>>,
    vertices: FxHashMap<IVec3, u32>,
    /// The point at the low corner of each node's cell.
    low_corners: Vec<u32>,
    /// The nodes whose low corner is not on the surface.
    inner: Vec<Node>,
}

impl Grid {
    pub fn new(mesh: Discretization) -> Grid {
        let (lattice, skin) = (&*mesh.lattice, &*mesh.skin);
        let mut starts = vec![0; skin.vertices.len()];
        for link in &skin.links {
            link.corners().iter().for_each(|&vertex| starts[vertex as usize] = link.node);
        }
        let stencil = |(&point, &start): (&DVec3, &Node)| {
            lattice
                .interpolation(point, start)
                .iter()
                .map(|tap| (tap.node, tap.value as f32))
                .collect()
        };
        let stencils = skin.outline.par_iter().zip(&starts).map(stencil).collect();
        let vertices: FxHashMap<IVec3, u32> =
            skin.vertices.iter().map(|vertex| vertex.corner).zip(0..).collect();
        let (mut low_corners, mut inner) = (vec![0; lattice.capacity()], Vec::new());
        for node in lattice.nodes() {
            low_corners[node as usize] =
                vertices.get(&lattice.cell(node)).copied().unwrap_or_else(|| {
                    inner.push(node);
                    (vertices.len() + inner.len() - 1) as u32
                });
        }
        Grid { stencils, vertices, low_corners, inner, mesh }
    }

    pub fn point_count(&self) -> usize {
        self.stencils.len() + self.inner.len()
    }

    /// The undeformed position of a point.
    pub fn position(&self, point: u32) -> DVec3 {
        match self.mesh.skin.outline.get(point as usize) {
            Some(&position) => position,
            None => {
                self.mesh.lattice.cell(self.inner[point as usize - self.stencils.len()]).as_dvec3()
                    * self.mesh.spacing()
            }
        }
    }

    /// The nodes of the cells that share a corner with this one's, going up or down each axis. Entry
    /// `k` has moved along the axes of the bits of `k`.
    fn block(&self, node: Node, up: bool) -> [Option<Node>; 8] {
        let mut nodes = [Some(node); 8];
        for k in 1..1usize << self.mesh.dim() {
            let axis = k.ilog2() as usize;
            nodes[k] = nodes[k - (1 << axis)]
                .and_then(|from| self.mesh.lattice.neighbour(from, Direction::new(axis, up)));
        }
        nodes
    }

    /// The points of a node's cell.
    pub fn cell(&self, node: Node) -> impl Iterator<Item = u32> + '_ {
        let block = self.block(node, true);
        CORNERS[..1 << self.mesh.dim()].iter().map(move |&[x, y, z]| {
            match block[(x + 2 * y + 4 * z) as usize] {
                Some(owner) => self.low_corners[owner as usize],
                // A cell beside this corner is missing, so the corner is a vertex of the skin.
                None => self.vertices[&(self.mesh.lattice.cell(node) + IVec3::new(x, y, z))],
            }
        })
    }

    /// Puts the components of a field at a point in `values`, with zeros after them.
    pub fn interpolate(&self, field: &NodeField, point: u32, values: &mut [f32]) {
        let width = field.columns.len();
        values.fill(0.0);
        let mut add = |node: Node, weight: f32| {
            let own = &field.values[node as usize * width..][..width];
            values.iter_mut().zip(own).for_each(|(sum, value)| *sum += weight * value);
        };
        match self.stencils.get(point as usize) {
            Some(stencil) => stencil.iter().for_each(|&(node, weight)| add(node, weight)),
            None => {
                let (count, node) =
                    (1 << self.mesh.dim(), self.inner[point as usize - self.stencils.len()]);
                self.block(node, false)[..count]
                    .iter()
                    .flatten()
                    .for_each(|&node| add(node, 1.0 / count as f32));
            }
        }
        field.on_skin.iter().for_each(|skin| skin.correct(point as usize, values));
    }

    /// The first three components of a field at a point.
    pub fn vector(&self, field: &NodeField, point: u32) -> Vec3 {
        let mut values = [0.0; 3];
        self.interpolate(field, point, &mut values);
        values.into()
    }
}
