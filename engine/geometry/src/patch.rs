//! Connected parts of a lattice's skin: smooth patches and faces.

use glam::{DVec3, IVec3};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::pieces::DisjointSets;
use crate::region::Face;
use crate::{Lattice, ShapeError, Skin, Solid, SurfacePoint};

/// Neighbouring links whose normals are nearer than this cosine lie on one smooth patch.
const SMOOTH: f64 = 0.85;
/// The same within one face of a shape. A formula can have a sharp edge there.
const SMOOTH_WITHIN_FACE: f64 = 0.5;

/// A set of cut links, which answers for any point of the surface by the link that is most like it.
pub(crate) struct LinkSet<'a> {
    skin: &'a Skin,
    spacing: f64,
    members: Vec<bool>,
    by_cell: FxHashMap<IVec3, Vec<u32>>,
}

/// For each link, the lowest link that it is joined to through corners and pairs that `join`.
pub(crate) fn connect(
    skin: &Skin,
    join: impl Fn(&SurfacePoint, &SurfacePoint) -> bool,
) -> Vec<u32> {
    let (mut sets, mut around) =
        (DisjointSets::new(skin.links.len()), vec![Vec::new(); skin.vertices.len()]);
    for (link, k) in skin.links.iter().zip(0..) {
        for &vertex in link.corners() {
            let others: &mut Vec<u32> = &mut around[vertex as usize];
            others
                .iter()
                .filter(|&&other| join(&link.cut, &skin.links[other as usize].cut))
                .for_each(|&other| sets.join(k, other));
            others.push(k);
        }
    }
    (0..skin.links.len() as u32).map(|k| sets.root(k)).collect()
}

pub(crate) fn nearest_link(skin: &Skin, x: DVec3, among: impl Fn(usize) -> bool) -> Option<usize> {
    let distance = |k: usize| skin.links[k].cut.point.distance_squared(x);
    (0..skin.links.len()).filter(|&k| among(k)).min_by(|&a, &b| distance(a).total_cmp(&distance(b)))
}

impl<'a> LinkSet<'a> {
    pub fn new(skin: &'a Skin, spacing: f64, member: impl Fn(usize) -> bool) -> LinkSet<'a> {
        let mut by_cell = FxHashMap::<IVec3, Vec<u32>>::default();
        for (link, k) in skin.links.iter().zip(0..) {
            by_cell.entry((link.cut.point / spacing).floor().as_ivec3()).or_default().push(k);
        }
        LinkSet { skin, spacing, members: (0..skin.links.len()).map(member).collect(), by_cell }
    }

    /// The patch nearest to `x`, up to its sharp edges.
    pub fn smooth_patch(skin: &'a Skin, lattice: &Lattice, x: DVec3) -> LinkSet<'a> {
        let roots = connect(skin, |a, b| a.normal.dot(b.normal) > SMOOTH);
        let seed = nearest_link(skin, x, |_| true).map(|link| roots[link]);
        LinkSet::new(skin, lattice.spacing(), |k| Some(roots[k]) == seed)
    }

    /// The links in the cells around a point.
    fn around(&self, x: DVec3) -> impl Iterator<Item = &u32> {
        let cell = (x / self.spacing).floor().as_ivec3();
        (0..27)
            .filter_map(move |k| {
                self.by_cell.get(&(cell + IVec3::new(k % 3, k / 3 % 3, k / 9) - 1))
            })
            .flatten()
    }

    pub fn contains(&self, at: &SurfacePoint) -> bool {
        let unlike = |k: u32| {
            let cut = self.skin.links[k as usize].cut;
            cut.point.distance(at.point) / self.spacing + 4.0 * (1.0 - cut.normal.dot(at.normal))
        };
        self.around(at.point)
            .min_by(|&&a, &&b| unlike(a).total_cmp(&unlike(b)))
            .is_some_and(|&k| self.members[k as usize])
    }
}

/// A connected part of one face of a shape, with those of other shapes that lie in it.
pub(crate) struct SmoothFace<'a> {
    solid: &'a Solid,
    faces: FxHashSet<Option<Face>>,
    links: LinkSet<'a>,
}

fn face_of(solid: &Solid, at: &SurfacePoint) -> Option<Face> {
    at.face.map(|face| solid.region.smooth_face(face))
}

impl<'a> SmoothFace<'a> {
    /// The face that lies within a cell of `x`.
    pub fn new(
        solid: &'a Solid,
        skin: &'a Skin,
        spacing: f64,
        x: DVec3,
    ) -> Result<SmoothFace<'a>, ShapeError> {
        let refuse = |message: String, help: &str| ShapeError::invalid("Face", message, help);
        let closest = solid.closest_points(x, spacing, spacing);
        let Some(on) = closest.first() else {
            let nearest = nearest_link(skin, x, |_| true).map(|k| skin.links[k].cut.point);
            let nearest = &nearest.unwrap_or_default().to_array()[..solid.dim()];
            let message =
                format!("the point is not on the surface, which is nearest at {nearest:.4?}");
            return Err(refuse(message, "give a point of the face, in the scene's units"));
        };
        if closest.iter().any(|other| other.normal.dot(on.normal) < SMOOTH) {
            return Err(refuse("the point is on an edge".into(), "move it into one of the faces"));
        }
        let lies_in = |a: &SurfacePoint, b: &SurfacePoint| {
            a.face.map(|face| solid.region.plane(face, b.point)).is_some_and(|plane| {
                plane.distance.abs() < 1e-6 * spacing
                    && plane.normal.dot(b.normal).abs() > 1.0 - 1e-9
            })
        };
        let is_same = |a: &SurfacePoint, b: &SurfacePoint| {
            a.normal.dot(b.normal) > SMOOTH_WITHIN_FACE
                && (face_of(solid, a) == face_of(solid, b) || (lies_in(a, b) && lies_in(b, a)))
        };
        let roots = connect(skin, is_same);
        let seed = nearest_link(skin, on.point, |k| is_same(on, &skin.links[k].cut))
            .filter(|&k| skin.links[k].cut.point.distance(on.point) < 2.0 * spacing);
        let is_member = |k: usize| seed.is_some_and(|seed| roots[seed] == roots[k]);
        let members = (0..roots.len()).filter(|&k| is_member(k));
        let faces = members.map(|k| face_of(solid, &skin.links[k].cut)).collect();
        Ok(SmoothFace { solid, faces, links: LinkSet::new(skin, spacing, is_member) })
    }

    pub fn contains(&self, at: &SurfacePoint) -> bool {
        let LinkSet { skin, members, .. } = &self.links;
        let is_alike = |k: usize| skin.links[k].cut.normal.dot(at.normal) > SMOOTH_WITHIN_FACE;
        self.faces.contains(&face_of(self.solid, at))
            && self.links.around(at.point).any(|&k| members[k as usize] && is_alike(k as usize))
    }
}
