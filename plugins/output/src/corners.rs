//! The points that the cells of a lattice share, and the values of fields there.

use std::sync::{Arc, OnceLock};

use glam::{DVec3, IVec3, Vec3};
use piola_geometry::{Direction, Lattice, Node};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::skin_values::{SkinValues, Stencil};

/// Other places and stencils for some vertices of the skin.
pub(crate) type Moved = FxHashMap<u32, (DVec3, Stencil)>;

/// A field at every place of the lattice's storage.
pub(crate) struct NodeField {
    pub name: String,
    pub columns: Vec<String>,
    pub values: Vec<f32>,
    pub on_skin: Option<SkinValues>,
}

/// The first three components of a field at some points.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Samples {
    pub vectors: Vec<Vec3>,
    /// Whether that holds at the nodes.
    pub is_never_negative: bool,
}

/// The corners of a cell, in the order of a VTK quadrilateral or hexahedron.
pub(crate) const CORNERS: [[i32; 3]; 8] =
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]];

/// Points are numbered with the skin's vertices first, then the low corners of the inner cells.
pub(crate) struct Corners {
    pub lattice: Arc<Lattice>,
    /// The place of each vertex of the skin, and a node beside it.
    pub outline: Vec<DVec3>,
    starts: Vec<Node>,
    /// Their stencils, once they are needed.
    stencils: OnceLock<Vec<Stencil>>,
    vertices: FxHashMap<IVec3, u32>,
    /// The point at the low corner of each node's cell.
    low_corners: Vec<u32>,
    /// The nodes whose low corner is not on the surface.
    inner: Vec<Node>,
}

/// The nodes of the cells that share a corner with this one's, going up or down each axis. Entry
/// `k` has moved along the axes of the bits of `k`.
pub(crate) fn block(lattice: &Lattice, node: Node, up: bool) -> [Option<Node>; 8] {
    let mut nodes = [Some(node); 8];
    for k in 1..1usize << lattice.dim() {
        let axis = k.ilog2() as usize;
        nodes[k] = nodes[k - (1 << axis)]
            .and_then(|from| lattice.neighbour(from, Direction::new(axis, up)));
    }
    nodes
}

/// The nodes of the cells that meet at a corner of the lattice.
pub(crate) fn around(lattice: &Lattice, corner: IVec3) -> impl Iterator<Item = Node> {
    let cells = CORNERS[..1 << lattice.dim()].iter().map(move |&step| corner - IVec3::from(step));
    cells.filter_map(|cell| lattice.node_at(cell))
}

impl Corners {
    /// From the corner of the lattice that each vertex of the skin stands for. Only the nodes that `is_needed` get a low corner.
    pub fn new(
        lattice: Arc<Lattice>,
        vertices: impl Iterator<Item = IVec3>,
        (outline, starts): (Vec<DVec3>, Vec<Node>),
        is_needed: impl Fn(Node) -> bool,
    ) -> Corners {
        let vertices: FxHashMap<IVec3, u32> = vertices.zip(0..).collect();
        let (mut low_corners, mut inner) = (vec![0; lattice.capacity()], Vec::new());
        for node in lattice.nodes().filter(|&node| is_needed(node)) {
            low_corners[node as usize] =
                vertices.get(&lattice.cell(node)).copied().unwrap_or_else(|| {
                    inner.push(node);
                    (vertices.len() + inner.len() - 1) as u32
                });
        }
        Corners {
            lattice,
            outline,
            starts,
            stencils: OnceLock::new(),
            vertices,
            low_corners,
            inner,
        }
    }

    fn stencil(&self, vertex: usize, place: DVec3) -> Stencil {
        let taps = self.lattice.interpolation(place, self.starts[vertex]);
        taps.iter().map(|tap| (tap.node, tap.value as f32)).collect()
    }

    fn stencils(&self) -> &[Stencil] {
        let all =
            || self.outline.par_iter().enumerate().map(|(k, &x)| self.stencil(k, x)).collect();
        self.stencils.get_or_init(all)
    }

    /// Some vertices of the skin at other places.
    pub fn moved(&self, places: &[(u32, DVec3)]) -> Moved {
        places
            .par_iter()
            .map(|&(vertex, x)| (vertex, (x, self.stencil(vertex as usize, x))))
            .collect()
    }

    /// A node whose cell has a point.
    pub fn node_of(&self, point: u32) -> Node {
        let inner = || self.inner[point as usize - self.starts.len()];
        self.starts.get(point as usize).copied().unwrap_or_else(inner)
    }

    /// The point at a corner of the lattice.
    pub fn at(&self, corner: IVec3) -> Option<u32> {
        let inner = || Some(self.low_corners[self.lattice.node_at(corner)? as usize]);
        self.vertices.get(&corner).copied().or_else(inner)
    }

    pub fn point_count(&self) -> usize {
        self.outline.len() + self.inner.len()
    }

    /// The undeformed position of a point.
    pub fn position(&self, point: u32) -> DVec3 {
        match self.outline.get(point as usize) {
            Some(&vertex) => vertex,
            None => {
                self.lattice.cell(self.inner[point as usize - self.outline.len()]).as_dvec3()
                    * self.lattice.spacing()
            }
        }
    }

    /// The points of a node's cell.
    pub fn cell(&self, node: Node) -> impl Iterator<Item = u32> + '_ {
        let block = block(&self.lattice, node, true);
        CORNERS[..1 << self.lattice.dim()].iter().map(move |&[x, y, z]| {
            match block[(x + 2 * y + 4 * z) as usize] {
                Some(owner) => self.low_corners[owner as usize],
                // A cell beside this corner is missing, so the corner is a vertex of the skin.
                None => self.vertices[&(self.lattice.cell(node) + IVec3::new(x, y, z))],
            }
        })
    }

    /// Puts the components of a field at a point in `values`, with zeros after them.
    pub fn interpolate(&self, field: &NodeField, point: u32, values: &mut [f32]) {
        self.interpolate_with(None, field, point, values);
    }

    /// The same with another stencil for a vertex of the skin.
    pub fn interpolate_with(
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
        match stencil.or_else(|| self.stencils().get(point as usize)) {
            Some(stencil) => stencil.iter().for_each(|&(node, weight)| add(node, weight)),
            None => {
                let (count, node) =
                    (1 << self.lattice.dim(), self.inner[point as usize - self.outline.len()]);
                block(&self.lattice, node, false)[..count]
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

    /// Those at some points.
    pub fn sample(&self, field: &NodeField, points: impl Iterator<Item = u32>) -> Samples {
        Samples {
            vectors: points.map(|point| self.vector(field, point)).collect(),
            is_never_negative: field.values.iter().all(|&value| value >= 0.0),
        }
    }
}
