//! The nearest point of a solid's surface, which may lie on an edge or a corner.

use glam::{DMat3, DVec3};
use smallvec::{SmallVec, smallvec};

use crate::region::{Face, Nearest};
use crate::{Solid, SurfacePoint};

/// How far to either side of a face its solid is probed, in cells.
const PROBE: f64 = 1e-5;

/// How near to a face a point must be to lie on it, in cells.
const TOUCHING: f64 = 1e-7;

/// Edges and corners are sought among this many of the nearest faces.
const MOST_FACES: usize = 8;

impl Solid {
    /// The earlier name of [`Solid::closest_points`].
    #[deprecated = "use `closest_points`"]
    pub fn foot(&self, x: DVec3, reach: f64, cell: f64) -> Vec<SurfacePoint> {
        self.closest_points(x, reach, cell)
    }

    /// The nearest point of the surface within `reach`, once for each face that meets there; empty
    /// if there is none. `cell` is the size below which detail does not matter.
    pub fn closest_points(&self, x: DVec3, reach: f64, cell: f64) -> Vec<SurfacePoint> {
        let mut best = self.direct_closest_points(x, reach, cell);
        let mut faces = Vec::new();
        self.region.faces_near(x, best.0, &mut faces);
        if best.0 <= 0.0 {
            return best.1;
        }
        let mut singles: Vec<(Face, DVec3)> = faces
            .iter()
            .filter_map(|&face| Some((face, self.project(&[face], x, cell)?)))
            .collect();
        singles.sort_by(|a, b| a.1.distance_squared(x).total_cmp(&b.1.distance_squared(x)));

        for (k, &(a, point)) in singles.iter().enumerate() {
            // An edge is no nearer than its faces.
            if point.distance(x) >= best.0 {
                break;
            }
            let mut consider = |point: Option<DVec3>| {
                if let Some(point) = point.filter(|point| point.distance(x) < best.0) {
                    let contacts = self.contacts(point, &faces, cell);
                    if !contacts.is_empty() {
                        best = (point.distance(x), contacts);
                    }
                }
            };
            consider(Some(point));
            let nearer = &singles[..k.min(MOST_FACES)];
            for (j, &(b, _)) in nearer.iter().enumerate() {
                consider(self.project(&[a, b], x, cell));
                for &(c, _) in nearer[..j].iter().filter(|_| self.dim() == 3) {
                    consider(self.project(&[a, b, c], x, cell));
                }
            }
        }
        best.1
    }

    /// The nearest point that a mesh offers, and the distance within which another would be better.
    fn direct_closest_points(&self, x: DVec3, reach: f64, cell: f64) -> (f64, Vec<SurfacePoint>) {
        let (mut offers, mut best) = (Vec::new(), (reach, Vec::new()));
        self.region.nearest(x, reach, &mut offers);
        for Nearest { point, witnesses } in offers {
            let seen = witnesses
                .into_iter()
                .filter_map(|(face, witness)| self.on_face(face, witness, cell));
            let contacts: Vec<SurfacePoint> = seen.map(|at| SurfacePoint { point, ..at }).collect();
            if !contacts.is_empty() && point.distance(x) < best.0 {
                best = (point.distance(x) - PROBE * cell, contacts);
            }
        }
        best
    }

    /// The point nearest to `x` that lies on all of up to three faces, extended past their edges.
    pub(crate) fn project(&self, faces: &[Face], x: DVec3, cell: f64) -> Option<DVec3> {
        let mut point = x;
        for round in 0..24 {
            // Sliding towards the nearest point can cycle on a sharp bend, so it ends early.
            let target = if round < 6 { x } else { point };
            let (mut normals, mut gaps) = ([DVec3::ZERO; 3], DVec3::ZERO);
            for (k, &face) in faces.iter().enumerate() {
                let plane = self.region.plane(face, point);
                (normals[k], gaps[k]) =
                    (plane.normal, plane.distance + plane.normal.dot(target - point));
            }
            let next = target - dual_basis(&normals[..faces.len()])? * gaps;
            if !next.is_finite() {
                return None;
            }
            if next.distance(point) < 1e-2 * TOUCHING * cell {
                return Some(next);
            }
            point = next;
        }
        None
    }

    /// `point` with its outward normal, if `face` is the surface there.
    pub(crate) fn on_face(&self, face: Face, point: DVec3, cell: f64) -> Option<SurfacePoint> {
        let normal = self.region.plane(face, point).normal;
        let side = self.outward(face, point, PROBE * cell * normal)?;
        Some(SurfacePoint { point, normal: side * normal, face: Some(face) })
    }

    /// 1 or -1 as `step` leads out of the solid or into it through `face`, if it does either.
    fn outward(&self, face: Face, point: DVec3, step: DVec3) -> Option<f64> {
        let sides = [point - step, point + step];
        let [behind, ahead] = sides.map(|x| self.contains(x));
        let own = || sides.map(|x| self.region.owner_contains(face, x));
        (behind != ahead && matches!(own(), [a, b] if a != b)).then_some(if behind {
            1.0
        } else {
            -1.0
        })
    }

    /// `point` once for each of `faces` that is part of the surface there.
    pub(crate) fn contacts(&self, point: DVec3, faces: &[Face], cell: f64) -> Vec<SurfacePoint> {
        let planes = faces.iter().map(|&face| (face, self.region.plane(face, point)));
        let touching: SmallVec<[(Face, DVec3); 4]> = planes
            .filter(|(_, plane)| plane.distance.abs() < TOUCHING * cell)
            .map(|(face, plane)| (face, plane.normal))
            .collect();
        let mut contacts = Vec::new();
        for &(face, normal) in &touching {
            // At an edge, a face bounds the solid on one side of the other faces only.
            let mut normals: SmallVec<[DVec3; 3]> = smallvec![normal];
            for &(_, other) in &touching {
                if normals.len() < 3 && other != normal {
                    normals.push(other);
                    if dual_basis(&normals).is_none() {
                        normals.pop();
                    }
                }
            }
            let Some(dual) = dual_basis(&normals) else { continue };
            let probe = dual * (PROBE * cell);
            let side = (0..1 << (normals.len() - 1)).find_map(|signs: u32| {
                let sign = |bit: u32| if signs >> bit & 1 == 0 { 1.0 } else { -1.0 };
                let beside = probe * DVec3::new(0.0, sign(0), sign(1));
                self.outward(face, point + beside, probe.x_axis)
            });
            contacts.extend(side.map(|side| SurfacePoint {
                point,
                normal: side * normal,
                face: Some(face),
            }));
        }
        contacts
    }
}

/// Columns that each move by 1 along one of the normals and by 0 along the others. `None` if the
/// normals are nearly dependent.
fn dual_basis(normals: &[DVec3]) -> Option<DMat3> {
    let all = |k: usize| normals.get(k).copied().unwrap_or(DVec3::ZERO);
    let basis = DMat3::from_cols(all(0), all(1), all(2));
    if normals.len() == 1 {
        return Some(basis);
    }
    let unused = DVec3::from(std::array::from_fn(|k| f64::from(k >= normals.len())));
    let gram = basis.transpose() * basis + DMat3::from_diagonal(unused);
    (gram.determinant() > 1e-7).then(|| basis * gram.inverse())
}
