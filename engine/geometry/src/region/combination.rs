use glam::DVec3;

use super::{Face, Nearest, Plane, Region};
use crate::Bounds;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Operation {
    Union,
    Intersection,
    Difference,
}

pub(crate) struct Combination {
    operation: Operation,
    parts: Vec<Part>,
}

struct Part {
    region: Box<dyn Region>,
    bounds: Bounds,
    first_face: Face,
}

impl Part {
    fn contains(&self, x: DVec3) -> bool {
        self.bounds.contains(x) && self.region.contains(x)
    }
}

impl Combination {
    /// `regions` must not be empty.
    pub fn new(operation: Operation, regions: Vec<Box<dyn Region>>) -> Combination {
        let mut faces = 0;
        let part = |region: Box<dyn Region>| {
            let first_face = faces;
            faces += region.face_count();
            // The margin keeps round-off in the box from cutting off points of the surface.
            let bounds = region.bounds();
            Part {
                bounds: bounds.grown(1e-9 * bounds.size().max_element().max(0.0)),
                first_face,
                region,
            }
        };
        Combination { operation, parts: regions.into_iter().map(part).collect() }
    }

    /// The region that has a face, and the face's number there.
    fn owner(&self, face: Face) -> (&dyn Region, Face) {
        let part = &self.parts[self.parts.partition_point(|part| part.first_face <= face) - 1];
        (&*part.region, face - part.first_face)
    }
}

impl Region for Combination {
    fn contains(&self, x: DVec3) -> bool {
        let inside = |part: &Part| part.contains(x);
        match self.operation {
            Operation::Union => self.parts.iter().any(inside),
            Operation::Intersection => self.parts.iter().all(inside),
            Operation::Difference => inside(&self.parts[0]) && !self.parts[1..].iter().any(inside),
        }
    }

    fn bounds(&self) -> Bounds {
        let first = self.parts[0].region.bounds();
        let others = self.parts[1..].iter().map(|part| part.region.bounds());
        match self.operation {
            Operation::Union => others.filter(|b| !b.is_empty()).fold(first, Bounds::union),
            Operation::Intersection => others.fold(first, Bounds::intersection),
            Operation::Difference => first,
        }
    }

    fn face_count(&self) -> Face {
        self.parts.last().map_or(0, |part| part.first_face + part.region.face_count())
    }

    fn plane(&self, face: Face, x: DVec3) -> Plane {
        let (region, face) = self.owner(face);
        region.plane(face, x)
    }

    fn faces_near(&self, x: DVec3, reach: f64, faces: &mut Vec<Face>) {
        for part in self.parts.iter().filter(|part| part.bounds.grown(reach).contains(x)) {
            let before = faces.len();
            part.region.faces_near(x, reach, faces);
            faces[before..].iter_mut().for_each(|face| *face += part.first_face);
        }
    }

    fn nearest(&self, x: DVec3, reach: f64, found: &mut Vec<Nearest>) {
        for part in self.parts.iter().filter(|part| part.bounds.grown(reach).contains(x)) {
            let before = found.len();
            part.region.nearest(x, reach, found);
            found[before..]
                .iter_mut()
                .for_each(|nearest| nearest.relocate(part.first_face, |point| point));
        }
    }

    fn owner_contains(&self, face: Face, x: DVec3) -> bool {
        let (region, face) = self.owner(face);
        region.owner_contains(face, x)
    }

    fn smooth_face(&self, face: Face) -> Face {
        let (region, own) = self.owner(face);
        face - own + region.smooth_face(own)
    }

    fn is_named(&self, face: Face, name: &str) -> bool {
        let (region, face) = self.owner(face);
        region.is_named(face, name)
    }
}
