//! Sets of points whose surface is made of smooth faces.

mod ball;
mod block;
mod combination;
mod cylinder;
mod level_set;
mod mapped;
mod named;

mod polygon;
mod repeat;

pub(crate) use ball::Ball;
pub(crate) use block::Block;
pub(crate) use combination::{Combination, Operation};
pub(crate) use cylinder::Cylinder;
use glam::DVec3;
pub(crate) use level_set::LevelSet;
pub(crate) use mapped::{Map, Mapped};
pub(crate) use named::Named;

pub(crate) use polygon::Polygon;
pub(crate) use repeat::Repeat;

use crate::Bounds;

/// The number of a smooth face of a region.
pub(crate) type Face = u64;

/// A face, extended past its edges, as it looks from a point nearby.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plane {
    /// How far the point lies from the face along `normal`, to first order.
    pub distance: f64,
    /// A unit normal, to either side.
    pub normal: DVec3,
}

impl Plane {
    /// The plane of a function with this value and gradient. Where it is flat there is none.
    pub fn of_level(value: f64, gradient: DVec3) -> Plane {
        match gradient.try_normalize() {
            Some(normal) if value.is_finite() => {
                Plane { distance: value / gradient.length(), normal }
            }
            _ => Plane { distance: f64::INFINITY, normal: DVec3::X },
        }
    }
}

/// The nearest point of a primitive that has too many faces to try them all.
pub(crate) struct Nearest {
    pub point: DVec3,
    /// The faces that meet there, each with a point close by that lies on it alone.
    pub witnesses: Vec<(Face, DVec3)>,
}

impl Nearest {
    /// Renumbers the faces and moves the points, as an enclosing region sees them.
    pub fn relocate(&mut self, first_face: Face, moved: impl Fn(DVec3) -> DVec3) {
        self.point = moved(self.point);
        self.witnesses
            .iter_mut()
            .for_each(|witness| *witness = (witness.0 + first_face, moved(witness.1)));
    }
}

/// A set of points. Which parts of its faces are surface, and which side is out, follows from
/// [`Region::contains`] alone, so regions combine freely.
pub(crate) trait Region: Send + Sync {
    fn contains(&self, x: DVec3) -> bool;

    /// A box that holds the region.
    fn bounds(&self) -> Bounds;

    fn face_count(&self) -> Face;

    fn plane(&self, face: Face, x: DVec3) -> Plane;

    /// Adds at least the faces that come within `reach` of `x`.
    fn faces_near(&self, x: DVec3, reach: f64, faces: &mut Vec<Face>) {
        // The margin covers distances that are only first-order estimates.
        let near = |&face: &Face| self.plane(face, x).distance.abs() <= 2.0 * reach;
        faces.extend((0..self.face_count()).filter(near));
    }

    /// Adds the nearest point within `reach` of each primitive that can tell it directly.
    fn nearest(&self, _x: DVec3, _reach: f64, _found: &mut Vec<Nearest>) {}

    /// Whether the primitive that has this face contains `x`.
    fn owner_contains(&self, _face: Face, x: DVec3) -> bool {
        self.contains(x)
    }

    /// One face for all those that are parts of the same smooth one, as triangles are.
    fn smooth_face(&self, face: Face) -> Face {
        face
    }

    fn is_named(&self, _face: Face, _name: &str) -> bool {
        false
    }
}
