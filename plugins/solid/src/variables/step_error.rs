//! The error of creep within a load step, which decides its substeps.

use piola_core::prelude::*;
use piola_core::{Convergence, StaticRamp};

/// The error that one substep may add, relative to the largest stress so far.
const TOLERANCE: f64 = 1e-3;
/// It is at least this many times that of the equilibrium, whose noise it would otherwise follow.
const ABOVE_NOISE: f64 = 3.0;
/// The stress of the change of shape counts as at least this share of the whole.
const LEAST_STRESS: f64 = 1e-4;

#[derive(Component, Debug)]
pub(crate) struct StepError {
    pass: PassId,
    /// The largest sum of the squared stresses at the end of a substep, and the latest.
    sizes: [f64; 2],
}

impl StepError {
    /// For the sums over the parts of their [step errors](crate::MaterialPoint::set_step_error), and the whole stress.
    pub fn new([error, size]: [Expr; 2], stress: Matrix, engine: &mut Engine) -> StepError {
        let floor = LEAST_STRESS * LEAST_STRESS * stress.contract(stress);
        let pass = Pass::new("internal variables", Domain::NODES)
            .sum(&[error * error, size * size + floor]);
        StepError { pass: engine.declare(pass), sizes: [0.0; 2] }
    }
}

pub(crate) fn estimate(
    mut bodies: Query<(&mut StepError, &mut Engine, &mut StaticRamp, &Convergence), With<Active>>,
) -> Outcome {
    for (mut step, mut engine, mut ramp, convergence) in &mut bodies {
        let sums = engine.measure(step.pass)?;
        step.sizes[1] = sums[1];
        let tolerance = TOLERANCE.max(ABOVE_NOISE * convergence.tolerance());
        // With no stress this is no number, which the ramp passes over.
        ramp.report_step_error((sums[0] / step.sizes[0].max(sums[1])).sqrt() / tolerance);
    }
    Ok(())
}

pub(crate) fn commit(mut bodies: Query<(&mut StepError, &Clock), With<Active>>) {
    for (mut step, _) in bodies.iter_mut().filter(|body| body.1.is_at_load_step()) {
        step.sizes[0] = step.sizes[0].max(step.sizes[1]);
    }
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut StepError)>) {
    for (mut archive, mut step) in &mut bodies {
        archive.keep_added("viscoelastic.sizes", &mut step.sizes);
    }
}
