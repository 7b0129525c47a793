//! The equations of the uniforms that are unknowns. Each is the derivative of the energy by its uniform.

use glam::DVec3;
use piola_core::prelude::*;

use crate::batch::State;
use crate::problem::{Enclosure, Equation, SYMBOLS};

impl State<'_> {
    /// The work of the reactions for a unit of each control, and then of each parameter.
    pub fn conjugates(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.system.problem.controls.len() + SYMBOLS.parameters.len()];
        for own in self.integrals(&self.bind(|term| &term.conjugates)) {
            sums.iter_mut().zip(own).for_each(|(sum, part)| *sum += part);
        }
        sums
    }

    fn enclosed(&self, control: usize, cavity: &dyn Enclosure) -> f64 {
        let (grid, points) = (&self.system.space.grid, cavity.points());
        let mut moved = vec![DVec3::ZERO; points.len()];
        for (&leaf, numbers) in &self.system.walls[control] {
            let at = self.sampler(leaf);
            for &k in numbers {
                moved[k] = grid.vector(&at(grid.in_cells(points[k]))[0]) * grid.spacing;
            }
        }
        cavity.volume(&moved)
    }

    /// Puts what is left of each equation in a residual.
    pub fn add_equations(&self, residual: &mut [f64]) {
        let value = |expr: &Expr| expr.evaluate(|symbol| self.uniform(symbol));
        let conjugates = std::cell::LazyCell::new(|| self.conjugates());
        for (k, control) in self.system.problem.controls.iter().enumerate() {
            residual[self.system.place_of(k)] = match &control.equation {
                Equation::Force(wanted) => conjugates[k] - value(wanted),
                Equation::Volume { cavity, wanted, unit } => {
                    unit * (value(wanted) - self.enclosed(k, &**cavity))
                }
                Equation::Path => 0.0,
            };
        }
    }
}
