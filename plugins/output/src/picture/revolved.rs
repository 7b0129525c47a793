//! The section of a body of revolution, turned about its axis.

use std::f32::consts::TAU;

use glam::Vec3;

use super::skin::Facets;

/// The facets round a whole turn.
const SEGMENTS: usize = 64;
/// The share of the turn that the body has when it is cut open. What is missing faces the eye.
const KEPT: [f32; 2] = [1.0, 0.75];

/// One of the two views: the whole body, or the one that is cut open.
#[derive(Clone, Copy)]
pub(super) struct Sweep {
    pub view: usize,
    /// The distance from the axis to the middle of the frame.
    pub radius: f32,
}

impl Sweep {
    fn segments(self) -> usize {
        (KEPT[self.view] * SEGMENTS as f32) as usize
    }

    /// Something for each corner: those of the outline at each angle, and then those of the section at the first and the last.
    pub fn corners<T: Copy>(
        self,
        [section, outline]: [&[T]; 2],
        turn: impl Fn(T, f32) -> T,
    ) -> Vec<T> {
        let rings = (0..=self.segments()).map(|k| (outline, k));
        let faces = [0, self.segments()].map(|k| (section, k)).into_iter().take(2 * self.view);
        let turned = |(corners, k): (&[T], usize)| {
            corners.iter().map(|&it| turn(it, TAU * k as f32 / SEGMENTS as f32)).collect::<Vec<_>>()
        };
        rings.chain(faces).flat_map(turned).collect()
    }

    /// Their places, with the axis upright.
    pub fn positions(self, parts: [&[Vec3]; 2]) -> Vec<Vec3> {
        self.corners(parts, |point, angle| {
            Vec3::new(angle.cos(), angle.sin(), 0.0) * (point.x + self.radius) + Vec3::Z * point.y
        })
    }

    pub fn facets(self, [section, outline]: &[Facets; 2]) -> Facets {
        let (ring, mut quads) = (outline.positions.len(), Vec::new());
        for k in 0..self.segments() {
            let (this, next) = (k * ring, (k + 1) * ring);
            quads.extend(
                outline.quads.iter().map(|&[a, b, ..]| [this + a, this + b, next + b, next + a]),
            );
        }
        for face in 0..2 * self.view {
            let first = (self.segments() + 1) * ring + face * section.positions.len();
            quads.extend(section.quads.iter().map(|quad| quad.map(|corner| first + corner)));
        }
        Facets {
            quads,
            positions: self.positions([&section.positions, &outline.positions]),
            ..Facets::default()
        }
    }
}
