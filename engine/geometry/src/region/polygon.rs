use glam::{DVec2, DVec3};

use super::{Face, Plane, Region};
use crate::{Bounds, ShapeError};

pub(crate) struct Polygon {
    edges: Vec<[DVec2; 2]>,
}

impl Polygon {
    pub fn new(corners: Vec<DVec2>) -> Result<Polygon, ShapeError> {
        let next = corners.iter().cycle().skip(1);
        let edges: Vec<[DVec2; 2]> =
            corners.iter().zip(next).filter(|(a, b)| a != b).map(|(&a, &b)| [a, b]).collect();
        if edges.len() < 3 {
            let message = "a polygon has fewer than three distinct corners";
            return Err(ShapeError::invalid("Polygon", message, "list all its corners"));
        }
        let splits = |[a, b]: [DVec2; 2], [c, d]: [DVec2; 2]| {
            let [left, right] = [c, d].map(|x| (b - a).perp_dot(x - a));
            left * right < -1e-20 * a.distance_squared(b) * c.distance_squared(d)
        };
        for (k, &edge) in edges.iter().enumerate() {
            if let Some(other) = edges[..k].iter().find(|&&o| splits(edge, o) && splits(o, edge)) {
                let message =
                    format!("the polygon's edges from {} and from {} cross", other[0], edge[0]);
                return Err(ShapeError::invalid("Polygon", message, "list the corners in order"));
            }
        }
        Ok(Polygon { edges })
    }
}

impl Region for Polygon {
    fn contains(&self, x: DVec3) -> bool {
        let x = x.truncate();
        let mut inside = false;
        for &[a, b] in &self.edges {
            let side = (b - a).perp_dot(x - a);
            if side == 0.0 && (x - a).dot(x - b) <= 0.0 {
                return true;
            }
            inside ^= (a.y > x.y) != (b.y > x.y) && (side > 0.0) == (b.y > a.y);
        }
        inside
    }

    fn bounds(&self) -> Bounds {
        Bounds::around(self.edges.iter().map(|edge| edge[0].extend(0.0)))
    }

    fn face_count(&self) -> Face {
        self.edges.len() as Face
    }

    fn plane(&self, face: Face, x: DVec3) -> Plane {
        let [a, b] = self.edges[face as usize];
        let normal = (b - a).perp().normalize();
        Plane { distance: normal.dot(x.truncate() - a), normal: normal.extend(0.0) }
    }

    fn faces_near(&self, x: DVec3, reach: f64, faces: &mut Vec<Face>) {
        let x = x.truncate();
        let near = |[a, b]: [DVec2; 2]| {
            let along = ((x - a).dot(b - a) / a.distance_squared(b)).clamp(0.0, 1.0);
            a.lerp(b, along).distance_squared(x) <= reach * reach
        };
        faces.extend((0..self.face_count()).filter(|&face| near(self.edges[face as usize])));
    }
}
