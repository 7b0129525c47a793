//! Weights that carry nodal values to a point between or beside the nodes.

use fixedbitset::FixedBitSet;
use glam::{DVec3, IVec3};

use crate::occupancy::center;
use crate::{Direction, Lattice, Node};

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
        let fit = if self.dim() == 2 { Lattice::fit::<3> } else { Lattice::fit::<4> };
        self.multilinear(x).unwrap_or_else(|| fit(self, x, start, 1.8, |r2| (-r2).exp() + 1e-4))
    }

    /// The paper's quadratic least-squares fit at `x`, over nodes within `radius` cells.
    pub fn quadratic_fit(&self, x: DVec3, start: Node, radius: f64) -> Stencil {
        let fit = if self.dim() == 2 { Lattice::fit::<6> } else { Lattice::fit::<10> };
        fit(self, x, start, radius, |r2| (-r2 / 4.5).exp() + 1e-4)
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

    /// The nodes within `radius` cells of `x` that are joined to `start` there, each with its cell and its offset from `x`.
    fn joined(&self, x: DVec3, start: Node, radius: f64) -> Vec<(Node, IVec3, DVec3)> {
        let offset = |cell: IVec3| (center(cell, self.spacing(), self.dim()) - x) / self.spacing();
        let (mut all, mut next) = (Vec::with_capacity(32), 0);
        all.push((start, self.cell(start), offset(self.cell(start))));
        // One bit for each cell of the box around the ball, which is set once the cell has been tried.
        let reach = (all[0].2.length() + radius + 2.0).min(1e6) as i32;
        let low = (all[0].1 - reach).max(self.lowest_cell() - 1);
        let sides =
            ((all[0].1 + reach).min(self.lowest_cell() + self.size()) - low + 1).as_usizevec3();
        let number = |cell: IVec3| {
            let place = (cell - low).as_usizevec3();
            place.x + sides.x * (place.y + sides.y * place.z)
        };
        let mut is_tried = FixedBitSet::with_capacity(sides.element_product());
        is_tried.insert(number(all[0].1));
        while let Some(&(node, cell, _)) = all.get(next) {
            next += 1;
            for way in Direction::all(self.dim()) {
                let cell = cell + way.step();
                if !is_tried.put(number(cell)) {
                    let offset = offset(cell);
                    if offset.length() <= radius {
                        all.extend(self.neighbour(node, way).map(|near| (near, cell, offset)));
                    }
                }
            }
        }
        all
    }

    /// A fit of the first `N` monomials. It widens the stencil until that is solvable. A body too thin for that gets a fit whose
    /// undetermined terms are held near zero.
    fn fit<const N: usize>(
        &self,
        x: DVec3,
        start: Node,
        radius: f64,
        weight: fn(f64) -> f64,
    ) -> Stencil {
        let radius = radius.max(((self.position(start) - x) / self.spacing()).length());
        let attempts = [(0.0, 0.0), (0.5, 0.0), (1.0, 0.0), (2.0, 0.0), (1.0, 1e-3)];
        let attempt = |(wider, ridge): (f64, f64)| {
            let nodes = self.joined(x, start, radius + wider);
            let row = |&(_, _, offset): &(_, _, DVec3)| {
                (weight(offset.length_squared()), monomials::<N>(offset, self.dim()))
            };
            let rows: Vec<_> = nodes.iter().map(row).collect();
            let factor = normal_factor(&rows, ridge)?;
            let tap = |(&(node, ..), &(weight, terms)): (&(Node, _, _), &(f64, [f64; N]))| {
                let c = solve(&factor, terms).map(|c| c * weight);
                let slope =
                    DVec3::from(std::array::from_fn(
                        |k| if k < self.dim() { c[1 + k] } else { 0.0 },
                    ));
                Tap { node, value: c[0], slope }
            };
            Some(nodes.iter().zip(&rows).map(tap).collect())
        };
        let alone = || vec![Tap { node: start, value: 1.0, slope: DVec3::ZERO }];
        attempts.into_iter().find_map(attempt).unwrap_or_else(alone)
    }
}

/// The first of those up to the second degree.
fn monomials<const N: usize>(DVec3 { x, y, z }: DVec3, dim: usize) -> [f64; N] {
    let all: &[f64] = match dim {
        2 => &[1.0, x, y, x * x, x * y, y * y],
        _ => &[1.0, x, y, z, x * x, x * y, x * z, y * y, y * z, z * z],
    };
    std::array::from_fn(|k| all[k])
}

/// The Cholesky factor of the normal equations, unless they are nearly singular.
fn normal_factor<const N: usize>(rows: &[(f64, [f64; N])], ridge: f64) -> Option<[[f64; N]; N]> {
    let (total, mut lower) = (rows.iter().map(|row| row.0).sum::<f64>(), [[0.0; N]; N]);
    for (weight, terms) in rows {
        for (line, own) in lower.iter_mut().zip(terms) {
            line.iter_mut().zip(terms).for_each(|(entry, other)| *entry += weight * own * other);
        }
    }
    for i in 0..N {
        for j in 0..=i {
            let rest = lower[i][j] - (0..j).map(|k| lower[i][k] * lower[j][k]).sum::<f64>();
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

fn solve<const N: usize>(lower: &[[f64; N]; N], mut x: [f64; N]) -> [f64; N] {
    for i in 0..N {
        x[i] = (x[i] - (0..i).map(|k| lower[i][k] * x[k]).sum::<f64>()) / lower[i][i];
    }
    for i in (0..N).rev() {
        x[i] = (x[i] - (i + 1..N).map(|k| lower[k][i] * x[k]).sum::<f64>()) / lower[i][i];
    }
    x
}
