//! Finite differences that stay inside the body.

use piola_expr::Expr;
use piola_geometry::Direction;

use super::Engine;
use crate::inputs;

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
        let (is_central, has_any) = (has_up[0] * has_down[0], has_up[0].max(has_down[0]));
        // From one side, the rise to the next node counts twice, less half that to the one after.
        let has_two = (1.0 - is_central) * has_any * has_up[0].select(has_up[1], has_down[1]);
        let (near, far) = (1.0 - 0.5 * is_central + has_two, has_two * has_up[0].select(-0.5, 0.5));
        let derivative = |k: usize| {
            let rise =
                has_up[0].select(up[0][k], values[k]) - has_down[0].select(down[0][k], values[k]);
            let further = has_up[0].select(up[1][k], down[1][k]) - values[k];
            has_any.select(near * rise + far * further, alone[k])
        };
        (0..values.len()).map(derivative).collect()
    }
}
