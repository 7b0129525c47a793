//! The body as cells with shared corners, the outermost of which lie on the true surface.

use std::sync::OnceLock;

use glam::{DVec3, IVec3, Vec3};
use piola_core::Discretization;
use piola_geometry::{Direction, Node};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::skin_values::SkinValues;
use crate::untangle::Layer;

/// The weights of the nodes near a point.
type Stencil = Box<[(Node, f32)]>;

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
    /// Those of the vertices of the skin, and a node beside each.
    stencils: Vec<Stencil>,
    starts: Vec<Node>,
    /// The vertices that must leave the surface if no cell is to fold, with their new places.
    untangled: OnceLock<FxHashMap<u32, (DVec3, Stencil)>>,
    vertices: FxHashMap<IVec3, u32>,
    /// The point at the low corner of each node's cell.
    low_corners: Vec<u32>,
    /// The nodes whose low corner is not on the surface.
    inner: Vec<Node>,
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
        let (lattice, skin) = (&*mesh.lattice, &*mesh.skin);
        let mut starts = vec![0; skin.vertices.len()];
        for link in &skin.links {
            link.corners().iter().for_each(|&vertex| starts[vertex as usize] = link.node);
        }
        let stencils = skin
            .outline
            .par_iter()
            .zip(&starts)
            .map(|(&x, &start)| stencil(x, start, &mesh))
            .collect();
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
        Grid { stencils, starts, untangled: OnceLock::new(), vertices, low_corners, inner, mesh }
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
        self.interpolate_with(self.stencils.get(point as usize), field, point, values);
    }

    fn interpolate_with(
        &self,
        stencil: Option<&Stencil>,
        field: &NodeField,
        point: u32,
        values: &mut [f32],
    ) {
        let width = field.columns.len();
        values.fill(0.0);
        let mut add = |node: Node, weight: f32| {
            let own = &field.values[node as usize * width..][..width];
            values.iter_mut().zip(own).for_each(|(sum, value)| *sum += weight * value);
        };
        match stencil {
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

    fn untangle(&self) -> FxHashMap<u32, (DVec3, Stencil)> {
        let (mesh, count) = (&self.mesh, self.stencils.len() as u32);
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

    /// [`Grid::position`] where no cell folds.
    pub fn untangled_position(&self, point: u32) -> DVec3 {
        let moved = self.untangled.get_or_init(|| self.untangle()).get(&point);
        moved.map_or_else(|| self.position(point), |it| it.0)
    }

    /// [`Grid::interpolate`] at that position.
    pub fn interpolate_untangled(&self, field: &NodeField, point: u32, values: &mut [f32]) {
        let moved = self.untangled.get_or_init(|| self.untangle()).get(&point);
        let stencil = moved.map(|it| &it.1).or(self.stencils.get(point as usize));
        self.interpolate_with(stencil, field, point, values);
    }

    /// The first three components of a field at a point.
    pub fn vector(&self, field: &NodeField, point: u32) -> Vec3 {
        let mut values = [0.0; 3];
        self.interpolate(field, point, &mut values);
        values.into()
    }
}
