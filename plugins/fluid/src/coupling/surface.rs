//! The surface of a solid as a closed mesh, with a face for each of its cut links.

use std::ops::{Add, Mul};

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_geometry::Node;

use super::tracker::NodeState;

/// A face counts for at least this area, in cells, since a cut cell's can be zero or negative.
const LEAST_AREA: f64 = 0.05;
/// The most sweeps that spread a fluid's forces over a finer solid.
const MOST_SWEEPS: f64 = 64.0;

pub(super) struct Face {
    pub link: usize,
    /// In the plane only the first two count.
    pub corners: [usize; 4],
    /// Its share of the area of each corner.
    shares: [f64; 4],
    /// The same over its own area.
    densities: [f64; 4],
    /// Its link's node, and the undeformed position of that.
    pub node: Node,
    origin: DVec3,
}

pub(super) struct Surface {
    pub corner_count: usize,
    pub vertices: Vec<DVec3>,
    /// In the order of their nodes.
    pub faces: Vec<Face>,
    pub faces_at: Vec<Vec<u32>>,
    sweeps: usize,
}

/// The point of a face that is closest to another, as weights of its corners.
pub(super) type Weights = [f64; 4];

/// What a vertex can have.
pub(super) trait Value: Copy + Add<Output = Self> + Mul<f64, Output = Self> {
    const ZERO: Self;
}

impl Value for DVec3 {
    const ZERO: DVec3 = DVec3::ZERO;
}

impl Value for DMat3 {
    const ZERO: DMat3 = DMat3::ZERO;
}

fn on_segment(point: DVec3, [a, b]: [DVec3; 2]) -> f64 {
    ((point - a).dot(b - a) / a.distance_squared(b).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0)
}

/// The weights of the second and the third corner, if a point lies over a triangle.
fn over_triangle(point: DVec3, [a, b, c]: [DVec3; 3]) -> Option<[f64; 2]> {
    let normal = (b - a).cross(c - a);
    let [s, t] = [(point - a).cross(c - a), (b - a).cross(point - a)]
        .map(|it| it.dot(normal) / normal.length_squared());
    (s >= 0.0 && t >= 0.0 && s + t <= 1.0).then_some([s, t])
}

impl Surface {
    /// `cell` is the spacing of the fluid.
    pub fn new(mesh: &Discretization, cell: f64) -> Surface {
        let (corner_count, vertices) = (2 * (mesh.dim() - 1), mesh.skin.outline.clone());
        let area = |link: usize| {
            mesh.cell(link).shares.iter().map(|it| it.area).sum::<f64>().max(LEAST_AREA)
        };
        let (mut areas, mut faces_at) =
            (vec![0.0; vertices.len()], vec![Vec::new(); vertices.len()]);
        let mut links: Vec<usize> = mesh.links().collect();
        links.sort_by_key(|&link| mesh.link(link).node);
        for (&link, number) in links.iter().zip(0..) {
            for &corner in mesh.link(link).corners() {
                areas[corner as usize] += area(link);
                faces_at[corner as usize].push(number);
            }
        }
        let face = |link: usize| {
            let corners =
                std::array::from_fn(|k| mesh.link(link).corners()[k % corner_count] as usize);
            let densities =
                std::array::from_fn(|k| f64::from(k < corner_count) / areas[corners[k]]);
            Face {
                link,
                corners,
                shares: densities.map(|it| it * area(link)),
                densities,
                node: mesh.link(link).node,
                origin: mesh.lattice.position(mesh.link(link).node),
            }
        };
        let sweeps =
            ((cell / mesh.spacing()).powi(2).round() - 1.0).clamp(0.0, MOST_SWEEPS) as usize;
        Surface {
            corner_count,
            faces: links.into_iter().map(face).collect(),
            vertices,
            faces_at,
            sweeps,
        }
    }

    /// The position of each vertex, and the velocity of the nodes beside it.
    pub fn at_vertices(&self, nodes: &[NodeState]) -> (Vec<DVec3>, Vec<DVec3>) {
        let (mut positions, mut velocities) = (self.vertices.clone(), self.zeros::<DVec3>());
        for face in &self.faces {
            let node = &nodes[face.link];
            for (&corner, share) in face.corners.iter().zip(&face.shares[..self.corner_count]) {
                let offset = node.gradient * (self.vertices[corner] - face.origin);
                positions[corner] += (node.displacement + offset) * share;
                velocities[corner] += node.velocity * share;
            }
        }
        (positions, velocities)
    }

