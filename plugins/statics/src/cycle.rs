//! The system in which the spline model predicts and corrects, before a sync measures anything.

use std::f64::consts::FRAC_2_PI;

use piola_core::prelude::*;
use piola_core::{Convergence, Members, ProbePoint, StaticRamp};
use piola_solid::control::{Solid, SolidItem};
use piola_tangent::Branch;

use crate::correction::{Finding, Task};
use crate::errors::Errors;
use crate::phase::Phase;
use crate::refinement::{Boundaries, Places, selections};
use crate::search::Search;

/// The spline model takes over from dynamic relaxation within this error.
const NEAR: f64 = 1e-3;

pub(crate) fn correct(
    mut report: ResMut<Report>,
    mut bodies: Query<
        (
            Entity,
            (&mut Search, &mut Errors, &mut Quantities),
            Solid,
            (&StaticRamp, &Convergence, &Context),
        ),
        With<Active>,
    >,
    (boundaries, members, probes): (Boundaries<'_, '_>, Query<&Members>, Query<&ProbePoint>),
) -> Outcome {
    for (body, (search, mut errors, mut quantities), mut solid, (ramp, convergence, context)) in
        &mut bodies
    {
        let (search, step, tolerance) =
            (search.into_inner(), solid.clock.step(), convergence.tolerance());
        let Some(correction) = search.correction.as_mut().filter(|_| !solid.is_corrected()) else {
            continue;
        };
        let is_sound = !matches!(search.phase, Phase::Smooth { .. }) || solid.is_sound()?;
        let is_due = match search.phase {
            Phase::Ramp => false,
            Phase::Relax => {
                search.relaxation.stalled || search.relaxation.error <= tolerance.max(NEAR)
            }
            Phase::Predict { since } => step > since,
            Phase::Smooth { until } => step >= until || !is_sound,
        };
        if !is_due {
            continue;
        }
        let selections = selections(body, &boundaries, (solid.mesh, context));
        let points: Vec<_> = members
            .get(body)
            .into_iter()
            .flat_map(Members::entities)
            .filter_map(|it| Some(probes.get(it).ok()?.0))
            .collect();
        let time = solid.clock.time().max(ramp.start() + search.ramp);
        let task = &mut Task {
            solid: &mut solid,
            places: Places { boundaries: &selections, probes: &points },
            report: &mut report,
            tolerance,
            time,
        };
        let at_share = |share: f64| ramp.start() + search.ramp * FRAC_2_PI * share.sqrt().asin();
        let finding = match search.phase {
            Phase::Predict { .. } => correction.predict(&at_share, task)?,
            Phase::Smooth { .. } => correction.correct(is_sound, task)?,
            _ => correction.take_over(task)?,
        };
        let can_relax = correction.may_relax() && !solid.has_rigid_parts();
        match finding {
            Some(Finding { left, is_final, estimate, instabilities }) => {
                for event in instabilities {
                    let (stays, body) = (
                        correction.branch == Branch::Same,
                        (solid.name.as_str(), &*solid.clock, ramp),
                    );
                    crate::stability::record(event, stays, body, &mut quantities, &mut report);
                }
                search.phase = Phase::Smooth { until: step + correction.engage(&mut solid) };

                search.relaxation.follow_correction(
                    if is_final { left } else { left.max(2.0 * tolerance) },
                    is_final,
                );
                if correction.path.as_ref().is_some_and(|it| it.progress.is_cut_short) {
                    report.about(solid.name).warn("the load steps stop short of the end of the path, since the material folds or the path branches sharply; a finer lattice or an Imperfection may go further");
                }
                errors.estimate = estimate;
                report.about(solid.name).note("guessed", 1.0);
            }
            None if can_relax && matches!(search.phase, Phase::Predict { .. }) => {
                search.phase = Phase::Ramp
            }
            None => give_up(search, &mut solid, &mut report)?,
        }
    }
    Ok(())
}

/// Leaves the rest of the run to the lattice alone.
fn give_up(search: &mut Search, solid: &mut SolidItem<'_, '_>, report: &mut Report) -> Result {
    if search.correction.as_ref().is_some_and(|it| it.path.is_some()) {
        let message = "the equilibrium path cannot be followed to its end, since the material folds or the path branches sharply";
        return Err(Error::run(
            message,
            "give ArcLength a smaller `displacement`, lower the loads, or add an Imperfection",
        ));
    }
    if search.correction.as_ref().is_some_and(|it| it.cycles.has_buckled) {
        report.about(solid.name).warn("the body has buckled on the way, and the lattice alone may stay on the unstable path, so the result may be far wrong; lower the loads, or follow the motion with Dynamic");
    }
    let is_its_own = search.phase == Phase::Relax && solid.is_sound()?;
    (search.correction, search.phase, *solid.damper()) = (None, Phase::Relax, None);
    report.about(solid.name).warn(
        "the spline model finds no equilibrium near the lattice's, so the result is not corrected and its error and its \
         stability are not known; check it on a finer lattice");
    solid.work_alone(is_its_own, report)
}
