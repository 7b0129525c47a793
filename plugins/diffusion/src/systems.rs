//! The systems that keep each diffusion in pace with its body.

use piola_runtime::prelude::*;
use piola_runtime::{BoundaryBit, Convergence, StaticRamp, Status};

use crate::course::{Course, check_constants, conditions};
use crate::law::Diffusion;

/// The most time steps in an interval of a motion: the coupling back lags by that much.
const INTERVAL: f64 = 32.0;
/// The time steps of a run that has nothing faster, which are enough for a smooth history.
const OWN_STEPS: f64 = 240.0;
/// A change by the coupling counts as this much of an error in a static run.
const COUPLING_WEIGHT: f64 = 0.2;
/// The rest need only be within this share of the last change before the next solve is worth it.
const FORCING: f64 = 0.03;

/// Marks a body in which nothing but diffusion takes time steps.
#[derive(Component)]
pub(crate) struct Alone;

pub(crate) fn begin(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut bodies: Query<(
        Entity,
        &Name,
        &mut Engine,
        &mut Clock,
        &mut Handover,
        Option<&mut StaticRamp>,
        (&Discretization, &Links, &Context),
    )>,
    laws: Attached<(Entity, &Diffusion)>,
    unowned: Query<&Diffusion, (Without<BelongsTo>, Without<Body>)>,
    boundaries: Query<(&Name, &BoundaryBit)>,
) -> Outcome {
    if let Some(law) = unowned.iter().next().filter(|_| bodies.count() > 1) {
        let message = format!("the scene has several bodies, and the {} belongs to none", law.name);
        return Err(Error::input(message, "let its plugin spawn it with BelongsTo").into());
    }
    for (body, name, mut engine, mut clock, mut handover, mut ramp, (mesh, links, context)) in
        &mut bodies
    {
        let (mut report, mut names) = (report.about(name), std::collections::BTreeSet::new());
        for (entity, law) in laws.of(body) {
            if clock.dt() == 0.0 {
                let step = clock.end().map_or(1.0, |end| end / OWN_STEPS);
                clock.set_time_step(step);
                report.note("time_step", step);
                commands.entity(body).insert(Alone);
            }
            if !names.insert(law.name) {
                let message = format!("two plugins add a diffusion named `{}`", law.name);
                return Err(Error::input(message, "rename one of them").into());
            }
            let initial =
                handover.take(law.name, 1, &mut engine).map_or(law.initial, |values| values[0]);
            handover.offer(law.name, vec![law.value()]);
            ramp.iter_mut().for_each(|ramp| ramp.add_share(law.blend));
            let conditions = conditions(law, mesh, &boundaries)?;
            let mut course = Course::new(law, initial, &conditions, (mesh, links), &mut engine);
            let is_fed = !law.source.is_zero() || law.fluxes.iter().any(|term| !term.1.is_zero());
            if context.is_static() && clock.slow_step().is_none() && is_fed && !course.is_anchored {
                let message = format!(
                    "the {} has no steady state, because no boundary sets its level",
                    law.name
                );
                let help = "prescribe it somewhere, or follow it in time with Static(until: …)";
                return Err(report.blame(Error::input(message, help).of_part("run")).into());
            }
            course.restart(&mut engine);
            check_constants(law, mesh, &mut engine).map_err(|error| report.blame(error))?;
            commands.entity(entity).insert(course);
        }
        engine.status()?;
    }
    Ok(())
}

pub(crate) fn keep(
    mut bodies: Query<(Entity, &mut Archive)>,
    mut all: Attached<(&Diffusion, &mut Course)>,
) {
    for (body, mut archive) in &mut bodies {
        for (law, mut course) in all.of_mut(body) {
            archive.keep(&format!("diffusion of {}", law.name), &mut course.state);
            if let Some(acceleration) = &mut course.acceleration {
                archive.keep(&format!("momentum of {}", law.name), &mut acceleration.count);
            }
        }
    }
}

