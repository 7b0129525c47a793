//! The intervals over which a diffusion is solved, and how they keep pace with the rest of the run.
//!
//! An interval is solved ahead, and others see the value move from its start to its end. In a motion
//! the coupling back therefore lags by one interval. A static run solves the interval again whenever
//! the rest has nearly settled, until nothing changes.

use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use piola_expr::Expr;

use super::Diffusion;
use super::operator::Conditions;
use super::solver::Solver;
use crate::{
    BoundaryBit, Clock, Context, Discretization, Domain, Engine, Error, Links, Outcome, Pass,
    PassId, Quantities, Quantity, Report, Result, Settling, StaticRamp, Uniform,
};

/// The most time steps in an interval of a motion, and those in a whole run that has nothing faster.
const INTERVAL: f64 = 32.0;
const OWN_STEPS: f64 = 240.0;
/// The first-order error of a step, relative to the value. The true error is far smaller.
const STEP_TOLERANCE: f64 = 1e-3;
/// A step is at least this share of its interval.
const SHORTEST_STEP: f64 = 1e-5;
/// A change by the coupling counts as this much of an error in a static run.
const COUPLING_WEIGHT: f64 = 0.2;
const MOST_REVISIONS: u32 = 60;

#[derive(Component)]
pub(super) struct Course {
    solver: Solver,
    seed: PassId,
    /// Makes the end of an interval the start of the next.
    shift: PassId,
    /// Finds the source from the releases, over a time whose inverse is the uniform; and books them.
    release: [PassId; 2],
    frequency: Uniform,
    /// Whether there is any steady state to find.
    is_anchored: bool,
    /// The boundaries that have a condition.
    conditioned: u64,
    state: State,
}

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
struct State {
    interval: [f64; 2],
    /// The ends of the interval's steps, so that solving it again takes the same ones.
    plan: Vec<f64>,
    /// The length to try next, and the largest norm of the value so far.
    stride: f64,
    size: f64,
    load_step: u64,
    /// The relative change by the last solve of this load step, and how many there have been.
    change: f64,
    revisions: u32,
}

fn conditions(
    law: &Diffusion,
    mesh: &Discretization,
    boundaries: &Query<(&Name, &BoundaryBit)>,
) -> Result<Conditions> {
    let find = |entity: Entity| {
        boundaries.get(entity).map_err(|_| {
            Error::input(
                format!("the {} has a condition on an entity that is no Boundary", law.name),
                "correct the plugin",
            )
        })
    };
    let bits = |terms: &[(Entity, Expr)]| {
        terms
            .iter()
            .map(|&(entity, term)| Ok((find(entity)?.1.0, term)))
            .collect::<Result<Vec<_>>>()
    };
    let (fixed, fluxes) = (bits(&law.fixed)?, bits(&law.fluxes)?);
    for group in &mesh.groups {
        let mut here = (0..fixed.len()).filter(|&k| fixed[k].0 & group.boundaries != 0);
        let first = here.next().unwrap_or(0);
        if let Some(other) = here.find(|&k| fixed[k].1 != fixed[first].1) {
            let (place, name) = (
                mesh.describe(mesh.link(group.range.start).cut.point),
                find(law.fixed[first].0)?.0.as_str(),
            );
            let message = format!(
                "the {} at {place} is prescribed in two ways, here and by {name:?}",
                law.name
            );
            return Err(Error::input(message, "keep one condition on each part of the surface")
                .of_entity(find(law.fixed[other].0)?.0));
        }
    }
    Ok(Conditions { fixed, fluxes })
}

