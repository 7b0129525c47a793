//! Sets of points whose surface is made of smooth faces.

mod ball;
mod block;
mod combination;
mod cylinder;
mod level_set;
mod named;
mod polygon;

pub(crate) use ball::Ball;
pub(crate) use block::Block;
pub(crate) use combination::{Combination, Operation};
pub(crate) use cylinder::Cylinder;
use glam::DVec3;
pub(crate) use level_set::LevelSet;
pub(crate) use named::Named;
pub(crate) use polygon::Polygon;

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

    /// Whether the primitive that has this face contains `x`.
    fn owner_contains(&self, _face: Face, x: DVec3) -> bool {
        self.contains(x)
    }

    fn is_named(&self, _face: Face, _name: &str) -> bool {
        false
    }
}