/// Tells passes how far the body has come through the present interval.
pub(crate) fn blend(
    mut bodies: Query<(Entity, &mut Engine, &Clock, Option<&StaticRamp>), With<Active>>,
    all: Attached<(&Diffusion, &Course)>,
) {
    for (body, mut engine, clock, ramp) in &mut bodies {
        for (law, course) in all.of(body) {
            let [from, to] = course.state.interval;
            let elapsed = || if to > from { (clock.time() - from) / (to - from) } else { 1.0 };
            engine.set(law.blend, ramp.map_or_else(elapsed, |ramp| ramp.share(clock.time())));
        }
    }
}

pub(crate) fn collect(
    mut bodies: Query<(Entity, &mut Engine, &Discretization, &Clock), With<Active>>,
    all: Attached<(&Diffusion, &Course)>,
    mut boundaries: Attached<(&BoundaryBit, &mut Quantities)>,
) -> Outcome {
    for (body, mut engine, mesh, clock) in &mut bodies {
        for (law, course) in all.of(body) {
            let (Some((name, dimension)), operator) = (law.flow, &course.solver.operator) else {
                continue;
            };
            engine.set_time(course.state.interval[1], 0.0);
            engine.record_all(&operator.passes);
            operator.flows.iter().for_each(|flow| engine.record(flow.1));
            let flows = operator
                .flows
                .iter()
                .map(|&(bits, pass)| Ok((bits, engine.totals(pass)?[0].value)));
            let flows = flows.collect::<Result<Vec<_>>>()?;
            for (bit, mut quantities) in
                boundaries.of_mut(body).filter(|found| found.0.0 & course.conditioned != 0)
            {
                let sum: f64 =
                    flows.iter().filter(|flow| flow.0 & bit.0 != 0).map(|flow| flow.1).sum();
                quantities.set(Quantity::scalar(
                    name,
                    sum * mesh.face_area() / mesh.spacing(),
                    dimension,
                ));
            }
            engine.follow(clock);
        }
    }
    Ok(())
}

/// Solves a load step again with the state that the rest has reached.
pub(crate) fn revise(
    mut bodies: Query<(Entity, &mut Engine, &mut Convergence, &Clock, Has<Alone>), With<Active>>,
    mut all: Attached<(&Diffusion, &mut Course)>,
) -> Outcome {
    for (body, mut engine, mut convergence, clock, is_alone) in &mut bodies {
        let names: Vec<&str> = all.of(body).map(|found| found.0.name).collect();
        for (law, mut course) in all.of_mut(body) {
            let (rest, tolerance) = (convergence.error_without(&names), convergence.tolerance());
            let has_begun = course.state.load_step > 0 && !clock.rewound();
            if is_alone && names.len() == 1 {
                course.state.change = 0.0;
            } else if has_begun && rest <= tolerance.max(FORCING * course.state.change.min(1.0)) {
                course.solve(clock, &mut engine)?;
                let is_final = COUPLING_WEIGHT * course.state.change <= tolerance;
                course.state.revisions += u32::from(!is_final);
                course.acceleration.iter_mut().for_each(|it| it.push(is_final, &mut engine));
            }
            if course.state.revisions > law.most_solves {
                let message =
                    format!("the {} and the deformation keep changing each other", law.name);
                return Err(
                    Error::run(message, "take more load steps, or use Dynamic(until: …)").into()
                );
            }
            let is_known = has_begun || clock.is_at_load_step();
            convergence.report(
                law.name,
                if is_known { COUPLING_WEIGHT * course.state.change } else { 1.0 },
            );
        }
    }
    Ok(())
}

/// Books the releases of a load step that has converged.
pub(crate) fn close(
    mut bodies: Query<(Entity, &mut Engine, &Clock), With<Active>>,
    all: Attached<&Course>,
) {
    for (body, mut engine, _) in bodies.iter_mut().filter(|body| body.2.is_at_load_step()) {
        all.of(body).for_each(|course| engine.record(course.release[1]));
    }
}

