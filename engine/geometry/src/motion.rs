//! How far a surface, and the rim of a selection on it, move under a small change of the numbers of a shape.

use glam::DVec3;

use crate::region::Face;
use crate::{Selection, Solid, SurfacePoint};

/// The cosine of the largest angle between two normals of one smooth piece of a surface.
const ALIKE: f64 = 0.9;
/// Faces within this many cells of each other coincide.
const COINCIDENT: f64 = 1e-7;
/// The halvings of a search for a rim.
const HALVINGS: usize = 36;
/// In space the direction of a rim is found from a second point, this share of the search's length away.
const ASIDE: f64 = 0.02;

/// A point of a surface, with the faces that it lies on.
#[derive(Clone, Debug)]
pub struct Footing {
    point: DVec3,
    normal: DVec3,
    faces: Vec<Face>,
}

impl Solid {
    /// The point of the surface within half a `cell` of `x` whose normal lies along this one, or against it.
    pub fn footing(&self, x: DVec3, normal: DVec3, cell: f64) -> Option<Footing> {
        let mut faces = Vec::new();
        self.region.faces_near(x, 0.5 * cell, &mut faces);
        let beneath = |face: Face| {
            Some(self.region.plane(face, x)).filter(|it| it.normal.dot(normal).abs() > ALIKE)?;
            let at = self.on_face(face, self.project(&[face], x, cell)?, cell)?;
            Some((face, at.point, at.point.distance(x) / cell + at.normal.cross(normal).length()))
        };
        let found: Vec<_> = faces.into_iter().filter_map(beneath).collect();
        let Some(&(_, point, least)) = found.iter().min_by(|a, b| a.2.total_cmp(&b.2)) else {
            let touching = self.closest_points(x, 0.5 * cell, cell).into_iter();
            let at = touching.min_by(|a, b| {
                a.normal.cross(normal).length().total_cmp(&b.normal.cross(normal).length())
            })?;
            return Some(Footing { point: at.point, normal, faces: vec![at.face?] });
        };
        let faces = found.iter().filter(|it| it.2 < least + COINCIDENT).map(|it| it.0).collect();
        Some(Footing { point, normal, faces })
    }

    /// For each face of a footing, how far it lies along that normal in a `changed` copy of this solid.
    pub fn advances<'a>(
        &'a self,
        footing: &'a Footing,
        changed: &'a Solid,
        cell: f64,
    ) -> impl Iterator<Item = f64> + 'a {
        let &Footing { point, normal, ref faces } = footing;
        let is_alike = changed.region.face_count() == self.region.face_count();
        faces.iter().filter_map(move |&face| {
            let old = self.region.plane(face, point);
            let new = is_alike.then(|| changed.region.plane(face, point));
            match new
                .filter(|new| new.normal.dot(old.normal) > 1.0 - 1e-6 && new.distance.abs() < cell)
            {
                Some(new) => Some((old.distance - new.distance) * old.normal.dot(normal).signum()),
                // The faces have been numbered anew.
                None => Some((changed.footing(point, normal, cell)?.point - point).dot(normal)),
            }
        })
    }
}

impl Footing {
    /// Its distance from a point.
    pub fn distance(&self, x: DVec3) -> f64 {
        self.point.distance(x)
    }
}

/// A place where a selection ends on a smooth piece of a surface.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rim {
    /// The point.
    pub point: DVec3,
    /// The direction in the surface that crosses the rim at a right angle.
    pub across: DVec3,
    normal: DVec3,
    /// A point over the selection, and one over the rest.
    ends: [DVec3; 2],
    /// The shares of the way between those that bracket it.
    bracket: [f64; 2],
}

/// The way over a surface between two points.
struct Walk<'a> {
    solid: &'a Solid,
    selection: &'a Selection<'a>,
    ends: [DVec3; 2],
    normal: DVec3,
    cell: f64,
}

impl Walk<'_> {
    fn at(&self, share: f64) -> Option<SurfacePoint> {
        let x = self.ends[0].lerp(self.ends[1], share);
        let touching = self.solid.closest_points(x, self.cell, self.cell).into_iter();
        touching.max_by(|a, b| a.normal.dot(self.normal).total_cmp(&b.normal.dot(self.normal)))
    }

    fn is_bracketed(&self, bracket: [f64; 2]) -> bool {
        bracket.map(|share| self.at(share).map(|at| self.selection.contains(&at)))
            == [Some(true), Some(false)]
    }

    fn bisect(&self) -> Option<([f64; 2], SurfacePoint)> {
        // A little beyond the ends, since those may lie on the rim.
        let mut bracket = Some([-0.25, 1.25])
            .filter(|&it| self.is_bracketed(it))
            .or_else(|| Some([0.0, 1.0]).filter(|&it| self.is_bracketed(it)))?;
        for _ in 0..HALVINGS {
            let middle = 0.5 * (bracket[0] + bracket[1]);
            bracket[usize::from(!self.selection.contains(&self.at(middle)?))] = middle;
        }
        let [inner, outer] = [self.at(bracket[0])?, self.at(bracket[1])?];
        (inner.normal.dot(outer.normal) > ALIKE).then_some((bracket, inner))
    }
}

impl Rim {
    /// Whether two points of a surface with these normals may have a rim between them.
    pub fn may_lie_between(normals: [DVec3; 2]) -> bool {
        normals[0].dot(normals[1]) > ALIKE
    }

    /// The rim between a point over a selection and one that is not, where the surface has about this `normal`.
    pub fn between(
        ends: [DVec3; 2],
        normal: DVec3,
        (solid, selection): (&Solid, &Selection<'_>),
        cell: f64,
    ) -> Option<Rim> {
        let walk = Walk { solid, selection, ends, normal, cell };
        let (bracket, SurfacePoint { point, normal, .. }) = walk.bisect()?;
        let aside = (ends[1] - ends[0]).cross(normal) * ASIDE;
        let along = match solid.dim() {
            2 => DVec3::Z,
            _ => Walk { ends: ends.map(|end| end + aside), ..walk }.bisect()?.1.point - point,
        };
        Some(Rim { point, across: along.cross(normal).try_normalize()?, normal, ends, bracket })
    }

    /// How far it lies [across](Rim::across) itself in a changed copy of its solid and its selection.
    pub fn advance(&self, (solid, selection): (&Solid, &Selection<'_>), cell: f64) -> f64 {
        let walk = Walk { solid, selection, ends: self.ends, normal: self.normal, cell };
        let moved = match walk.is_bracketed(self.bracket) {
            true => walk.at(self.bracket[0]),
            false => walk.bisect().map(|found| found.1),
        };
        moved.map_or(0.0, |at| (at.point - self.point).dot(self.across))
    }
}
