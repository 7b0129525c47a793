use glam::DVec3;

use super::{Face, Nearest, Plane, Region};
use crate::Bounds;

pub(crate) struct Named {
    pub name: String,
    pub inner: Box<dyn Region>,
}

impl Region for Named {
    fn contains(&self, x: DVec3) -> bool {
        self.inner.contains(x)
    }

    fn bounds(&self) -> Bounds {
        self.inner.bounds()
    }

    fn face_count(&self) -> Face {
        self.inner.face_count()
    }

    fn plane(&self, face: Face, x: DVec3) -> Plane {
        self.inner.plane(face, x)
    }

    fn faces_near(&self, x: DVec3, reach: f64, faces: &mut Vec<Face>) {
        self.inner.faces_near(x, reach, faces);
    }

    fn nearest(&self, x: DVec3, reach: f64, found: &mut Vec<Nearest>) {
        self.inner.nearest(x, reach, found);
    }

    fn owner_contains(&self, face: Face, x: DVec3) -> bool {
        self.inner.owner_contains(face, x)
    }

    fn smooth_face(&self, face: Face) -> Face {
        self.inner.smooth_face(face)
    }

    fn is_named(&self, face: Face, name: &str) -> bool {
        self.name == name || self.inner.is_named(face, name)
    }
}
