//! The faces that pass through a cell, each as its distances from the corners.

use glam::{DVec3, IVec3};
use rustc_hash::FxHashMap;

use super::Dissection;
use super::simplex::MOST_CUTS;
use crate::region::{Face, Plane};
use crate::{Solid, SurfacePoint};

/// A face within this many cells of a corner passes through it, so that rounding leaves no slivers.
pub(super) const SNAP: f64 = 2e-4;
/// A solid with this many faces near a cell may be a fine mesh, and have more.
const CROWDED: usize = 6;
/// Its faces belong to one curved surface if their normals are nearer than this cosine.
const SMOOTH: f64 = 0.9;
/// The most that curvature may shift a face, in cells.
const MOST_SAG: f64 = 0.05;

/// Room for one face at the corners of four cells along each axis.
const KNOWN: usize = 125;

/// A smooth face of a solid or, with none, all its surface.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    solid: &'a Solid,
    face: Option<Face>,
}

pub(super) struct Cut<'a> {
    /// The faces that coincide here. The distances are those of the first.
    pub sources: Vec<Source<'a>>,
    /// In cells, with one bit of the index for each axis.
    pub distances: [f64; 8],
}

/// Finds the cuts of cells, and remembers what it has learnt at the corners that they share.
pub(super) struct Survey<'a> {
    grid: &'a Dissection<'a>,
    /// For the number of a solid, a face and a corner: its plane, and the sum of its second derivatives once that is known.
    known: FxHashMap<(usize, Option<Face>, IVec3), (Plane, Option<f64>)>,
    faces: Vec<Face>,
}

#[inline]
pub(super) fn corner(bits: usize) -> DVec3 {
    (IVec3::splat(bits as i32) >> IVec3::new(0, 1, 2) & 1).as_dvec3()
}

/// Whether a function with these values is zero on more than an edge.
pub(super) fn crosses(values: &[f64]) -> bool {
    let count = |test: fn(&f64) -> bool| values.iter().copied().filter(test).count();
    let (below, above) = (count(|&x| x < 0.0), count(|&x| x > 0.0));
    let dim = values.len().ilog2() as usize;
    (below > 0 && above > 0) || (1..=values.len() - dim).contains(&(below + above))
}

impl Source<'_> {
    pub fn plane(&self, x: DVec3, spacing: f64) -> Plane {
        let Some(face) = self.face else {
            let (reach, sign) = (2.0 * spacing, if self.solid.contains(x) { -1.0 } else { 1.0 });
            let closest = self.solid.closest_points(x, reach, spacing);
            let (distance, normal) =
                closest.first().map_or((reach, DVec3::X), |at| (at.point.distance(x), at.normal));
            return Plane { distance: sign * distance, normal };
        };
        self.solid.region.plane(face, x)
    }

    /// The point of the true surface near `x`, if this is a part of that solid's there.
    pub fn land(&self, on: &Solid, x: DVec3, spacing: f64) -> Option<SurfacePoint> {
        let solid = std::ptr::eq(on, self.solid).then_some(on)?;
        match self.face {
            Some(face) => solid.on_face(face, solid.project(&[face], x, spacing)?, spacing),
            None => solid.closest_points(x, spacing, spacing).first().copied(),
        }
    }

    /// Where this face would be near `x` if it went on, with the normal on the side of `out`.
    pub fn extended(&self, x: DVec3, out: DVec3, spacing: f64) -> SurfacePoint {
        let Plane { distance, normal } = self.plane(x, spacing);
        let point = x - distance.clamp(-spacing, spacing) * normal;
        SurfacePoint { point, normal: normal * normal.dot(out).signum(), face: self.face }
    }
}

/// What stands for the many faces of a fine mesh in a cell: all its surface if that is smooth there, else one face
/// for each side of its edges.
fn stand_ins(solid: &Solid, near: &[Face], low: DVec3, spacing: f64) -> Vec<Option<Face>> {
    let corners = (0..1 << solid.dim()).map(|bits| low + spacing * corner(bits));
    let closest =
        corners.flat_map(|x| solid.closest_points(x, spacing, spacing)).filter_map(|it| it.face);
    let (mut chosen, plane) = (Vec::<Face>::new(), |face: Face| solid.region.plane(face, low));
    for face in near.iter().copied().chain(closest) {
        let is_alike = |&other: &Face| {
            let (a, b) = (plane(face), plane(other));
            let cosine = a.normal.dot(b.normal);
            cosine.abs() > SMOOTH
                && (a.distance - cosine.signum() * b.distance).abs() < 0.7 * spacing
        };
        chosen.extend((!chosen.iter().any(is_alike)).then_some(face));
    }
    if (2..=CROWDED).contains(&chosen.len()) {
        chosen.into_iter().map(Some).collect()
    } else {
        vec![None]
    }
}

