use glam::DVec3;

use super::{Face, Plane, Region};
use crate::Bounds;

pub(crate) struct Block {
    pub bounds: Bounds,
    pub dim: usize,
}

impl Region for Block {
    fn contains(&self, x: DVec3) -> bool {
        self.bounds.contains(x)
    }

    fn bounds(&self) -> Bounds {
        self.bounds
    }

    fn face_count(&self) -> Face {
        2 * self.dim as Face
    }

    fn plane(&self, face: Face, x: DVec3) -> Plane {
        let axis = face as usize / 2;
        let corner = [self.bounds.min, self.bounds.max][face as usize % 2];
        Plane { distance: x[axis] - corner[axis], normal: DVec3::AXES[axis] }
    }
}