impl Course {
    fn new(
        law: &Diffusion,
        initial: Expr,
        conditions: &Conditions,
        body: (&Discretization, &Links),
        engine: &mut Engine,
    ) -> Course {
        let pass = || Pass::new("diffuse", Domain::NODES);
        let (count, frequency) = (law.releases.len(), engine.uniform(0.0));
        let [released, booked] = [("released", count.min(1)), ("booked", count)]
            .map(|(name, rows)| engine.field(&format!("diffusion {name}"), Domain::NODES, rows));
        let amount: Expr = law
            .releases
            .iter()
            .zip(booked.rows())
            .map(|(&[weight, state], before)| weight * (state - before))
            .sum();
        let states: Vec<Expr> = law.releases.iter().map(|release| release[1]).collect();
        let release = [
            pass().store(released, &[amount * frequency.expr()][..count.min(1)]),
            pass().store(booked, &states),
        ];
        let start = [initial - law.typical];
        let responds = |term: Expr| !law.slope_of(term).is_zero();
        Course {
            solver: Solver::new(law, conditions, released.rows().into_iter().sum(), body, engine),
            seed: engine.declare(pass().store(law.ends[0], &start).store(law.ends[1], &start)),
            shift: engine.declare(pass().store(law.ends[0], &law.ends[1].rows())),
            release: release.map(|pass| engine.declare(pass)),
            frequency,
            is_anchored: !law.fixed.is_empty()
                || responds(law.source)
                || law.fluxes.iter().any(|term| responds(term.1)),
            conditioned: conditions
                .fixed
                .iter()
                .chain(&conditions.fluxes)
                .fold(0, |all, term| all | term.0),
            state: State::default(),
        }
    }

    fn restart(&mut self, engine: &mut Engine) {
        engine.record_all(&[self.seed, self.release[1], self.solver.load[0]]);
        self.state = State::default();
    }

    fn integrate(&mut self, engine: &mut Engine) -> Result {
        let State { interval: [from, to], plan, stride, size, .. } = &mut self.state;
        engine.set(self.frequency, 1.0 / (*to - *from));
        engine.record_all(&[self.release[0], self.solver.load[0]]);
        let (mut time, mut done) = (*from, 0);
        while time < *to {
            if done == plan.len() {
                let steps = if *stride > 0.0 { ((*to - time) / *stride).ceil() } else { 1.0 };
                plan.push(if steps > 1.0 { time + (*to - time) / steps } else { *to });
            }
            let (length, [error, norm]) =
                (plan[done] - time, self.solver.step([time, plan[done]], engine)?);
            let slack = (STEP_TOLERANCE * size.max(norm) / error.max(f64::MIN_POSITIVE)).sqrt();
            if slack < 0.5 && error > 0.0 && length > SHORTEST_STEP * (*to - *from) {
                self.solver.reject(engine);
                plan[done] = time + 0.25 * length;
                plan.truncate(done + 1);
            } else {
                (time, done, *size) = (plan[done], done + 1, size.max(norm));
                *stride = length * if error > 0.0 { slack.clamp(0.7, 2.5) } else { 2.5 };
            }
        }
        Ok(())
    }

    /// Finds the end of the present interval, and notes how much that has changed it.
    fn solve(&mut self, clock: &Clock, engine: &mut Engine) -> Result {
        let [from, to] = self.state.interval;
        engine.record(self.solver.load[1]);
        if clock.end().is_some() || clock.slow_step().is_some() {
            if to > from {
                self.integrate(engine)?
            }
        } else if self.is_anchored {
            self.solver.settle(to, engine)?;
        }
        let sums = engine.measure(self.solver.keep)?;
        self.state.size = self.state.size.max(sums[1].sqrt());
        self.state.change = sums[0].sqrt() / self.state.size.max(f64::MIN_POSITIVE);
        engine.follow(clock);
        Ok(())
    }

    fn open(&mut self, interval: [f64; 2], clock: &Clock, engine: &mut Engine) -> Result {
        engine.record(self.shift);
        (self.state.interval, self.state.plan, self.state.revisions) = (interval, Vec::new(), 0);
        self.solve(clock, engine)
    }
}

