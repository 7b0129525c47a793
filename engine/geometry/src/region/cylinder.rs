use glam::DVec3;

use super::{Face, Plane, Region};
use crate::Bounds;

pub(crate) struct Cylinder {
    ends: [DVec3; 2],
    axis: DVec3,
    radius: f64,
}

impl Cylinder {
    /// `None` if the ends coincide.
    pub fn new(from: DVec3, to: DVec3, radius: f64) -> Option<Cylinder> {
        Some(Cylinder { ends: [from, to], axis: (to - from).try_normalize()?, radius })
    }

    fn arm(&self, x: DVec3) -> DVec3 {
        (x - self.ends[0]).reject_from_normalized(self.axis)
    }
}

impl Region for Cylinder {
    fn contains(&self, x: DVec3) -> bool {
        let [from, to] = self.ends.map(|end| (x - end).dot(self.axis));
        from >= 0.0 && to <= 0.0 && self.arm(x).length_squared() <= self.radius * self.radius
    }

    fn bounds(&self) -> Bounds {
        let rim = self.axis.map(|a| self.radius * (1.0 - a * a).max(0.0).sqrt());
        Bounds::around(self.ends.into_iter().flat_map(|end| [end - rim, end + rim]))
    }

    fn face_count(&self) -> Face {
        3
    }

    fn plane(&self, face: Face, x: DVec3) -> Plane {
        match self.ends.get(face as usize) {
            Some(&end) => Plane { distance: (x - end).dot(self.axis), normal: self.axis },
            None => {
                let arm = self.arm(x);
                let sideways = || self.axis.cross(DVec3::Z).normalize_or(DVec3::X);
                let normal = arm.try_normalize().unwrap_or_else(sideways);
                Plane { distance: arm.length() - self.radius, normal }
            }
        }
    }
}
