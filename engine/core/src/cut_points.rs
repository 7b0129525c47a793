//! Weights that carry values from the cut points of links to other points of the surface.

use glam::{DMat3, DVec3, IVec3};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// A point takes the surface's values down to the first of these depths, in cells, and none below the second.
const DEPTHS: [f64; 2] = [0.05, 0.2];
/// The cut points within this many cells of a point carry their values to it.
const REACH: f64 = 1.6;
/// Those whose normals are nearer than this cosine lie on one face.
const SAME_FACE: f64 = 0.8;
/// Keeps the fit bounded in a direction without cut points, in cells squared.
const RIDGE: f64 = 1e-2;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct CutPoint {
    pub link: u32,
    pub point: DVec3,
    pub normal: DVec3,
    /// Whether the link has values.
    pub is_known: bool,
}

/// The cut points of some links, in a form that can go to another process.
#[derive(Debug, Serialize, Deserialize)]
pub struct CutPoints {
    /// In the order of their cells.
    all: Vec<CutPoint>,
    spacing: f64,
}

/// A cut point near a point, from which it lies `offset` cells.
struct Near {
    link: usize,
    is_known: bool,
    offset: DVec3,
    normal: DVec3,
    weight: f64,
}

/// Two of these cells along each axis hold all that a point reaches.
fn cell(point: DVec3, spacing: f64) -> IVec3 {
    (point / (2.0 * REACH * spacing)).floor().as_ivec3()
}

impl CutPoints {
    pub(crate) fn new(mut all: Vec<CutPoint>, spacing: f64) -> CutPoints {
        all.par_sort_by_cached_key(|it| cell(it.point, spacing).to_array());
        CutPoints { all, spacing }
    }

    /// What gives the links that carry their values to a point, as [`SurfaceState::stencils`](crate::SurfaceState::stencils) does.
    pub fn stencil_at(&self) -> impl Fn(&DVec3) -> Vec<(usize, f64)> + Sync + '_ {
        let (reach, cell) = (REACH * self.spacing, |point: DVec3| cell(point, self.spacing));
        let cells = self.all.chunk_by(|a, b| cell(a.point) == cell(b.point));
        let cells: FxHashMap<IVec3, &[CutPoint]> =
            cells.map(|own| (cell(own[0].point), own)).collect();
        move |&point| {
            let around =
                (0..8).map(|k| cell(point - reach) + IVec3::new(k & 1, k >> 1 & 1, k >> 2));
            let around = around.filter_map(|it| cells.get(&it).copied()).flatten();
            let near =
                around.filter(|it| it.point.distance_squared(point) < reach * reach).map(|it| {
                    let offset = (it.point - point) / self.spacing;
                    let weight = (-2.0 * offset.length_squared()).exp();
                    Near {
                        link: it.link as usize,
                        is_known: it.is_known,
                        offset,
                        normal: it.normal,
                        weight,
                    }
                });
            fit(near.collect()).unwrap_or_default()
        }
    }
}

/// Weights that are exact for values that are linear along the surface.
fn fit(mut near: Vec<Near>) -> Option<Vec<(usize, f64)>> {
    let nearest =
        near.iter().min_by(|a, b| b.weight.total_cmp(&a.weight).then(a.link.cmp(&b.link)));
    let out = nearest.filter(|it| it.is_known)?.normal;
    near.retain(|it| it.is_known && it.normal.dot(out) > SAME_FACE);

    let total: f64 = near.iter().map(|it| it.weight).sum();
    let along = |it: &Near| it.offset.reject_from_normalized(out);
    let middle = near.iter().map(|it| along(it) * it.weight).sum::<DVec3>() / total;
    let dyad = |it: &Near| {
        let arm = along(it) - middle;
        DMat3::from_cols(arm * arm.x, arm * arm.y, arm * arm.z) * it.weight
    };
    let spread = near.iter().map(dyad).sum::<DMat3>() / total;
    let slope = (spread + DMat3::IDENTITY * RIDGE).inverse() * middle;
    near.iter_mut().for_each(|it| it.weight *= (1.0 - (along(it) - middle).dot(slope)) / total);

    // A chord is square to the mean of the normals at its ends.
    let there: DVec3 = near.iter().map(|it| it.normal * it.weight).sum();
    let depth: f64 = near.iter().map(|it| 0.5 * it.weight * it.offset.dot(it.normal + there)).sum();
    let share = ((DEPTHS[1] - depth) / (DEPTHS[1] - DEPTHS[0])).min(1.0);
    (share > 0.0).then(|| near.iter().map(|it| (it.link, share * it.weight)).collect())
}
