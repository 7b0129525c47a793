//! The rules that end a run.

use bevy_app::App;
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use piola_expr::{Dimension, Number};
use serde::Deserialize;

use crate::{
    Active, AddToSetup, AddToStage, Body, Clock, Context, Convergence, Error, Explain, Outcome,
    Quantities, RegisterComponents, Report, Run, SetupSet, StaticRamp, Sync, SyncSet,
};

/// The error that a static run may leave, relative to the displacement.
const DEFAULT_TOLERANCE: f64 = 2e-5;

/// Ends the run at a time. [`Run::Dynamic`] spawns one.
#[derive(Component, Clone, Copy, Debug)]
pub struct StopAt(pub f64);

/// Ends the run when everything in each [`Convergence`] is within this tolerance. [`Run::Static`] spawns one.
#[derive(Component, Clone, Copy, Debug)]
pub struct StopWhenSettled(pub f64);

/// Fails the run if it is not over after this many steps of a body.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct StepLimit(pub Number);

/// Ends the run when a quantity passes a limit. A static run looks only at its converged load steps.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct StopWhen {
    /// A column such as `"grip.fx"`, or a whole quantity such as `"grip.force"` for its magnitude.
    pub quantity: String,
    /// Stop at this value or a larger one.
    #[serde(default)]
    pub above: Option<Number>,
    /// Stop at this value or a smaller one.
    #[serde(default)]
    pub below: Option<Number>,
}

impl StopWhen {
    /// Stops when a quantity has risen to a limit.
    pub fn above(quantity: impl Into<String>, limit: impl Into<Number>) -> StopWhen {
        StopWhen { quantity: quantity.into(), above: Some(limit.into()), below: None }
    }

    /// Stops when a quantity has fallen to a limit.
    pub fn below(quantity: impl Into<String>, limit: impl Into<Number>) -> StopWhen {
        StopWhen { quantity: quantity.into(), above: None, below: Some(limit.into()) }
    }
}

#[derive(Component)]
pub(crate) struct LastStep(u64);

pub(crate) fn plugin(app: &mut App) {
    crate::explain!(app: StepLimit, StopWhen);
    app.scene_component::<StepLimit>().scene_component::<StopWhen>();
    app.set_up(SetupSet::Resolve, (spawn_rule, resolve_rules).chain());
    app.set_up(SetupSet::Audit, check_length);
    let rules = (end_motion, end_load_step, limit_steps, watch_quantities);
    app.add_to(SyncSet::Control, "stop rules", rules.chain());
    app.configure_sets(Sync, SyncSet::Output.run_if(is_worth_writing));
}

fn is_worth_writing(bodies: Query<(&Clock, Option<&StaticRamp>), With<Active>>) -> bool {
    !bodies.iter().any(|(clock, ramp)| {
        clock.rewound() || (clock.is_at_load_step() && ramp.is_some_and(|it| it.is_substep(clock)))
    })
}

fn spawn_rule(
    mut commands: Commands,
    (context, run): (Res<Context>, Res<Run>),
    bodies: Query<Entity, With<Body>>,
) -> Outcome {
    let reader = context.section("run");
    match &*run {
        Run::Dynamic { until, .. } => {
            commands.spawn(StopAt(reader.positive("until", until, Dimension::TIME)?));
        }
        Run::Static { tolerance, .. } => {
            let tolerance = tolerance.as_ref().map(|t| reader.within("tolerance", t, 1e-14..=0.1));
            let tolerance = tolerance.transpose()?.unwrap_or(DEFAULT_TOLERANCE);
            commands.spawn(StopWhenSettled(tolerance));
            for body in &bodies {
                commands.entity(body).insert(Convergence::new(tolerance));
            }
        }
        _ => {}
    }
    Ok(())
}

fn resolve_rules(
    mut commands: Commands,
    context: Res<Context>,
    mut clocks: Query<&mut Clock>,
    ends: Query<&StopAt>,
    limits: Query<(Entity, &Name, &StepLimit)>,
) -> Outcome {
    for mut clock in &mut clocks {
        ends.iter().for_each(|end| clock.end_at(end.0));
    }
    for (entity, name, limit) in &limits {
        let steps = context.reader::<StepLimit>(name).count("steps", &limit.0, 1..=1 << 53)?;
        commands.entity(entity).insert(LastStep(steps));
    }
    Ok(())
}

fn check_length(bodies: Query<(&Name, &Clock, &Context)>) -> Outcome {
    const MOST_STEPS: u64 = 10_000_000_000;
    for (name, clock, context) in &bodies {
        if clock.dt() <= 0.0 {
            let help = "give it a material or a Conductivity";
            return Err(Error::input("the body has nothing to simulate", help)
                .of_entity(name)
                .into());
        }
        if let Some(steps) = clock.steps_left().filter(|&steps| steps > MOST_STEPS) {
            let (steps, dt) = (steps as f64, clock.dt());
            let message =
                format!("this needs {steps:.1e} steps of {dt:.3e}, beyond the limit of 1e10");
            let help = "check the units of time, stiffness and density, or use Static() for a slow process";
            return Err(context.section("run").error(message, help).into());
        }
    }
    Ok(())
}

/// A motion is over when every body has reached the end time.
fn end_motion(mut report: ResMut<Report>, mut clocks: Query<(&mut Clock, Has<Active>)>) {
    let mut progress = None;
    for (mut clock, is_active) in &mut clocks {
        let Some(end) = clock.end() else { return };
        if is_active && !clock.rewound() && clock.load_step().is_none_or(|step| step.1) {
            clock.reached = clock.load_factor_or_time();
        }
        progress = Some(f64::min(clock.time() / end, progress.unwrap_or(1.0)));
    }
    report.progress = progress.unwrap_or(report.progress);
    if clocks.iter().all(|(clock, _)| clock.has_ended()) {
        report.finish();
    }
}

