//! The region within a distance of a solid.

use glam::DVec3;

use crate::region::{Face, Plane, Region};
use crate::{Bounds, Solid};

/// A solid grown by a distance, or shrunk by a negative one.
pub(crate) struct Offset {
    pub inner: Solid,
    pub by: f64,
}

impl Region for Offset {
    fn contains(&self, x: DVec3) -> bool {
        let (inside, size) = (self.inner.contains(x), self.by.abs());
        match inside == (self.by > 0.0) {
            true => inside,
            false => inside == self.inner.closest_points(x, size, size).is_empty(),
        }
    }

    fn bounds(&self) -> Bounds {
        self.inner.bounds().grown(self.by.max(0.0))
    }

    fn face_count(&self) -> Face {
        1
    }

    fn plane(&self, _: Face, x: DVec3) -> Plane {
        let size = self.by.abs();
        let closest = [1.5, 6.0]
            .into_iter()
            .find_map(|reach| self.inner.closest_points(x, reach * size, size).first().copied());
        let Some(closest) = closest else { return Plane::of_level(f64::INFINITY, DVec3::ZERO) };
        let (away, sign) = (x - closest.point, if self.inner.contains(x) { -1.0 } else { 1.0 });
        Plane {
            distance: sign * away.length() - self.by,
            normal: (sign * away).normalize_or(closest.normal),
        }
    }
}