/// The error of a load that is a number at the start and none at some time, which looks like a solve that fails.
fn bad_load(
    law: &Diffusion,
    time: f64,
    (body, mesh): (&Name, &Discretization),
    boundaries: &Query<(&Name, &BoundaryBit)>,
) -> Option<Error> {
    let fails = |load: Expr, x: [f64; 3]| {
        let symbols = [&inputs::position().0[..], &[inputs::time()]].concat();
        let at = |t: f64| {
            load.evaluate(|it| {
                symbols
                    .iter()
                    .position(|&own| own == Expr::symbol(it))
                    .map_or(0.0, |k| [x[0], x[1], x[2], t][k])
            })
        };
        !at(time).is_finite() && at(0.0).is_finite()
    };
    let on_boundary = |&(entity, load): &(Entity, Expr)| {
        let (name, bit) = boundaries.get(entity).ok()?;
        mesh.links_of(bit.0)
            .any(|link| fails(load, mesh.link(link).cut.point.into()))
            .then_some(name)
    };
    let inside =
        || mesh.lattice.nodes().any(|node| fails(law.source, mesh.lattice.position(node).into()));
    let name = law
        .fixed
        .iter()
        .chain(&law.fluxes)
        .find_map(on_boundary)
        .or_else(|| inside().then_some(body))?;
    let message = format!("its load on the {} is not a finite number at t = {time:.4e}", law.name);
    let help = "look for a division by zero, or a root or logarithm of a negative number";
    Some(Error::run(message, help).of_entity(name))
}

/// Starts the next interval when the present one is over.
pub(crate) fn open(
    report: Res<Report>,
    mut bodies: Query<
        (
            Entity,
            &mut Engine,
            &mut Clock,
            Option<&StaticRamp>,
            Has<Alone>,
            (&Name, &Discretization),
        ),
        With<Active>,
    >,
    mut all: Attached<(&Diffusion, &mut Course)>,
    boundaries: Query<(&Name, &BoundaryBit)>,
) -> Outcome {
    for (body, mut engine, mut clock, ramp, is_alone, own) in &mut bodies {
        let goes_on = report.status() == Status::Running && !clock.has_ended();
        for (law, mut course) in all.of_mut(body).filter(|_| goes_on) {
            let blame =
                |error: Error, time: f64| bad_load(law, time, own, &boundaries).unwrap_or(error);
            if clock.rewound() && clock.time() == 0.0 {
                course.restart(&mut engine);
            }
            let (time, end) = (clock.time(), course.state.interval[1]);
            match ramp {
                Some(ramp) if ramp.step() != course.state.load_step => {
                    course.state.load_step = ramp.step();
                    let factor = clock.load_step().map_or(1.0, |step| step.0);
                    let interval = clock.slow_step().unwrap_or([factor; 2]);
                    course
                        .open(interval, &clock, &mut engine)
                        .map_err(|it| blame(it, interval[1]))?;
                }
                Some(_) => {
                    let moved = clock.slow_step().filter(|&now| now != course.state.interval);
                    moved.map_or(Ok(()), |now| course.follow_substep(now, &clock, &mut engine))?;
                }
                None if clock.has_reached(end) => {
                    let most = if is_alone { 1.0 } else { INTERVAL };
                    let length =
                        clock.dt() * (course.state.stride / clock.dt()).clamp(most.min(4.0), most);
                    let interval = [end, time.max(end) + length];
                    course
                        .open(interval, &clock, &mut engine)
                        .map_err(|it| blame(it, interval[1]))?;
                    engine.record(course.release[1]);
                }
                _ => {}
            }
            match (is_alone, ramp) {
                (true, _) => clock.sync_within(1),
                (false, None) => clock.sync_at(course.state.interval[1]),
                _ => {}
            }
        }
    }
    Ok(())
}