impl<'a> Survey<'a> {
    pub fn new(grid: &'a Dissection<'a>) -> Survey<'a> {
        Survey {
            grid,
            known: FxHashMap::with_capacity_and_hasher(KNOWN, Default::default()),
            faces: Vec::new(),
        }
    }

    /// The distances of a face of a solid from the corners of a cell if it passes through, and a normal.
    fn measure(
        &mut self,
        number: usize,
        face: Option<Face>,
        cell: IVec3,
    ) -> Option<(Source<'a>, [f64; 8], DVec3)> {
        let (grid, source) = (self.grid, Source { solid: self.grid.solids[number], face });
        let (dim, spacing) = (grid.dim(), grid.spacing);
        let key = |bits: usize| (number, face, cell + corner(bits).as_ivec3());
        let at = |bits: usize| grid.in_scene(cell.as_dvec3() + corner(bits));
        let (mut distances, mut normals) = ([0.0; 8], [DVec3::ZERO; 8]);
        for bits in 0..1 << dim {
            let new = || (source.plane(at(bits), spacing), None);
            let Plane { distance, normal } = self.known.entry(key(bits)).or_insert_with(new).0;
            (distances[bits], normals[bits]) = ((distance / spacing).clamp(-4.0, 4.0), normal);
        }
        let is_near = |sign: f64| distances[..1 << dim].iter().any(|x| sign * x < MOST_SAG);
        if !(is_near(1.0) && is_near(-1.0)) {
            return None;
        }
        let is_curved = normals[..1 << dim].iter().any(|&n| n != normals[0]);
        for bits in 0..1 << dim {
            let of_face = |axis: usize| {
                let beside = |way: f64| {
                    source.plane(at(bits) + way * spacing * DVec3::AXES[axis], spacing).distance
                };
                16.0 * ((beside(0.25) + beside(-0.25)) / spacing - 2.0 * distances[bits])
            };
            let of_surface =
                |axis: usize| (normals[bits | 1 << axis] - normals[bits & !(1 << axis)])[axis];
            let bend = match face {
                _ if !is_curved => 0.0,
                Some(_) => *self
                    .known
                    .get_mut(&key(bits))?
                    .1
                    .get_or_insert_with(|| (0..dim).map(of_face).sum()),
                None => (0..dim).map(of_surface).sum(),
            };
            // Chords cut off a twelfth of the curvature in the mean, so the face moves out by that.
            let distance = distances[bits] - (bend / 12.0).clamp(-MOST_SAG, MOST_SAG);
            distances[bits] = if distance.abs() >= SNAP { distance } else { 0.0 };
        }
        crosses(&distances[..1 << dim]).then_some((source, distances, normals[0]))
    }

    /// The cuts of a cell.
    pub fn cuts(&mut self, cell: IVec3) -> Vec<Cut<'a>> {
        let (grid, mut faces, mut cuts) =
            (self.grid, std::mem::take(&mut self.faces), Vec::<Cut<'a>>::new());
        let (low, spacing) = (grid.in_scene(cell.as_dvec3()), grid.spacing);
        for (number, &solid) in grid.solids.iter().enumerate() {
            let half = 0.5 * spacing * corner((1 << solid.dim()) - 1);
            faces.clear();
            solid.region.faces_near(low + half, 1.1 * half.length(), &mut faces);
            let mut measure = |face: Option<Face>| self.measure(number, face, cell);
            let mut own: Vec<_> = faces.iter().filter_map(|&face| measure(Some(face))).collect();
            let bends = |a: DVec3, b: DVec3| (SMOOTH..1.0 - 1e-9).contains(&a.dot(b).abs());
            let is_faceted = || own.iter().any(|a| own.iter().any(|b| bends(a.2, b.2)));
            if (solid.dim() == 3 && faces.len() >= CROWDED && is_faceted())
                || cuts.len() + own.len() > MOST_CUTS
            {
                own = stand_ins(solid, &faces, low, spacing)
                    .into_iter()
                    .filter_map(measure)
                    .collect();
            }
            for (source, distances, _) in own {
                let is_same = |cut: &&mut Cut<'a>| {
                    let gaps = |sign: f64| (0..8).map(move |k| (k, sign));
                    let agrees = |(k, sign): (usize, f64)| {
                        (cut.distances[k] - sign * distances[k]).abs() < SNAP
                    };
                    gaps(1.0).all(agrees) || gaps(-1.0).all(agrees)
                };
                match cuts.iter_mut().find(is_same) {
                    Some(cut) => cut.sources.push(source),
                    None => cuts.push(Cut { sources: vec![source], distances }),
                }
            }
        }
        self.faces = faces;
        cuts.truncate(MOST_CUTS);
        cuts
    }
}
