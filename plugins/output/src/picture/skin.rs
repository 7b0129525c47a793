//! The faces of the body that a picture shows.

use glam::{DVec3, Vec3};
use piola_geometry::{Direction, Node};
use rustc_hash::FxHashMap;

use crate::grid::Grid;

/// The bounds of all that a picture shows, and the size of the largest body in it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame {
    pub min: DVec3,
    pub max: DVec3,
    pub size: f64,
}

impl Frame {
    pub fn around<'a>(bodies: impl Iterator<Item = &'a piola_core::Discretization>) -> Frame {
        let (mut min, mut max, mut size) = (DVec3::MAX, DVec3::MIN, 0.0f64);
        for mesh in bodies {
            (min, max, size) = (
                min.min(mesh.skin.bounds.min),
                max.max(mesh.skin.bounds.max),
                size.max(mesh.length()),
            );
        }
        Frame { min, max, size }
    }
}

/// Quadrilaterals with shared corners. An edge of a plane body repeats its two ends.
#[derive(Clone, Default)]
pub(super) struct Facets {
    /// The grid's number for each corner.
    pub points: Vec<u32>,
    /// Measured from the middle of the frame, in units of its size.
    pub positions: Vec<Vec3>,
    pub quads: Vec<[usize; 4]>,
    /// The cut link that each of the first quadrilaterals stands for.
    pub faces: Vec<(Node, Direction)>,
}

impl Facets {
    fn new(grid: &Grid, frame: Frame, quads: impl Iterator<Item = [u32; 4]>) -> Facets {
        let (mut facets, mut numbers) = (Facets::default(), FxHashMap::default());
        let (middle, size) = (0.5 * (frame.min + frame.max), frame.size);
        for quad in quads {
            let corners = quad.map(|point| {
                *numbers.entry(point).or_insert_with(|| {
                    facets.points.push(point);
                    facets.positions.push(((grid.position(point) - middle) / size).as_vec3());
                    facets.points.len() - 1
                })
            });
            facets.quads.push(corners);
        }
        facets
    }

    /// Those of several bodies, one after the other.
    pub fn join<'a>(all: impl Iterator<Item = &'a Facets>) -> Facets {
        let mut joined = Facets::default();
        for facets in all {
            joined.quads.extend(
                facets.quads.iter().map(|quad| quad.map(|corner| corner + joined.positions.len())),
            );
            joined.positions.extend(&facets.positions);
        }
        joined
    }

    /// The cells of a plane body.
    pub fn plane(grid: &Grid, frame: Frame) -> Facets {
        let corners = |node: Node| {
            let mut points = grid.cell(node);
            [(); 4].map(|()| points.next().unwrap_or_default())
        };
        Facets::new(grid, frame, grid.mesh.lattice.nodes().map(corners))
    }

    /// The whole surface.
    pub fn surface(grid: &Grid, frame: Frame) -> Facets {
        Facets::part(grid, frame, |_| true, std::iter::empty())
    }

    /// The half of the body that is further from `eye`, cut so that the section of all that the frame holds is large.
    pub fn cut_open(grid: &Grid, frame: Frame, eye: Vec3) -> Facets {
        let (lattice, size, center) =
            (&*grid.mesh.lattice, frame.max - frame.min, 0.5 * (frame.min + frame.max));
        // The cut along Y faces the eye best, so another must be clearly larger.
        let axis = (size * glam::DVec3::new(1.3, 1.0, 1.5)).min_position();
        let way = Direction::new(axis, eye[axis] > 0.0);
        let kept = |node: Node| (lattice.position(node) - center).dot(way.vector()) <= 0.0;
        let section = lattice.nodes().filter(|&node| {
            kept(node) && lattice.neighbour(node, way).is_some_and(|next| !kept(next))
        });
        const FACES: [[usize; 4]; 6] =
            [[1, 2, 6, 5], [0, 4, 7, 3], [3, 7, 6, 2], [0, 1, 5, 4], [4, 5, 6, 7], [0, 3, 2, 1]];
        let face = |node: Node| {
            let points: Vec<u32> = grid.cell(node).collect();
            FACES[way.index()].map(|corner| points[corner])
        };
        Facets::part(grid, frame, kept, section.map(face))
    }

    fn part(
        grid: &Grid,
        frame: Frame,
        kept: impl Fn(Node) -> bool,
        section: impl Iterator<Item = [u32; 4]>,
    ) -> Facets {
        let links = || grid.mesh.skin.links.iter().filter(|link| kept(link.node));
        let outer =
            links().map(|link| std::array::from_fn(|k| link.corners()[k % link.corners().len()]));
        let faces = links().map(|link| (link.node, link.direction)).collect();
        Facets { faces, ..Facets::new(grid, frame, outer.chain(section)) }
    }
}