fn check_constants(law: &Diffusion, mesh: &Discretization, engine: &mut Engine) -> Result {
    let least =
        (0..mesh.dim()).fold(law.capacity, |least, axis| law.conductivity[axis][axis].min(least));
    let pass = engine.declare(
        Pass::new("diffuse", Domain::NODES).max(Expr::zero().less(least).select(0.0, 1.0)),
    );
    engine.record(pass);
    match engine.totals(pass)?[0] {
        found if found.value > 0.0 => {
            let message = format!(
                "the {} has no positive conductivity or capacity at {}",
                law.name,
                mesh.describe(mesh.lattice.position(found.element))
            );
            Err(Error::input(message, "make both positive everywhere"))
        }
        _ => Ok(()),
    }
}

pub(super) fn begin(
    mut commands: Commands,
    (mut engine, mut clock, mut report): (ResMut<Engine>, ResMut<Clock>, ResMut<Report>),
    (mesh, links, context): (Res<Discretization>, Res<Links>, Res<Context>),
    mut handover: ResMut<crate::Handover>,
    laws: Query<(Entity, &Diffusion)>,
    boundaries: Query<(&Name, &BoundaryBit)>,
) -> Outcome {
    if clock.dt() == 0.0 {
        let step = clock.end().map_or(1.0, |end| end / OWN_STEPS);
        clock.set_time_step(step);
        report.note("time_step", step);
        commands.insert_resource(Alone);
    }
    let mut names = std::collections::BTreeSet::new();
    for (entity, law) in &laws {
        if !names.insert(law.name) {
            return Err(Error::input(
                format!("two plugins add a diffusion named `{}`", law.name),
                "rename one of them",
            )
            .into());
        }
        let initial =
            handover.take(law.name, 1, &mut engine).map_or(law.initial, |values| values[0]);
        handover.offer(law.name, vec![law.value()]);
        let mut course = Course::new(
            law,
            initial,
            &conditions(law, &mesh, &boundaries)?,
            (&mesh, &links),
            &mut engine,
        );
        let is_fed = !law.source.is_zero() || law.fluxes.iter().any(|term| !term.1.is_zero());
        if context.is_static() && clock.slow_step().is_none() && is_fed && !course.is_anchored {
            let message =
                format!("the {} has no steady state, because no boundary sets its level", law.name);
            return Err(Error::input(
                message,
                "prescribe it somewhere, or follow it in time with Static(until: …)",
            )
            .of_part("run")
            .into());
        }
        course.restart(&mut engine);
        check_constants(law, &mesh, &mut engine)?;
        commands.entity(entity).insert(course);
    }
    Ok(engine.status()?)
}

pub(super) fn keep(mut archive: ResMut<crate::Archive>, mut all: Query<(&Diffusion, &mut Course)>) {
    all.iter_mut().for_each(|(law, mut course)| {
        archive.keep(&format!("diffusion of {}", law.name), &mut course.state)
    });
}

/// Marks a run in which nothing but diffusion takes time steps.
#[derive(Resource)]
pub(super) struct Alone;

pub(super) fn blend(
    mut engine: ResMut<Engine>,
    clock: Res<Clock>,
    ramp: Option<Res<StaticRamp>>,
    all: Query<(&Diffusion, &Course)>,
) {
    for (law, Course { state: State { interval: [from, to], .. }, .. }) in &all {
        let elapsed = || if to > from { (clock.time() - from) / (to - from) } else { 1.0 };
        engine.set(law.blend, ramp.as_ref().map_or_else(elapsed, |ramp| ramp.share(clock.time())));
    }
}

