use glam::{DVec3, UVec3};

use super::{Face, Nearest, Plane, Region};
use crate::Bounds;

/// The union of copies of a region on a grid. Only the copies near a point are asked about it.
pub(crate) struct Repeat {
    inner: Box<dyn Region>,
    one: Bounds,
    faces: Face,
    step: DVec3,
    count: UVec3,
    /// The shift of the first copy.
    start: DVec3,
}

impl Repeat {
    /// Each step must be positive.
    pub fn new(inner: Box<dyn Region>, step: DVec3, count: UVec3) -> Repeat {
        Repeat {
            one: inner.bounds(),
            faces: inner.face_count(),
            inner,
            step,
            count,
            start: DVec3::ZERO,
        }
    }

    /// A cell with a copy on either side, along each axis that has a period.
    pub fn around(inner: Box<dyn Region>, period: DVec3) -> Repeat {
        let repeats = period.cmpgt(DVec3::ZERO);
        let count = UVec3::select(repeats, UVec3::splat(3), UVec3::ONE);
        let step = DVec3::select(repeats, period, DVec3::splat(inner.bounds().size().length()));
        Repeat { start: -period, ..Repeat::new(inner, step, count) }
    }

    /// The first face and the shift of each copy whose box comes within `reach` of `x`.
    fn copies(&self, x: DVec3, reach: f64) -> impl Iterator<Item = (Face, DVec3)> + '_ {
        let near = self.one.grown(reach + 1e-9 * self.one.size().length());
        let x = x - self.start;
        let from = ((x - near.max) / self.step).ceil().as_uvec3();
        let to = (((x - near.min) / self.step).floor() + 1.0).as_uvec3().min(self.count);
        let all = (from.z..to.z).flat_map(move |k| {
            (from.y..to.y).flat_map(move |j| (from.x..to.x).map(move |i| UVec3::new(i, j, k)))
        });
        all.map(|at| {
            (
                Face::from((at.z * self.count.y + at.y) * self.count.x + at.x) * self.faces,
                self.start + at.as_dvec3() * self.step,
            )
        })
    }

    /// A face of the inner region, and `x` as that copy sees it.
    fn local(&self, face: Face, x: DVec3) -> (Face, DVec3) {
        let (copy, UVec3 { x: nx, y: ny, .. }) = ((face / self.faces) as u32, self.count);
        (
            face % self.faces,
            x - self.start
                - UVec3::new(copy % nx, copy / nx % ny, copy / (nx * ny)).as_dvec3() * self.step,
        )
    }
}

impl Region for Repeat {
    fn contains(&self, x: DVec3) -> bool {
        self.copies(x, 0.0).any(|(_, shift)| self.inner.contains(x - shift))
    }

    fn bounds(&self) -> Bounds {
        Bounds {
            min: self.one.min + self.start,
            max: self.one.max + self.start + (self.count - 1).as_dvec3() * self.step,
        }
    }

    fn face_count(&self) -> Face {
        self.faces * Face::from(self.count.element_product())
    }

    fn plane(&self, face: Face, x: DVec3) -> Plane {
        let (face, x) = self.local(face, x);
        self.inner.plane(face, x)
    }

    fn faces_near(&self, x: DVec3, reach: f64, faces: &mut Vec<Face>) {
        for (first_face, shift) in self.copies(x, reach) {
            let before = faces.len();
            self.inner.faces_near(x - shift, reach, faces);
            faces[before..].iter_mut().for_each(|face| *face += first_face);
        }
    }

    fn nearest(&self, x: DVec3, reach: f64, found: &mut Vec<Nearest>) {
        for (first_face, shift) in self.copies(x, reach) {
            let before = found.len();
            self.inner.nearest(x - shift, reach, found);
            found[before..]
                .iter_mut()
                .for_each(|nearest| nearest.relocate(first_face, |point| point + shift));
        }
    }

    fn owner_contains(&self, face: Face, x: DVec3) -> bool {
        let (face, x) = self.local(face, x);
        self.inner.owner_contains(face, x)
    }

    fn smooth_face(&self, face: Face) -> Face {
        face - face % self.faces + self.inner.smooth_face(face % self.faces)
    }

    fn is_named(&self, face: Face, name: &str) -> bool {
        self.inner.is_named(face % self.faces, name)
    }
}
