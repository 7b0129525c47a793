//! Finite differences that stay inside the body.

use piola_expr::Expr;
use piola_geometry::Direction;

use super::{Engine, inputs};

impl Engine {
    /// The derivatives of node expressions along an axis, per cell, to second order wherever three nodes lie
    /// in line. A node with no neighbour on the axis takes `alone`.
    pub fn differences(&self, values: &[Expr], axis: usize, alone: &[Expr]) -> Vec<Expr> {
        let side = |positive: bool| {
            let way = Direction::new(axis, positive);
            (
                [1, 2].map(|steps| inputs::inside(way, steps)),
                [1, 2].map(|steps| self.beside(values, way, steps)),
            )
        };
        let ((has_up, up), (has_down, down)) = (side(true), side(false));
        let sign = has_up[0].select(1.0, -1.0);
        let has_two = has_up[0].select(has_up[1], has_down[1]);
        let derivative = |k: usize| {
            let [near, far] = [0, 1].map(|n| has_up[0].select(up[n][k], down[n][k]) - values[k]);
            let one_sided = sign * has_two.select(2.0 * near - 0.5 * far, near);
            let outer = (has_up[0] + has_down[0]).select(one_sided, alone[k]);
            (has_up[0] * has_down[0]).select(0.5 * (up[0][k] - down[0][k]), outer)
        };
        (0..values.len()).map(derivative).collect()
    }
}
