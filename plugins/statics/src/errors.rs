//! The estimated error of each force and displacement of a corrected result.

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{Accuracy, BoundaryBit, Members, ProbePoint};
use piola_solid::control::{Solid, SolidItem};
use piola_tangent::{Assessment, Extremes};
use serde::{Deserialize, Serialize};

/// The error of the stiffness, over the relative energy of the misfit, in 2D and 3D. `docs/verification.md` has the parts that gave it.
const OF_MISFIT: [f64; 2] = [2.7, 1.06];
/// Displacements between the nodes, and the shape, have an error that goes with the root of that.
const OF_ROOT: f64 = 0.02;
/// A larger error is worth a warning.
pub(crate) const LARGE: f64 = 0.05;
/// A value below this share of others of its kind is zero, and has no relative error.
const ZERO: f64 = 1e-4;

/// The error of a corrected state.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Estimate {
    /// That of its typical forces and displacements.
    pub error: f64,
    /// That of the worst probe, if it is more.
    largest: f64,
    /// Where most of it arises.
    worst: DVec3,
    /// The largest displacement.
    displacement: f64,
    /// The error of the displacement at the first few probes.
    at_probes: Vec<f64>,
}

/// The estimate of a body's latest corrected state.
#[derive(Component, Debug, Default)]
pub(crate) struct Errors {
    pub estimate: Estimate,
    /// What the width of its cracks adds. Their own plugin says when that is too much.
    pub of_cracks: f64,
    pub has_warned: bool,
}

pub(crate) fn relative_error(misfit: f64, dim: usize) -> f64 {
    (OF_MISFIT[dim - 2] * misfit).hypot(OF_ROOT * misfit.sqrt())
}

impl Estimate {
    pub fn new(assessment: &Assessment, state: &Extremes, solid: &SolidItem<'_, '_>) -> Estimate {
        let displacement = state.displacement * solid.mesh.spacing();
        let dim = solid.mesh.dim();
        let between = OF_ROOT * assessment.error.sqrt() * displacement;
        let at_probes = assessment
            .at_points
            .iter()
            .map(|it| (OF_MISFIT[dim - 2] * it * solid.mesh.spacing()).hypot(between))
            .collect();
        Estimate {
            largest: relative_error(assessment.largest, dim),
            error: relative_error(assessment.error, dim),
            worst: assessment.worst,
            displacement,
            at_probes,
        }
    }

    /// The same for a state that has this relative distance left to go.
    pub fn with(mut self, left: f64) -> Estimate {
        self.error = self.error.hypot(left);
        self.at_probes.iter_mut().for_each(|error| *error = error.hypot(left * self.displacement));
        self
    }
}

fn size(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>().sqrt()
}

/// Gives the quantities their errors. One that is smaller than others of its kind has their absolute error.
pub(crate) fn state(
    bodies: Query<(&Errors, (Entity, Option<&Members>), Solid), With<Active>>,
    mut quantities: Query<(&mut Quantities, Option<&BoundaryBit>, Has<ProbePoint>)>,
) {
    for (errors, (body, members), solid) in bodies.iter().filter(|body| body.2.is_corrected()) {
        let Estimate { error, displacement, ref at_probes, .. } =
            errors.estimate.clone().with(errors.of_cracks);
        let mut at_probes = at_probes.iter().copied();
        let entities = || members.into_iter().flat_map(Members::entities).chain([body]);
        let largest = |name: &str| {
            let all =
                entities().filter_map(|entity| quantities.get(entity).ok()?.0.get(name).map(size));
            all.fold(0.0, f64::max)
        };
        let force = largest("force");
        let moment = largest("moment").max(ZERO * force * solid.mesh.length());
        for entity in entities() {
            let Ok((mut own, bit, is_probe)) = quantities.get_mut(entity) else { continue };
            let [is_given, is_fixed] = bit.map_or([false; 2], |bit| solid.prescribes(bit.0));
            for (name, typical, known) in [
                ("displacement", displacement, is_probe.then(|| at_probes.next()).flatten()),
                ("mean_displacement", displacement, is_fixed.then_some(0.0)),
                ("force", force, is_given.then_some(0.0)),
                ("moment", moment, None),
                ("pressure", 0.0, None),
                ("mean_stress", 0.0, None),
                ("limit_loads", 0.0, None),
            ] {
                if let Some(size) = own.get(name).map(size).filter(|&size| size > ZERO * typical) {
                    own.set_error(name, known.unwrap_or(error * typical.max(size)) / size);
                }
            }
        }
    }
}

pub(crate) fn warn(
    mut report: ResMut<Report>,
    mut bodies: Query<(&mut Errors, Solid, Option<&Accuracy>), With<Active>>,
) {
    for (mut errors, solid, accuracy) in &mut bodies {
        let (error, worst, clock) = (
            errors.estimate.error.max(errors.estimate.largest),
            errors.estimate.worst,
            &solid.clock,
        );
        if !solid.is_corrected() || !clock.is_result(&report) {
            continue;
        }
        let mut report = report.about(solid.name);
        report.note("estimated_error", error.hypot(errors.of_cracks));
        let error = if accuracy.is_some() { error.hypot(errors.of_cracks) } else { error };
        if error > accuracy.map_or(LARGE, |it| it.0)
            && !std::mem::replace(&mut errors.has_warned, true)
        {
            let (percent, place, doubt) =
                (100.0 * error, solid.mesh.describe(worst), clock.doubt());
            report.warn(match accuracy {
                None => format!("the lattice is too coarse near {place}: the error may be {percent:.0} %, so {doubt}; lower the spacing, or ask for an `accuracy`"),
                Some(_) => format!("refinement has reached an error of {percent:.2} %, mostly near {place}, so {doubt}: finer boxes would fold there, or pass the memory or the work allowed; round the corners there, or model less by Symmetry"),
            });
        }
    }
}
