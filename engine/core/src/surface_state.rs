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
        let cell = |point: DVec3| (point / (REACH * mesh.spacing())).floor().as_ivec3();
        let mut by_cell: FxHashMap<IVec3, Vec<usize>> = FxHashMap::default();
        mesh.links().for_each(|k| by_cell.entry(cell(mesh.link(k).cut.point)).or_default().push(k));
        let stencil = |&point: &DVec3| {
            let shifts = (0..27).map(|k| IVec3::new(k % 3, k / 3 % 3, k / 9) - 1);
            let near = shifts.filter_map(|shift| by_cell.get(&(cell(point) + shift))).flatten();
            self.fit(point, near.copied().collect(), mesh).unwrap_or_default()
        };
        points.par_iter().map(stencil).collect()
    }

    /// Weights that are exact for values that are linear along the surface.
    fn fit(
        &self,
        point: DVec3,
        mut near: Vec<usize>,
        mesh: &Discretization,
    ) -> Option<Vec<(usize, f64)>> {
        let offset = |k: usize| (mesh.link(k).cut.point - point) / mesh.spacing();
        let normal = |k: usize| mesh.link(k).cut.normal;
        near.retain(|&k| offset(k).length() < REACH);
        near.sort_by(|&a, &b| offset(a).length().total_cmp(&offset(b).length()));
        let out = normal(near.first().copied().filter(|&k| self.is_known(k))?);
        near.retain(|&k| self.is_known(k) && normal(k).dot(out) > SAME_FACE);

        let bell = |k: usize| (-2.0 * offset(k).length_squared()).exp();
        let total: f64 = near.iter().map(|&k| bell(k)).sum();
        let mean = |of: &dyn Fn(usize) -> DVec3| {
            near.iter().map(|&k| of(k) * bell(k) / total).sum::<DVec3>()
        };
        let middle = mean(&|k| offset(k).reject_from(out));
        let arm = |k: usize| offset(k).reject_from(out) - middle;
        let [x, y, z] = [0, 1, 2].map(|axis| mean(&|k| arm(k) * arm(k)[axis]));
        let slope = (DMat3::from_cols(x, y, z) + DMat3::IDENTITY * RIDGE).inverse() * middle;
        let weight = |k: usize| bell(k) / total * (1.0 - arm(k).dot(slope));

        // A chord is square to the mean of the normals at its ends.
        let there: DVec3 = near.iter().map(|&k| normal(k) * weight(k)).sum();
        let depth: f64 =
            near.iter().map(|&k| 0.5 * weight(k) * offset(k).dot(normal(k) + there)).sum();
        let share = ((DEPTHS[1] - depth) / (DEPTHS[1] - DEPTHS[0])).min(1.0);
        (share > 0.0).then(|| near.iter().map(|&k| (k, share * weight(k))).collect())
    }
}
