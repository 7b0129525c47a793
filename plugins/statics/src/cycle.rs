//! The system in which the spline model predicts and corrects, before a sync measures anything.

use std::cell::RefCell;
use std::f64::consts::FRAC_2_PI;

use piola_core::prelude::*;
use piola_core::{Convergence, Members, ProbePoint, StaticRamp};
use piola_solid::control::{Solid, SolidItem};
use piola_tangent::Branch;

use crate::correction::{Delivery, Finding, Task};
use crate::errors::Errors;
use crate::phase::Phase;
use crate::refinement::{Boundaries, Places, selections};
use crate::search::Search;
use crate::together::{self, Party, meet};

/// The spline model takes over from dynamic relaxation within this error.
const NEAR: f64 = 1e-3;
/// A body that finds no equilibrium alone tries with those within so many of its lengths, and one with no support with those within so many.
const NEIGHBOURS: [f64; 2] = [0.5, 100.0];

type Bodies<'w, 's> = Query<
    'w,
    's,
    (
        (Entity, Has<Active>),
        (&'static mut Search, &'static mut Errors, &'static mut Quantities),
        Solid,
        (&'static StaticRamp, &'static mut Convergence, &'static Context),
    ),
>;
type Sites<'w, 's> =
    (Boundaries<'w, 's>, Query<'w, 's, &'static Members>, Query<'w, 's, &'static ProbePoint>);

/// The time at a share of the loads' way, which begins and ends at some times.
fn time_at([start, end]: [f64; 2], share: f64) -> f64 {
    start + (end - start) * FRAC_2_PI * share.sqrt().asin()
}

/// Follows the loads with one body, or with all that it may touch. The result of those is in their deliveries.
fn predict(parties: &mut [Party<'_, '_, '_>], own: usize) -> Result<Option<Finding>> {
    let is_unsupported = parties[own].task.solid.touching.unsupported.is_some();
    meet(parties, own, if is_unsupported { NEIGHBOURS[1] } else { 0.0 });
    let Party { correction, task, span, is_predicted } = &mut parties[own];
    if !correction.cycles.is_joined {
        if let Some(error) = &task.solid.touching.unsupported {
            return Err(error.clone());
        }
        let finding = correction.predict(&|share| time_at(*span, share), task)?;
        *is_predicted = true;
        if !meet(parties, own, if finding.is_some() { 0.0 } else { NEIGHBOURS[0] }) {
            return Ok(finding);
        }
    }
    loop {
        let span =
            parties.iter().find(|it| it.correction.cycles.is_joined).map_or([0.0; 2], |it| it.span);
        together::solve(parties, Some(&|share| time_at(span, share)))?;
        if matches!(parties[own].correction.delivery, Some(Delivery::Failed))
            || !meet(parties, own, 0.0)
        {
            return Ok(None);
        }
    }
}

/// What the spline model finds for a body in its phase.
fn find(
    (body, phase, is_sound): (Entity, Phase, bool),
    bodies: &mut Bodies<'_, '_>,
    (boundaries, members, probes): &Sites<'_, '_>,
    report: &mut Report,
) -> Result<Option<Finding>> {
    let report = RefCell::new(report);
    let mut all: Vec<_> = bodies.iter_mut().collect();
    all.retain(|it| {
        it.0.0 == body || (it.1.0.correction.is_some() && !it.1.0.phase.is_relaxation())
    });
    all.sort_by_key(|it| it.0.0.index());
    let points_of = |body: Entity| -> Vec<_> {
        let own = members.get(body).into_iter().flat_map(Members::entities);
        own.filter_map(|it| Some(probes.get(it).ok()?.0)).collect()
    };
    let places: Vec<_> = all
        .iter()
        .map(|it| (selections(it.0.0, boundaries, (it.2.mesh, it.3.2)), points_of(it.0.0)))
        .collect();
    let own = all.iter().position(|it| it.0.0 == body).unwrap_or_default();
    let mut parties = Vec::new();
    for ((_, (search, ..), solid, (ramp, convergence, _)), (boundaries, probes)) in
        all.iter_mut().zip(&places)
    {
        let Search { correction: Some(correction), phase, ramp: duration, .. } = &mut **search
        else {
            return Ok(None);
        };
        let span = [ramp.start(), ramp.start() + *duration];
        let (time, tolerance) = (solid.clock.time().max(span[1]), convergence.tolerance());
        let task = Task {
            solid,
            places: Places { boundaries, probes },
            ramp,
            report: &report,
            tolerance,
            time,
        };
        parties.push(Party {
            correction,
            task,
            span,
            is_predicted: !matches!(phase, Phase::Predict { .. }),
        });
    }
    let Party { correction, task, .. } = &mut parties[own];
    let finding = match phase {
        _ if correction.delivery.is_some() => None,
        Phase::Predict { .. } => predict(&mut parties, own)?,
        Phase::Smooth { .. } if correction.cycles.is_joined => {
            together::solve(&mut parties, None).map(|()| None)?
        }
        Phase::Smooth { .. } => correction.correct(is_sound, task)?,
        _ => correction.take_over(task)?,
    };
    let Party { correction, task, .. } = &mut parties[own];
    match correction.delivery.take() {
        None => Ok(finding),
        Some(Delivery::Failed) => Ok(None),
        Some(Delivery::Solved(assessment, moved)) => match correction.model.take() {
            Some(model) => correction.conclude(model, *assessment, moved, task),
            None => Ok(None),
        },
    }
}

pub(crate) fn correct(
    mut report: ResMut<Report>,
    mut bodies: Bodies<'_, '_>,
    sites: Sites<'_, '_>,
) -> Outcome {
    let active: Vec<Entity> = bodies.iter().filter(|it| it.0.1).map(|it| it.0.0).collect();
    for body in active {
        let (_, (search, ..), mut solid, (_, convergence, _)) = bodies.get_mut(body)?;
        let Some(correction) = search.correction.as_ref().filter(|_| !solid.is_corrected()) else {
            continue;
        };
        let (phase, step, tolerance) = (search.phase, solid.clock.step(), convergence.tolerance());
        let is_sound = !matches!(phase, Phase::Smooth { .. }) || solid.is_sound()?;
        let is_due = match phase {
            Phase::Ramp => false,
            Phase::Relax => {
                search.relaxation.stalled || search.relaxation.error <= tolerance.max(NEAR)
            }
            Phase::Predict { since } => step > since,
            Phase::Smooth { until } => step >= until || !is_sound,
        };
        if !is_due && correction.delivery.is_none() {
            continue;
        }
        let finding = find((body, phase, is_sound), &mut bodies, &sites, &mut report)?;
        let (_, (search, mut errors, mut quantities), mut solid, (ramp, ..)) =
            bodies.get_mut(body)?;
        let search = search.into_inner();
        let Some(correction) = &mut search.correction else { continue };
        let can_relax = correction.may_relax() && !solid.has_rigid_parts();
        let is_joined = correction.cycles.is_joined;
        let has_failed = finding.is_none();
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
                errors.of_cracks = correction.model.as_ref().map_or(0.0, |it| it.crack_error());
                report.about(solid.name).note("guessed", 1.0);
            }
            None if can_relax && matches!(phase, Phase::Predict { .. }) => {
                search.phase = Phase::Ramp
            }
            None => give_up(search, &mut solid, &mut report)?,
        }
        solid.touching.is_solved = !search.phase.is_relaxation();
        if is_joined {
            wake_the_others(body, has_failed, &mut bodies)?;
        }
    }
    Ok(())
}

/// Lets the bodies that are joined to one take their deliveries soon. If it has failed, so have they.
fn wake_the_others(body: Entity, has_failed: bool, bodies: &mut Bodies<'_, '_>) -> Outcome {
    bodies.get_mut(body)?.3.1.couple();
    for (_, (mut search, ..), mut solid, (_, mut convergence, _)) in bodies.iter_mut() {
        let Some(correction) = search.correction.as_mut().filter(|it| it.cycles.is_joined) else {
            continue;
        };
        convergence.couple();
        if has_failed {
            correction.delivery = Some(Delivery::Failed);
        }
        if correction.delivery.is_some() {
            solid.clock.sync_within(1);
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
    if let Some(error) =
        solid.touching.unsupported.clone().filter(|_| solid.touching.interfaces.is_empty())
    {
        return Err(error);
    }
    solid.check_lattice_suffices()?;
    if !solid.touching.surroundings.fluids.is_empty() {
        return Err(Error::run(
            "no equilibrium was found under the PenetratingPressure, since the seal folds or is blown out",
            "lower the pressure, round the corners that the seal is pressed on, or take more load steps",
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
