//! The outer surface of a space, in small faces that are nearly flat.

use glam::DVec3;

use crate::element::{Beyond, Sample};
use crate::space::Space;

/// The cosine of the most that the normals of a face differ from its first.
const FLAT: f64 = 0.87;

pub(crate) struct Face {
    pub leaf: usize,
    /// The surface of the leaf that it is a part of, and the boundaries of that.
    pub surface: usize,
    pub bits: u64,
    /// Its points among those of that surface.
    pub members: Vec<u32>,
    /// The number of its first point among all.
    pub first: usize,
    /// Its most central point, its mean normal, and how far it reaches from there.
    pub center: DVec3,
    pub normal: DVec3,
    pub radius: f64,
}

pub(crate) struct Faces(pub Vec<Face>);

impl Face {
    /// Each of its points, with its number.
    pub fn points<'a>(&'a self, space: &'a Space) -> impl Iterator<Item = (usize, &'a Sample)> {
        let samples = &space.elements[self.leaf].surfaces[self.surface].1;
        (self.first..).zip(self.members.iter().map(|&k| &samples[k as usize]))
    }
}

/// The points of a surface, by their normals.
fn clusters(samples: &[Sample]) -> Vec<Vec<u32>> {
    let mut all: Vec<Vec<u32>> = Vec::new();
    for (sample, k) in samples.iter().zip(0..).filter(|it| it.0.weight > 0.0) {
        let fits =
            |own: &&mut Vec<u32>| samples[own[0] as usize].normals[1].dot(sample.normals[1]) > FLAT;
        match all.iter_mut().find(fits) {
            Some(own) => own.push(k),
            None => all.push(vec![k]),
        }
    }
    all
}

impl Faces {
    pub fn new(space: &Space) -> Faces {
        let (mut all, mut count) = (Vec::new(), 0);
        for &leaf in &space.leaves {
            let element = &space.elements[leaf];
            for (surface, (beyond, samples)) in element.surfaces.iter().enumerate() {
                let Beyond::Void(bits) = *beyond else { continue };
                for members in clusters(samples) {
                    let own = || members.iter().map(|&k| &samples[k as usize]);
                    let mean = own().map(|it| it.point).sum::<DVec3>() / members.len() as f64;
                    let distance = |x: &DVec3| x.distance_squared(mean);
                    let center = own().map(|it| it.point);
                    let center = center.min_by(|a, b| distance(a).total_cmp(&distance(b)));
                    let center = center.unwrap_or(mean);
                    let rim = 0.5 * space.grid.side(element.level).min(1.0);
                    let radius =
                        rim + own().map(|it| it.point.distance(center)).fold(0.0, f64::max);
                    let normal = own().map(|it| it.normals[1]).sum::<DVec3>().normalize_or_zero();
                    let first = count;
                    count += members.len();
                    all.push(Face { leaf, surface, bits, members, first, center, normal, radius });
                }
            }
        }
        Faces(all)
    }

    /// Each point with its number and its face.
    pub fn points<'a>(
        &'a self,
        space: &'a Space,
    ) -> impl Iterator<Item = (usize, &'a Sample, &'a Face)> {
        self.0.iter().flat_map(move |face| face.points(space).map(move |it| (it.0, it.1, face)))
    }
}
