//! A region seen through a change of coordinates.

use glam::{DAffine3, DVec3, Vec3Swizzles};

use super::{Face, Nearest, Plane, Region};
use crate::Bounds;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Map {
    /// From the inner region to the world, and back.
    Affine(DAffine3, DAffine3),
    /// A plane region, drawn out along Z between two heights.
    Extrusion([f64; 2]),
    /// A plane region turned about Z: its X is the radius, and its Y the height.
    Revolution,
}

pub(crate) struct Mapped {
    pub map: Map,
    pub inner: Box<dyn Region>,
}

impl Mapped {
    fn pull(&self, x: DVec3) -> DVec3 {
        match self.map {
            Map::Affine(_, back) => back.transform_point3(x),
            Map::Extrusion(_) => x.with_z(0.0),
            Map::Revolution => DVec3::new(x.xy().length(), x.z, 0.0),
        }
    }

    /// The most that a distance grows on its way in.
    fn stretch(&self) -> f64 {
        match self.map {
            Map::Affine(_, back) => [back.x_axis, back.y_axis, back.z_axis]
                .map(DVec3::length)
                .into_iter()
                .fold(0.0, f64::max),
            _ => 1.0,
        }
    }
}

impl Region for Mapped {
    fn contains(&self, x: DVec3) -> bool {
        self.inner.contains(self.pull(x))
    }

    fn bounds(&self) -> Bounds {
        let Bounds { min, max } = self.inner.bounds();
        match self.map {
            _ if self.inner.bounds().is_empty() => Bounds::EMPTY,
            Map::Affine(forth, _) => {
                let corner =
                    |k: u8| DVec3::select([1, 2, 4].map(|bit| k & bit != 0).into(), max, min);
                Bounds::around((0..8).map(|k| forth.transform_point3(corner(k))))
            }
            Map::Extrusion([from, to]) => Bounds { min: min.with_z(from), max: max.with_z(to) },
            Map::Revolution => Bounds {
                min: DVec3::new(-max.x, -max.x, min.y),
                max: DVec3::new(max.x, max.x, max.y),
            },
        }
    }

    fn face_count(&self) -> Face {
        self.inner.face_count()
    }

    fn plane(&self, face: Face, x: DVec3) -> Plane {
        let Plane { distance, normal } = self.inner.plane(face, self.pull(x));
        Plane::of_level(
            distance,
            match self.map {
                Map::Affine(_, back) => back.matrix3.transpose() * normal,
                Map::Extrusion(_) => normal,
                Map::Revolution => {
                    (x.xy().normalize_or(glam::DVec2::X) * normal.x).extend(normal.y)
                }
            },
        )
    }

    fn faces_near(&self, x: DVec3, reach: f64, faces: &mut Vec<Face>) {
        self.inner.faces_near(self.pull(x), reach * self.stretch(), faces);
    }

    fn nearest(&self, x: DVec3, reach: f64, found: &mut Vec<Nearest>) {
        if let Map::Affine(forth, _) = self.map {
            let first = found.len();
            self.inner.nearest(self.pull(x), reach * self.stretch(), found);
            found[first..]
                .iter_mut()
                .for_each(|nearest| nearest.relocate(0, |point| forth.transform_point3(point)));
        }
    }

    fn owner_contains(&self, face: Face, x: DVec3) -> bool {
        self.inner.owner_contains(face, self.pull(x))
    }

    fn smooth_face(&self, face: Face) -> Face {
        self.inner.smooth_face(face)
    }

    fn is_named(&self, face: Face, name: &str) -> bool {
        self.inner.is_named(face, name)
    }
}
