use glam::DVec3;

use super::{Face, Plane, Region};
use crate::Bounds;

pub(crate) struct Ball {
    pub center: DVec3,
    pub radius: f64,
}

impl Region for Ball {
    fn contains(&self, x: DVec3) -> bool {
        x.distance_squared(self.center) <= self.radius * self.radius
    }

    fn bounds(&self) -> Bounds {
        Bounds::around([self.center]).grown(self.radius)
    }

    fn face_count(&self) -> Face {
        1
    }

    fn plane(&self, _: Face, x: DVec3) -> Plane {
        let arm = x - self.center;
        Plane { distance: arm.length() - self.radius, normal: arm.normalize_or(DVec3::X) }
    }
}
