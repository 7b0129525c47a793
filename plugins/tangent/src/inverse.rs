//! The factored tangent, with the rigid motions that nothing resists held still.

use std::sync::Arc;

use crate::batch::State;
use crate::detail::Detail;
use crate::fields::Fields;
use crate::sparse::Factor;

/// The springs that make the tangent of a free piece regular, over the stiffness of a compact one. They
/// only slow the iteration down.
const TETHER: f64 = 1e-7;

#[derive(Debug)]
pub(crate) struct Inverse {
    factor: Factor,
    /// For each rigid mode, the answer to its forces with the earlier ones held, and their work on that.
    held: Vec<(Vec<f64>, f64)>,
    /// Whether the energy is at a minimum among the motions that keep the constraints.
    pub is_stable: bool,
    /// The state whose tangent it is: the unknowns, the time, the fields and the detail.
    pub origin: (Vec<f64>, f64, Fields, Option<Arc<Detail>>),
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(crate) fn add(to: &mut [f64], factor: f64, other: &[f64]) {
    to.iter_mut().zip(other).for_each(|(sum, value)| *sum += factor * value);
}

impl Inverse {
    /// `None` if the tangent is singular.
    pub fn new(state: &State<'_>) -> Option<Inverse> {
        let (system, mut tangent) = (state.system, state.tangent()?);
        let (space, problem, rows) = (&system.space, &system.problem, system.rows);
        let softest = problem.media.iter().map(|it| it.moduli[1]).fold(f64::MAX, f64::min);
        let length = f64::from(state.lattice.size().max_element());
        let tether = TETHER * softest / (length * length) * f64::from(!system.modes.is_empty());
        for unknown in 0..state.unknowns.len() {
            let diagonal = tangent.diagonal(unknown);
            *diagonal += tether
                * system.volumes[unknown / rows]
                * f64::from(unknown % rows < space.grid.dim);
            // A sleeve has no use for some of its numbers.
            if unknown / rows >= space.unknowns() && *diagonal == 0.0 {
                *diagonal = 1.0;
            }
        }
        let origin =
            (state.unknowns.to_vec(), state.time, state.fields.clone(), state.detail.cloned());
        let mut inverse =
            Inverse { origin, factor: tangent.factor()?, held: Vec::new(), is_stable: false };
        for mode in &system.modes {
            let answer = inverse.apply(mode);
            let work = dot(&answer, mode);
            inverse.held.push((answer, work));
        }
        let is_multiplier = |&k: &usize| problem.scalar_modulus(space.owner(k).medium) < 0.0;
        let multipliers =
            (0..space.unknowns()).filter(is_multiplier).count() * (rows - space.grid.dim);
        let cured = inverse.held.iter().filter(|mode| mode.1 < 0.0).count();
        inverse.is_stable = inverse.factor.negatives() == multipliers + cured;
        Some(inverse)
    }

    /// The change of the unknowns that these forces make.
    pub fn apply(&self, forces: &[f64]) -> Vec<f64> {
        let mut change = forces.to_vec();
        self.factor.solve(&mut change);
        for (answer, work) in &self.held {
            add(&mut change, -dot(answer, forces) / work, answer);
        }
        change
    }
}
