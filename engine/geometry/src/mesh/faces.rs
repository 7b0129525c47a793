//! The smooth faces that triangles make up.

use super::Soup;
use super::repair::edges;
use crate::pieces::DisjointSets;

/// Triangles that turn by less than the angle of this cosine lie on one face: a little over 30°, as on a hole of 12 sides.
const SMOOTH: f64 = 0.85;

impl Soup {
    /// For each triangle, one that stands for its face: the file's own face, or else all up to sharp edges.
    pub(super) fn smooth_faces(&self) -> Vec<u32> {
        let mut sets = DisjointSets::new(self.triangles.len());
        for uses in edges(&self.triangles).chunk_by(|a, b| a.0 == b.0) {
            let [from, to] = uses[0].0.map(|end| self.points[end as usize]);
            let look = |k: u32| {
                let triangle = &self.triangles[k as usize];
                // Taken from the edge, so that the winding does not matter.
                let middle = self.corners(triangle).into_iter().sum::<glam::DVec3>() / 3.0;
                let normal = (to - from).cross(middle - from).normalize_or_zero();
                (self.labels[triangle.label as usize].face, normal)
            };
            for pair in uses.windows(2) {
                let joins = match (look(pair[0].1), look(pair[1].1)) {
                    ((Some(one), _), (Some(other), _)) => one == other,
                    ((_, one), (_, other)) => -one.dot(other) > SMOOTH,
                };
                if joins {
                    sets.join(pair[0].1, pair[1].1);
                }
            }
        }
        (0..self.triangles.len() as u32).map(|k| sets.root(k)).collect()
    }
}