pub(super) fn collect(
    mut engine: ResMut<Engine>,
    (mesh, clock): (Res<Discretization>, Res<Clock>),
    all: Query<(&Diffusion, &Course)>,
    mut boundaries: Query<(&BoundaryBit, &mut Quantities)>,
) -> Outcome {
    for (law, course) in &all {
        let (Some((name, dimension)), operator) = (law.flow, &course.solver.operator) else {
            continue;
        };
        engine.set_time(course.state.interval[1], 0.0);
        engine.record_all(&operator.passes);
        operator.flows.iter().for_each(|flow| engine.record(flow.1));
        let flows = operator
            .flows
            .iter()
            .map(|&(bits, pass)| Ok((bits, engine.totals(pass)?[0].value)))
            .collect::<Result<Vec<_>>>()?;
        for (bit, mut quantities) in
            boundaries.iter_mut().filter(|found| found.0.0 & course.conditioned != 0)
        {
            let sum: f64 = flows.iter().filter(|flow| flow.0 & bit.0 != 0).map(|flow| flow.1).sum();
            quantities.set(Quantity::scalar(
                name,
                sum * mesh.face_area() / mesh.spacing(),
                dimension,
            ));
        }
        engine.follow(&clock);
    }
    Ok(())
}

/// Solves a load step again with the state that the rest has reached.
pub(super) fn revise(
    mut engine: ResMut<Engine>,
    (clock, alone): (Res<Clock>, Option<Res<Alone>>),
    settling: Option<ResMut<Settling>>,
    mut all: Query<(&Diffusion, &mut Course)>,
) -> Outcome {
    let Some(mut settling) = settling else { return Ok(()) };
    let names: Vec<&str> = all.iter().map(|found| found.0.name).collect();
    for (law, mut course) in &mut all {
        let (rest, has_begun) =
            (settling.error_without(&names), course.state.load_step > 0 && !clock.rewound());
        if alone.is_some() && names.len() == 1 {
            course.state.change = 0.0;
        } else if has_begun && rest <= settling.tolerance().max(0.03 * course.state.change.min(1.0))
        {
            course.solve(&clock, &mut engine)?;
            course.state.revisions +=
                u32::from(COUPLING_WEIGHT * course.state.change > settling.tolerance());
        }
        if course.state.revisions > MOST_REVISIONS {
            let message = format!("the {} and the deformation keep changing each other", law.name);
            return Err(
                Error::run(message, "take more load steps, or use Dynamic(until: …)").into()
            );
        }
        let is_unloaded = clock.is_at_load_step();
        settling.report(
            law.name,
            if has_begun || is_unloaded { COUPLING_WEIGHT * course.state.change } else { 1.0 },
        );
    }
    Ok(())
}

/// Books the releases of a load step that has settled.
pub(super) fn close(mut engine: ResMut<Engine>, clock: Res<Clock>, all: Query<&Course>) {
    all.iter()
        .filter(|_| clock.is_at_load_step())
        .for_each(|course| engine.record(course.release[1]));
}

/// Starts the next interval when the present one is over.
pub(super) fn open(
    (mut engine, mut clock): (ResMut<Engine>, ResMut<Clock>),
    (report, ramp, alone): (Res<Report>, Option<Res<StaticRamp>>, Option<Res<Alone>>),
    mut all: Query<&mut Course>,
) -> Outcome {
    for mut course in all.iter_mut().filter(|_| report.status() == crate::Status::Running) {
        if clock.rewound() && clock.time() == 0.0 {
            course.restart(&mut engine);
        }
        let (time, end) = (clock.time(), course.state.interval[1]);
        match &ramp {
            Some(ramp) if ramp.step != course.state.load_step => {
                course.state.load_step = ramp.step;
                let mark = clock.load_step().map_or(1.0, |step| step.0);
                course.open(clock.slow_step().unwrap_or([mark; 2]), &clock, &mut engine)?;
            }
            None if clock.has_reached(end) => {
                let most = if alone.is_some() { 1.0 } else { INTERVAL };
                let length =
                    clock.dt() * (course.state.stride / clock.dt()).clamp(most.min(4.0), most);
                course.open([end, time.max(end) + length], &clock, &mut engine)?;
                engine.record(course.release[1]);
            }
            _ => {}
        }
        match (&alone, &ramp) {
            (Some(_), _) => clock.sync_within(1),
            (None, None) => clock.sync_at(course.state.interval[1]),
            _ => {}
        }
    }
    Ok(())
}
