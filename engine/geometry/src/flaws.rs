//! Where a lattice is too coarse for its solid.

use glam::{DVec3, IVec3};
use rayon::prelude::*;

use crate::occupancy::center;
use crate::{Lattice, Skin, Solid, SurfacePoint};

/// A wall of fewer cells than this is too thin for its stress and stiffness to be trusted.
const THIN_WALL: f64 = 2.0;

/// Something that a lattice gets wrong, in one or more places.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Flaw {
    /// A typical place.
    pub place: DVec3,
    /// The thickness or the width there.
    pub width: f64,
    /// About how many cells it spreads over.
    pub cells: f64,
}

/// What a lattice gets wrong. A sharp tip alone does not count.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Flaws {
    /// Walls that have nodes, but too few across.
    pub thin_walls: Option<Flaw>,
    /// Walls and bridges that pass between the nodes.
    pub missed_walls: Option<Flaw>,
    /// Gaps that pass between the nodes.
    pub closed_gaps: Option<Flaw>,
}

/// The distance from the surface to an opposite one, through the solid or else through the void, if
/// that is below `limit`.
fn width(solid: &Solid, at: &SurfacePoint, through_solid: bool, limit: f64) -> Option<f64> {
    let way = if through_solid { -at.normal } else { at.normal };
    let beyond = [0.5, 1.0]
        .map(|share| at.point + share * limit * way)
        .into_iter()
        .find(|&x| solid.contains(x) != through_solid)?;
    let start = at.point + 1e-3 * limit * way;
    let other = if through_solid { solid.exit(start, beyond) } else { solid.exit(beyond, start) };
    (other.normal.dot(at.normal) < -0.85).then(|| other.point.distance(at.point))
}

/// The median of some places by their width, if they cover at least `least` cells.
fn typical(mut found: Vec<(DVec3, f64)>, cells: impl Fn(f64) -> f64, least: f64) -> Option<Flaw> {
    found.sort_by(|a, b| a.1.total_cmp(&b.1));
    let &(place, width) = found.get(found.len() / 2)?;
    Some(Flaw { place, width, cells: found.len() as f64 * cells(width) })
        .filter(|flaw| flaw.cells >= least)
}

/// A repeatable number between 0 and 1.
fn jitter(seed: IVec3, salt: u64) -> f64 {
    let mixed = seed.to_array().iter().fold(salt, |hash, &part| {
        (hash.rotate_left(23) ^ part as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    });
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 11) as f64 / (1u64 << 53) as f64
}

impl Flaws {
    /// Looks across the wall at each cut link, and at one random point between each set of nodes.
    pub fn new(solid: &Solid, lattice: &Lattice, skin: &Skin) -> Flaws {
        let (spacing, dim) = (lattice.spacing(), lattice.dim());
        let across = |link: &crate::Link| {
            Some((link.cut.point, width(solid, &link.cut, true, 0.98 * THIN_WALL * spacing)?))
        };
        let thin: Vec<_> =
            skin.links.par_iter().filter(|link| link.seam.is_none()).filter_map(across).collect();

        let [low, high] = [solid.bounds().min, solid.bounds().max]
            .map(|x| (x / spacing - 0.5).floor().as_ivec3());
        let (low, high) = if dim == 2 { (low.with_z(0), high.with_z(0)) } else { (low, high) };
        // Few cells give few samples, so a small lattice is sampled several times.
        let rounds = (2e4 / (high - low + 1).as_dvec3().element_product()).clamp(1.0, 8.0) as u64;
        let rows: Vec<(i32, i32, u64)> = (low.z..=high.z)
            .flat_map(|z| {
                (low.y..=high.y).flat_map(move |y| (0..rounds).map(move |round| (y, z, round)))
            })
            .collect();
        let search = |&(y, z, round): &(i32, i32, u64)| {
            (low.x..=high.x).filter_map(move |x| {
                // A dozen samples share a line, which a mesh then cuts only once. The lines of a row
                // spread evenly, so that a flaw along X is not missed.
                let line = f64::from((x - low.x) / 12) * rounds as f64 + round as f64;
                let [along_y, along_z] = [(1, 0.618_034), (2, 0.414_214)].map(|(axis, stride)| {
                    (jitter(IVec3::new(axis, y, z), 1) + line * stride).fract()
                });
                let cell = IVec3::new(x, y, z);
                let point = center(cell, spacing, dim)
                    + spacing
                        * DVec3::new(
                            jitter(cell, round + 99),
                            along_y,
                            if dim == 3 { along_z } else { 0.0 },
                        );
                let inside = solid.contains(point);
                let unseen = (0..1 << dim).all(|k| {
                    lattice.image(cell + IVec3::new(k & 1, k >> 1 & 1, k >> 2)).is_some() != inside
                });
                let closest = unseen.then(|| solid.closest_points(point, spacing, spacing))?;
                Some((inside, (point, width(solid, closest.first()?, inside, 1.5 * spacing)?)))
            })
        };
        let (missed, closed): (Vec<_>, Vec<_>) =
            rows.par_iter().flat_map_iter(search).partition(|found| found.0);
        // A feature is hit in proportion to its width.
        let spread = |width: f64| (spacing / width).clamp(1.0, 20.0) / rounds as f64;
        let [missed_walls, closed_gaps] = [missed, closed]
            .map(|found| typical(found.into_iter().map(|found| found.1).collect(), spread, 1.0));
        Flaws { thin_walls: typical(thin, |_| 0.5, 1.0), missed_walls, closed_gaps }
    }
}
