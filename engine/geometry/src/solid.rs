//! A shape with its numbers evaluated.

use glam::DVec3;

use crate::bounds::scatter;
use crate::region::{Face, Region, Repeat};
use crate::{Bounds, ShapeError};

/// A shape with its numbers evaluated, ready for questions about points.
pub struct Solid {
    pub(crate) region: Box<dyn Region>,
    pub(crate) names: Vec<String>,
    pub(crate) warnings: Vec<String>,
    pub(crate) dim: usize,
    pub(crate) bounds: Bounds,
}

/// A point of the true surface.
#[derive(Clone, Copy, Debug)]
pub struct SurfacePoint {
    /// Where it lies.
    pub point: DVec3,
    /// The outward unit normal.
    pub normal: DVec3,
    pub(crate) face: Option<Face>,
}

impl Solid {
    pub(crate) fn of_region(region: Box<dyn Region>, dim: usize) -> Result<Solid, ShapeError> {
        let mut bounds = region.bounds();
        if dim == 2 {
            (bounds.min.z, bounds.max.z) = (0.0, 0.0);
        }
        if bounds.is_empty() || !bounds.size().is_finite() {
            let help = "check that the parts of each Intersection overlap";
            return Err(ShapeError::invalid("shape", "the shape is empty", help));
        }
        Ok(Solid { region, names: Vec::new(), warnings: Vec::new(), dim, bounds })
    }

    /// This cell among its neighbours in an endless pattern. A period of zero leaves an axis alone.
    /// The bounds stay those of the cell.
    pub fn repeating(self, period: DVec3) -> Solid {
        Solid { region: Box::new(Repeat::around(self.region, period)), ..self }
    }

    /// Some point of the solid, unless it fills next to nothing of its box.
    pub fn inner_point(&self) -> Option<DVec3> {
        scatter(self.bounds, 1 << 16).find(|&x| self.contains(x))
    }

    /// What had to be mended in its files.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// 2 or 3.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// A box that holds the solid. It may be larger than needed.
    pub fn bounds(&self) -> Bounds {
        self.bounds
    }

    /// Whether a point lies in the solid.
    pub fn contains(&self, x: DVec3) -> bool {
        self.region.contains(x)
    }

    /// A quick estimate of the share of its box that the solid fills.
    pub fn filled_share(&self) -> f64 {
        const POINTS: usize = 8192;
        scatter(self.bounds, POINTS).filter(|&x| self.contains(x)).count() as f64 / POINTS as f64
    }

    /// Where the segment from a point inside to one outside leaves the solid.
    pub fn exit(&self, inside: DVec3, outside: DVec3) -> SurfacePoint {
        let (step, mut span) = (outside - inside, [0.0, 1.0]);
        let (length, direction) = (step.length(), step.normalize());
        let mut faces = Vec::new();
        // A rough bracket and Newton's method on one face nearly always do.
        for halvings in [6, 12, 22] {
            for _ in 0..halvings {
                let middle = 0.5 * (span[0] + span[1]);
                span[usize::from(!self.contains(inside + middle * step))] = middle;
            }
            let middle = inside + 0.5 * (span[0] + span[1]) * step;
            let reach = (span[1] - span[0] + 1e-9) * length;
            faces.clear();
            self.region.faces_near(middle, reach, &mut faces);
            let crossings = faces.iter().filter_map(|&face| {
                let point = self.crossing(face, middle, direction, reach)?;
                self.on_face(face, point, length).filter(|at| at.normal.dot(step) > 0.0)
            });
            if let Some(exit) =
                crossings.min_by(|a, b| a.point.dot(step).total_cmp(&b.point.dot(step)))
            {
                return exit;
            }
        }
        // The segment grazes the surface, or leaves through an edge.
        let point = inside + span[0] * step;
        let touching = self.contacts(point, &faces, length).into_iter();
        let best = touching.max_by(|a, b| a.normal.dot(step).total_cmp(&b.normal.dot(step)));
        best.unwrap_or(SurfacePoint { point, normal: direction, face: faces.first().copied() })
    }

    /// Where the line through `start` meets a face, if that is within `reach`.
    fn crossing(&self, face: Face, start: DVec3, direction: DVec3, reach: f64) -> Option<DVec3> {
        let mut point = start;
        for _ in 0..4 {
            let plane = self.region.plane(face, point);
            let shift = plane.distance / plane.normal.dot(direction);
            point -= shift * direction;
            if !shift.is_finite() || point.distance(start) > reach {
                return None;
            }
            if shift.abs() < 1e-7 * reach {
                break;
            }
        }
        Some(point)
    }
}