    /// Averages velocities over about a cell of the fluid.
    pub fn smooth(&self, values: Vec<DVec3>) -> Vec<DVec3> {
        let even = [1.0 / self.corner_count as f64; 4];
        (0..self.sweeps).fold(values, |values, _| self.sweep(&values, |face| [&even, &face.shares]))
    }

    /// The transpose of that for forces, which keeps their sum and their power.
    pub fn spread<T: Value>(&self, forces: Vec<T>) -> Vec<T> {
        let even = [1.0 / self.corner_count as f64; 4];
        (0..self.sweeps).fold(forces, |forces, _| self.sweep(&forces, |face| [&face.shares, &even]))
    }

    fn sweep<'a, T: Value>(
        &'a self,
        values: &[T],
        weights: impl Fn(&'a Face) -> [&'a Weights; 2],
    ) -> Vec<T> {
        let mut swept = self.zeros();
        for face in &self.faces {
            let [from, to] = weights(face);
            self.distribute(face, to, self.interpolate(face, from, values), &mut swept);
        }
        swept
    }

    pub fn zeros<T: Value>(&self) -> Vec<T> {
        vec![T::ZERO; self.vertices.len()]
    }

    pub fn interpolate<T: Value>(&self, face: &Face, weights: &Weights, values: &[T]) -> T {
        (0..self.corner_count).fold(T::ZERO, |sum, k| sum + values[face.corners[k]] * weights[k])
    }

    pub fn distribute<T: Value>(&self, face: &Face, weights: &Weights, value: T, to: &mut [T]) {
        (0..self.corner_count)
            .for_each(|k| to[face.corners[k]] = to[face.corners[k]] + value * weights[k]);
    }

    /// A face's share of some forces on the vertices.
    pub fn share<T: Value>(&self, face: &Face, forces: &[T]) -> T {
        self.interpolate(face, &face.shares, forces)
    }

    /// The same over its area in cells.
    pub fn traction(&self, face: &Face, forces: &[DVec3]) -> DVec3 {
        self.interpolate(face, &face.densities, forces)
    }

    pub fn center(&self, face: &Face, positions: &[DVec3]) -> DVec3 {
        face.corners.iter().map(|&it| positions[it]).sum::<DVec3>() / 4.0
    }

    /// The outward area vector.
    pub fn area(&self, face: &Face, positions: &[DVec3]) -> DVec3 {
        let [a, b, c, d] = face.corners.map(|it| positions[it]);
        if self.corner_count == 2 { (b - a).cross(DVec3::Z) } else { 0.5 * (c - a).cross(d - b) }
    }

    /// The squared distance of a point from a face, and where on it that is least.
    pub fn closest(&self, face: &Face, point: DVec3, positions: &[DVec3]) -> (f64, Weights) {
        let at = face.corners.map(|it| positions[it]);
        let measured = |weights: Weights| {
            (self.interpolate(face, &weights, positions).distance_squared(point), weights)
        };
        let edge = |from: usize, to: usize| {
            let (mut weights, share) = ([0.0; 4], on_segment(point, [at[from], at[to]]));
            (weights[from], weights[to]) = (1.0 - share, share);
            measured(weights)
        };
        if self.corner_count == 2 {
            return edge(0, 1);
        }
        let first =
            over_triangle(point, [at[0], at[1], at[2]]).map(|[s, t]| [1.0 - s - t, s, t, 0.0]);
        let inner = first.or_else(|| {
            over_triangle(point, [at[0], at[2], at[3]]).map(|[s, t]| [1.0 - s - t, 0.0, s, t])
        });
        let nearer = |a: (f64, Weights), b: (f64, Weights)| if b.0 < a.0 { b } else { a };
        inner
            .map_or_else(|| (0..4).map(|k| edge(k, (k + 1) % 4)).fold(edge(0, 2), nearer), measured)
    }
}
