//! The state on the true surface, where a physics knows it better than extrapolation would.

use std::sync::Arc;

use glam::DVec3;
use piola_expr::{Expr, substitute};
use rayon::prelude::*;

use crate::cut_points::{CutPoint, CutPoints};
use crate::{Discretization, Index, Links, PassId, inputs};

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
        let cuts = self.cut_points(mesh.links(), mesh);
        points.par_iter().map(cuts.stencil_at()).collect()
    }

    /// Those of some links.
    pub fn cut_points(
        &self,
        links: impl Iterator<Item = usize>,
        mesh: &Discretization,
    ) -> CutPoints {
        let cut = |link: usize| {
            let at = mesh.link(link).cut;
            CutPoint {
                link: link as u32,
                point: at.point,
                normal: at.normal,
                is_known: self.is_known(link),
            }
        };
        CutPoints::new(links.map(cut).collect(), mesh.spacing())
    }
}
