//! The rules that end a run.

use std::collections::BTreeMap;

use bevy_app::App;
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use piola_expr::{Dimension, Number};
use serde::Deserialize;

use crate::{
    Clock, Context, Error, Outcome, RegisterComponents, Report, Run, Setup, SetupSet, Sync, SyncSet,
};

/// The error that a static run may leave, relative to the displacement.
const DEFAULT_TOLERANCE: f64 = 2e-5;

/// Ends the run at a time. [`Run::Dynamic`] spawns one.
#[derive(Component, Clone, Copy, Debug)]
pub struct StopAt(pub f64);

/// Ends the run when everything in [`Settling`] is within this tolerance. [`Run::Static`] spawns one.
#[derive(Component, Clone, Copy, Debug)]
pub struct StopWhenSettled(pub f64);

/// Fails the run if it is not over after this many steps.
#[derive(Component, Clone, Debug, Deserialize)]
pub struct StepLimit(pub Number);

#[derive(Component)]
struct LastStep(u64);

/// How far each physics is from its steady state. Present in static runs.
#[derive(Resource, Clone, Debug)]
pub struct Settling {
    tolerance: f64,
    /// The estimated error, and whether more steps would be of no use.
    errors: BTreeMap<&'static str, (f64, bool)>,
}

impl Settling {
    /// The relative error at which the run stops.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// States the relative error that a physics has left.
    pub fn report(&mut self, physics: &'static str, error: f64) {
        self.errors.insert(physics, (error, false));
    }

    /// States an error that more steps will not reduce, and which may stand.
    pub fn accept(&mut self, physics: &'static str, error: f64) {
        self.errors.insert(physics, (error, true));
    }

    /// The largest error that is left.
    pub fn error(&self) -> f64 {
        self.errors.values().map(|entry| entry.0).fold(0.0, f64::max)
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.scene_component::<StepLimit>();
    app.add_systems(Setup, (spawn_rule, resolve_rules).chain().in_set(SetupSet::Resolve));
    app.add_systems(Setup, check_length.in_set(SetupSet::Audit));
    app.add_systems(Sync, apply_rules.in_set(SyncSet::Control));
}

fn spawn_rule(mut commands: Commands, context: Res<Context>, run: Res<Run>) -> Outcome {
    let reader = context.section("run");
    match &*run {
        Run::Dynamic { until } => {
            commands.spawn(StopAt(reader.positive("until", until, Dimension::TIME)?));
        }
        Run::Static { tolerance } => {
            let tolerance = tolerance.as_ref().map(|t| reader.within("tolerance", t, 1e-14..=0.1));
            let tolerance = tolerance.transpose()?.unwrap_or(DEFAULT_TOLERANCE);
            commands.spawn(StopWhenSettled(tolerance));
            commands.insert_resource(Settling { tolerance, errors: BTreeMap::new() });
        }
    }
    Ok(())
}

fn resolve_rules(
    mut commands: Commands,
    context: Res<Context>,
    mut clock: ResMut<Clock>,
    ends: Query<&StopAt>,
    limits: Query<(Entity, &Name, &StepLimit)>,
) -> Outcome {
    ends.iter().for_each(|end| clock.end_at(end.0));
    for (entity, name, limit) in &limits {
        let steps = context.reader::<StepLimit>(name).count("steps", &limit.0, 1..=1 << 53)?;
        commands.entity(entity).insert(LastStep(steps));
    }
    Ok(())
}

fn check_length(clock: Res<Clock>, context: Res<Context>) -> Outcome {
    const MOST_STEPS: u64 = 10_000_000_000;
    if clock.dt() <= 0.0 {
        return Err(Error::input("the body has nothing to simulate", "give it a material").into());
    }
    match clock.steps_left() {
        Some(steps) if steps > MOST_STEPS => Err(context.section("run").error(
            format!("this needs {:.1e} steps of {:.3e}, beyond the limit of 1e10", steps as f64, clock.dt()),
            "check the units of time, stiffness and density, or use Static() for a slow process",
        ).into()),
        _ => Ok(()),
    }
}

fn apply_rules(
    mut clock: ResMut<Clock>,
    mut report: ResMut<Report>,
    settling: Option<Res<Settling>>,
    settled_rules: Query<&StopWhenSettled>,
    limits: Query<(&Name, &LastStep)>,
) -> Outcome {
    let mut over = clock.steps_left() == Some(0);
    if let Some(end) = clock.end() {
        report.progress = clock.time() / end;
    }
    if let Some(settling) = settling {
        let within = |rule: &StopWhenSettled| {
            settling.errors.values().all(|&(error, stands)| stands || error <= rule.0)
        };
        over |= settled_rules.iter().any(within);
        // The error falls about exponentially.
        report.progress = (settling.error().ln() / settling.tolerance.ln()).clamp(0.0, 1.0);
    }
    if over && !clock.rewound() {
        report.finish();
        return Ok(());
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
    Ok(())
}
