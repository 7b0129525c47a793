//! The state on the true surface, where a physics knows it better than extrapolation would.

use std::sync::Arc;

use glam::{DMat3, DVec3, IVec3};
use piola_expr::{Expr, substitute};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::{Discretization, Index, Links, PassId, inputs};

/// A point takes the surface's values down to the first of these depths, in cells, and none below the second.
const DEPTHS: [f64; 2] = [0.05, 0.2];
/// The cut points within this many cells of a point carry their values to it.
const REACH: f64 = 1.6;
/// Those whose normals are nearer than this cosine lie on one face.
const SAME_FACE: f64 = 0.8;
/// Keeps the fit bounded in a direction without cut points, in cells squared.
const RIDGE: f64 = 1e-2;

/// Values at the cut points that stand in for some node fields.
#[derive(Clone, Debug)]
pub struct SurfaceState {
    passes: Vec<PassId>,
    fields: Vec<Expr>,
    /// The position, and other node fields that only go along with those.
    others: Vec<Expr>,
    /// The values of `fields`, and then of the `others`.
    values: Vec<Expr>,
    is_known: Arc<[bool]>,
}

/// A cut point near a point, from which it lies `offset` cells.
struct Near {
    link: usize,
    offset: DVec3,
    normal: DVec3,
    weight: f64,
}

impl SurfaceState {
    /// The `passes` find the link expressions `values`, which replace the rows `fields` of node fields
    /// at the elements of [`Domain::LINKS`](crate::Domain::LINKS) that are `known`.
    pub fn new(
        passes: Vec<PassId>,
        (fields, values): (Vec<Expr>, Vec<Expr>),
        known: Vec<bool>,
        links: &Links,
    ) -> SurfaceState {
        let values = [values, links.point.0.to_vec()].concat();
        SurfaceState {
            passes,
            fields,
            others: inputs::position().0.to_vec(),
            values,
            is_known: known.into(),
        }
    }

    /// Replaces these node fields too, but only in expressions that read one of the first.
    pub fn along_with(mut self, fields: &[Expr], values: &[Expr]) -> SurfaceState {
        self.others.extend(fields);
        self.values.extend(values);
        self
    }

    /// The passes to record at a sync, before [`SurfaceState::value`] is read.
    pub fn passes(&self) -> &[PassId] {
        &self.passes
    }

    /// Whether it holds at a link.
    pub fn is_known(&self, element: usize) -> bool {
        self.is_known[element]
    }

    /// A node expression on the surface, for a list that has an index to links and one to their nodes.
    /// `None` if the surface has nothing to add to it.
    pub fn value(&self, expr: Expr, link: Index, node: Index) -> Option<Expr> {
        self.replaced(expr, |value| link.read(value), node)
    }

    /// [`SurfaceState::value`] as an expression of the links themselves.
    pub fn on_links(&self, expr: Expr, links: &Links) -> Option<Expr> {
        self.replaced(expr, |value| value, links.node)
    }

    fn replaced(&self, expr: Expr, of_link: impl Fn(Expr) -> Expr, node: Index) -> Option<Expr> {
        let replaced = [&self.fields[..], &self.others].concat();
        let read = |symbol| {
            let place = replaced.iter().position(|&field| field == Expr::symbol(symbol));
            Some(place.map_or_else(|| node.read(Expr::symbol(symbol)), |k| of_link(self.values[k])))
        };
        expr.depends_on(&self.fields).then(|| substitute(&[expr], read)[0])
    }

    /// For each point, the links that carry their values to it. Their weights add up to 1 on the
    /// surface, and there are none inside.
    pub fn stencils(&self, points: &[DVec3], mesh: &Discretization) -> Vec<Vec<(usize, f64)>> {
        points.par_iter().map(self.stencil_at(mesh)).collect()
    }

    /// What finds those for one point after another.
    pub fn stencil_at<'a>(
        &'a self,
        mesh: &'a Discretization,
    ) -> impl Fn(&DVec3) -> Vec<(usize, f64)> + Sync + 'a {
        // Two of these cells along each axis hold all that a point reaches.
        let cell = |point: DVec3| (point / (2.0 * REACH * mesh.spacing())).floor().as_ivec3();
        let mut links: Vec<(DVec3, usize)> =
            mesh.links().map(|k| (mesh.link(k).cut.point, k)).collect();
        links.par_sort_by_cached_key(|it| cell(it.0).to_array());
        let (mut ranges, mut first) = (FxHashMap::default(), 0);
        for own in links.chunk_by(|a, b| cell(a.0) == cell(b.0)) {
            ranges.insert(cell(own[0].0), first..first + own.len());
            first += own.len();
        }
        move |&point| {
            let (reach, low) = (REACH * mesh.spacing(), cell(point - REACH * mesh.spacing()));
            let cells = (0..8).map(|k| low + IVec3::new(k & 1, k >> 1 & 1, k >> 2));
            let around = cells.filter_map(|it| ranges.get(&it)).flat_map(|it| &links[it.clone()]);
            let near = around.filter(|it| it.0.distance_squared(point) < reach * reach).map(
                |&(at, link)| {
                    let offset = (at - point) / mesh.spacing();
                    Near {
                        link,
                        offset,
                        normal: mesh.link(link).cut.normal,
                        weight: (-2.0 * offset.length_squared()).exp(),
                    }
                },
            );
            self.fit(near.collect()).unwrap_or_default()
        }
    }

    /// Weights that are exact for values that are linear along the surface.
    fn fit(&self, mut near: Vec<Near>) -> Option<Vec<(usize, f64)>> {
        let nearest =
            near.iter().min_by(|a, b| b.weight.total_cmp(&a.weight).then(a.link.cmp(&b.link)));
        let out = nearest.filter(|it| self.is_known(it.link))?.normal;
        near.retain(|it| self.is_known(it.link) && it.normal.dot(out) > SAME_FACE);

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
        let depth: f64 =
            near.iter().map(|it| 0.5 * it.weight * it.offset.dot(it.normal + there)).sum();
        let share = ((DEPTHS[1] - depth) / (DEPTHS[1] - DEPTHS[0])).min(1.0);
        (share > 0.0).then(|| near.iter().map(|it| (it.link, share * it.weight)).collect())
    }
}