/// A load step is over when every body has converged at it. Those that have waited then join this
/// sync. A body that has had to start again catches up on its own, and each takes its own substeps.
fn end_load_step(
    mut commands: Commands,
    mut report: ResMut<Report>,
    rules: Query<&StopWhenSettled>,
    mut bodies: Query<(Entity, &mut Clock, &mut Convergence, &mut StaticRamp, Has<Active>)>,
) {
    let Some(earliest) = bodies.iter().map(|body| body.3.step).min() else { return };
    let (mut progress, mut is_over) = (0.0, true);
    for (_, clock, mut convergence, ..) in bodies.iter_mut().filter(|body| body.4) {
        let is_within = rules.iter().any(|rule| convergence.is_within(rule.0));
        let stands = (is_within || clock.is_at_load_step()) && !clock.rewound();
        convergence.within_at = stands.then_some(clock.step());
    }
    let may_stop = |body: &(_, _, &Convergence, &StaticRamp, _)| {
        !body.2.is_coupled || body.2.within_at.is_some() || body.3.step > earliest
    };
    let have_all_converged = bodies.iter().all(|body| may_stop(&body));
    for (_, mut clock, mut convergence, mut ramp, is_active) in &mut bodies {
        let is_within = convergence.within_at == Some(clock.step());
        if is_active || (convergence.is_coupled && clock.slow.is_none() && !convergence.is_reached)
        {
            convergence.is_reached = is_within && (have_all_converged || !convergence.is_coupled);
        }
        if let Some([from, to]) = clock.slow.filter(|_| is_active && convergence.is_reached) {
            ramp.substeps.judge(to - from);
            if ramp.substeps.has_given_up() && ramp.substeps.error > 1.0 {
                report.warn(format!("the slow process changes too often within a load step, so {}; take more load steps", clock.doubt()));
            }
            if ramp.substeps.is_rejected || ramp.is_substep(&clock) {
                clock.load = Some((to, !ramp.substeps.is_rejected));
                convergence.is_reached = false;
            }
        }
        is_over &= convergence.is_reached || ramp.step > earliest;
        progress += ramp.progress(convergence.progress(), &clock);
    }
    report.progress = progress / bodies.count() as f64;
    for (body, mut clock, _, ramp, is_active) in bodies.iter_mut().filter(|_| is_over) {
        if ramp.step == earliest {
            clock.load = clock.load.map(|step| (step.0, true));
            clock.reached = clock.load_factor_or_time();
            if !is_active {
                commands.entity(body).insert(Active);
            }
            if ramp.is_last_step() {
                report.finish();
            }
        }
    }
}

fn limit_steps(
    report: Res<Report>,
    limits: Query<(&Name, &LastStep)>,
    mut clocks: Query<(&mut Clock, Option<&Convergence>), With<Active>>,
) -> Outcome {
    for (mut clock, convergence) in clocks.iter_mut().filter(|_| !report.is_done()) {
        let only_waits = !clock.is_at_load_step() && convergence.is_some_and(|it| it.is_reached);
        if clock.has_ended() || only_waits {
            continue;
        }
        for (name, &LastStep(last)) in &limits {
            if clock.step() >= last {
                let message =
                    format!("the run is not over after {last} steps, at t = {:.4e}", clock.time());
                return Err(Error::run(message, "raise the StepLimit").of_entity(name).into());
            }
            let left = last - clock.step();
            clock.sync_within(left);
        }
    }
    Ok(())
}

fn watch_quantities(
    (mut report, context): (ResMut<Report>, Res<Context>),
    mut clocks: Query<(&mut Clock, Option<&StaticRamp>), With<Active>>,
    rules: Query<(&Name, &StopWhen)>,
    entities: Query<(&Name, &Quantities)>,
) -> Outcome {
    /// The steps between two looks at a motion.
    const WATCH_EVERY: u64 = 8;
    for (name, rule) in &rules {
        let reader = context.reader::<StopWhen>(name);
        let found = Quantities::find(
            &rule.quantity,
            entities.iter().map(|(name, all)| (name.as_str(), all)),
        );
        let (value, dimension) = found.map_err(|error| reader.blame(error))?;
        let [above, below] = [&rule.above, &rule.below]
            .map(|limit| limit.as_ref().map(|limit| reader.constant(limit, dimension)).transpose());
        let (above, below) = (above?, below?);
        if above.or(below).is_none() {
            return Err(reader.error("there is no limit", "add `above: …` or `below: …`").into());
        }
        if context.is_static() && clocks.iter().any(|(clock, _)| clock.load_step().is_none()) {
            return Err(reader
                .error(
                    "this run has only one state to stop at",
                    "use Static(steps: …) or Dynamic(until: …)",
                )
                .into());
        }
        let passed =
            above.is_some_and(|limit| value >= limit) || below.is_some_and(|limit| value <= limit);
        let stands = |(clock, ramp): (&Clock, Option<&StaticRamp>)| {
            !ramp.is_some_and(|ramp| ramp.is_substep(clock))
                && clock.step() > 0
                && !clock.rewound()
                && clock.load_step().is_none_or(|step| step.1)
        };
        if passed && clocks.iter().all(stands) {
            tracing::info!(
                "{:?} stops the run, as {} is {value:.4e}",
                name.as_str(),
                rule.quantity
            );
            report.finish();
        } else if !context.is_static() {
            clocks.iter_mut().for_each(|(mut clock, _)| clock.sync_within(WATCH_EVERY));
        }
    }
    Ok(())
}
