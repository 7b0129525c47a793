//! Natural frequencies, by shift and invert about zero.

use glam::DVec3;

use super::error::Motion;
use super::{Findings, Mode};
use crate::lanczos::{Pair, eigenpairs};
use crate::model::SplineModel;

impl SplineModel {
    /// Up to `count` of the slowest modes of vibration about the present equilibrium, in order, with no rigid motion.
    pub fn modes(&self, count: usize) -> Option<Findings<Mode>> {
        let (inverse, mass) = (self.stressed().fresh_inverse()?, self.mass_matrix()?);
        // A free body keeps its momentum.
        let momenta: Vec<Vec<f64>> =
            inverse.rigid_motions().map(|motion| mass.times(motion)).collect();
        let inverse = inverse.bordered(&self.joint(), &momenta, |_| true);
        let step = |pair: &Pair| {
            let moved = inverse.apply(&pair[1]);
            let momentum = mass.times(&moved);
            [moved, momentum]
        };
        let mode = |(compliance, [unknowns, momentum]): (f64, Pair)| {
            let each =
                momentum.chunks(self.system.rows).map(|own| self.system.space.grid.vector(own));
            Mode {
                value: 1.0 / compliance,
                effective_mass: each.sum::<DVec3>().powf(2.0),
                unknowns,
            }
        };
        let mut modes: Vec<Mode> =
            eigenpairs(step, self.size(), count, f64::abs).into_iter().map(mode).collect();
        modes.sort_by(|a, b| a.value.total_cmp(&b.value));
        let error = |Mode { value, unknowns, .. }: &Mode| {
            self.shares(&Motion {
                about: self.state(),
                unknowns,
                parameter: None,
                energy: *value,
                vibration: *value,
            })
        };
        let errors = modes.iter().map(error).collect();
        Some(self.findings(modes, errors))
    }
}
