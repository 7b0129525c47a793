//! Weights that carry nodal values to a point between or beside the nodes.

use glam::{DVec3, IVec3};

use crate::{Lattice, Node};

/// One node of a [`Stencil`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Tap {
    /// The node.
    pub node: Node,
    /// Its weight in the value at the point.
    pub value: f64,
    /// Its weight in the gradient at the point, per cell.
    pub slope: DVec3,
}

/// Weights of nodes near a point.
pub type Stencil = Vec<Tap>;

/// The most terms of a fit: a quadratic in three dimensions.
const TERMS: usize = 10;

impl Lattice {
    /// The node nearest to a point, if one lies within about three cells.
    pub fn nearest_node(&self, x: DVec3) -> Option<Node> {
        let cell =
            (x / self.spacing()).floor().clamp(DVec3::splat(-1e9), DVec3::splat(1e9)).as_ivec3();
        self.node_at(cell).or_else(|| {
            let depth = if self.dim() == 3 { 3 } else { 0 };
            let around = (-depth..=depth).flat_map(|k| {
                (-3..=3).flat_map(move |j| (-3..=3).map(move |i| IVec3::new(i, j, k)))
            });
            let distance = |node: &Node| self.position(*node).distance_squared(x);
            around
                .filter_map(|step| self.node_at(cell + step))
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        })
    }

    /// Weights for the value at `x` that are exact for linear fields, from nodes joined to `start`.
    pub fn interpolation(&self, x: DVec3, start: Node) -> Stencil {
        self.multilinear(x).unwrap_or_else(|| self.fit(x, start, 1, 1.8, |r2| (-r2).exp() + 1e-4))
    }

    /// The paper's quadratic least-squares fit at `x`, over nodes within `radius` cells.
    pub fn quadratic_fit(&self, x: DVec3, start: Node, radius: f64) -> Stencil {
        self.fit(x, start, 2, radius, |r2| (-r2 / 4.5).exp() + 1e-4)
    }

    fn multilinear(&self, x: DVec3) -> Option<Stencil> {
        let scaled = x / self.spacing() - 0.5;
        let low = if self.dim() == 3 { scaled.floor() } else { scaled.floor().with_z(0.0) };
        let tap = |bits: i32| {
            let corner = IVec3::new(bits & 1, bits >> 1 & 1, bits >> 2);
            let near = 1.0 - (scaled - low - corner.as_dvec3()).abs();
            let value = (0..self.dim()).map(|axis| near[axis]).product();
            Some(Tap { node: self.node_at(low.as_ivec3() + corner)?, value, slope: DVec3::ZERO })
        };
        (0..1 << self.dim()).map(tap).collect()
    }

    /// Widens the stencil until the fit is solvable. A body too thin for that gets a fit whose
    /// undetermined terms are held near zero.
    fn fit(
        &self,
        x: DVec3,
        start: Node,
        degree: usize,
        radius: f64,
        weight: fn(f64) -> f64,
    ) -> Stencil {
        let offset = |node: Node| (self.position(node) - x) / self.spacing();
        let radius = radius.max(offset(start).length());
        let attempts = [(0.0, 0.0), (0.5, 0.0), (1.0, 0.0), (2.0, 0.0), (1.0, 1e-3)];
        let attempt = |(wider, ridge): (f64, f64)| {
            let mut nodes = vec![start];
            let mut next = 0;
            while let Some(&node) = nodes.get(next) {
                next += 1;
                for near in self.neighbours(node) {
                    if offset(near).length() <= radius + wider && !nodes.contains(&near) {
                        nodes.push(near);
                    }
                }
            }
            let rows: Vec<_> = nodes
                .iter()
                .map(|&node| {
                    (
                        weight(offset(node).length_squared()),
                        monomials(offset(node), self.dim(), degree),
                    )
                })
                .collect();
            let factor = normal_factor(&rows, ridge)?;
            let tap = |(&node, (weight, terms)): (&Node, &(f64, Vec<f64>))| {
                let c = solve(&factor, terms).map(|c| c * weight);
                let slope = DVec3::new(c[1], c[2], if self.dim() == 3 { c[3] } else { 0.0 });
                Tap { node, value: c[0], slope }
            };
            Some(nodes.iter().zip(&rows).map(tap).collect())
        };
        let alone = || vec![Tap { node: start, value: 1.0, slope: DVec3::ZERO }];
        attempts.into_iter().find_map(attempt).unwrap_or_else(alone)
    }
}

fn monomials(d: DVec3, dim: usize, degree: usize) -> Vec<f64> {
    let mut terms = vec![1.0];
    terms.extend((0..dim).map(|i| d[i]));
    if degree == 2 {
        terms.extend((0..dim).flat_map(|i| (i..dim).map(move |j| d[i] * d[j])));
    }
    terms
}

/// The Cholesky factor of the normal equations, unless they are nearly singular.
fn normal_factor(rows: &[(f64, Vec<f64>)], ridge: f64) -> Option<[[f64; TERMS]; TERMS]> {
    let total: f64 = rows.iter().map(|row| row.0).sum();
    let mut lower = [[0.0; TERMS]; TERMS];
    for i in 0..rows[0].1.len() {
        for j in 0..=i {
            let entry: f64 = rows.iter().map(|(weight, terms)| weight * terms[i] * terms[j]).sum();
            let rest = entry - (0..j).map(|k| lower[i][k] * lower[j][k]).sum::<f64>();
            if j < i {
                lower[i][j] = rest / lower[j][j];
            } else if ridge == 0.0 && rest < 1e-2 * total {
                return None;
            } else {
                lower[i][i] = (rest + if i > 0 { ridge * total } else { 0.0 }).sqrt();
            }
        }
    }
    Some(lower)
}

fn solve(lower: &[[f64; TERMS]; TERMS], right: &[f64]) -> [f64; TERMS] {
    let (n, mut x) = (right.len(), [0.0; TERMS]);
    for i in 0..n {
        x[i] = (right[i] - (0..i).map(|k| lower[i][k] * x[k]).sum::<f64>()) / lower[i][i];
    }
    for i in (0..n).rev() {
        x[i] = (x[i] - (i + 1..n).map(|k| lower[k][i] * x[k]).sum::<f64>()) / lower[i][i];
    }
    x
}
