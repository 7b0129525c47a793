//! The rules that end a run.

use std::collections::BTreeMap;

use bevy_app::App;
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use piola_expr::{Dimension, Number};
use serde::Deserialize;

use crate::{
    Clock, Context, Error, Explain, Outcome, Quantities, RegisterComponents, Report, Run, Setup,
    SetupSet, StaticRamp, Sync, SyncSet,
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
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct StepLimit(pub Number);

/// Ends the run when a quantity passes a limit. A static run looks only at its settled load steps.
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

/// How far each physics is from its steady state. Present in static runs.
#[derive(Resource, Clone, Debug)]
pub struct Settling {
    tolerance: f64,
    /// The estimated error, and whether more steps would be of no use.
    pub(crate) errors: BTreeMap<String, (f64, bool)>,
}

impl Settling {
    /// The relative error at which the run stops.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// States the relative error that a physics has left.
    pub fn report(&mut self, physics: &str, error: f64) {
        self.errors.insert(physics.into(), (error, false));
    }

    /// States an error that more steps will not reduce, and which may stand.
    pub fn accept(&mut self, physics: &str, error: f64) {
        self.errors.insert(physics.into(), (error, true));
    }

    pub(crate) fn unsettle(&mut self) {
        self.errors.values_mut().for_each(|entry| *entry = (1.0, false));
    }

    /// The largest error of the other physics that more steps can reduce.
    pub(crate) fn error_without(&self, physics: &[&str]) -> f64 {
        let others = self
            .errors
            .iter()
            .filter(|(name, entry)| !physics.contains(&name.as_str()) && !entry.1);
        others.map(|(_, entry)| entry.0).fold(0.0, f64::max)
    }

    /// The largest error that is left.
    pub fn error(&self) -> f64 {
        self.errors.values().map(|entry| entry.0).fold(0.0, f64::max)
    }
}

pub(crate) fn plugin(app: &mut App) {
    crate::explain!(app: StepLimit, StopWhen);
    app.scene_component::<StepLimit>().scene_component::<StopWhen>();
    app.add_systems(Setup, (spawn_rule, resolve_rules).chain().in_set(SetupSet::Resolve));
    app.add_systems(Setup, check_length.in_set(SetupSet::Audit));
    app.add_systems(Sync, (apply_rules, watch_quantities).chain().in_set(SyncSet::Control));
}

fn spawn_rule(mut commands: Commands, context: Res<Context>, run: Res<Run>) -> Outcome {
    let reader = context.section("run");
    match &*run {
        Run::Dynamic { until } => {
            commands.spawn(StopAt(reader.positive("until", until, Dimension::TIME)?));
        }
        Run::Static { tolerance, .. } => {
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
        return Err(Error::input(
            "the body has nothing to simulate",
            "give it a material or a Conductivity",
        )
        .into());
    }
    match clock.steps_left() {
        Some(steps) if steps > MOST_STEPS => Err(context.section("run").error(
            format!("this needs {:.1e} steps of {:.3e}, beyond the limit of 1e10", steps as f64, clock.dt()),
            "check the units of time, stiffness and density, or use Static() for a slow process",
        ).into()),
        _ => Ok(()),
    }
}

pub(crate) fn apply_rules(
    mut clock: ResMut<Clock>,
    mut report: ResMut<Report>,
    (settling, ramp): (Option<Res<Settling>>, Option<Res<StaticRamp>>),
    settled_rules: Query<&StopWhenSettled>,
    limits: Query<(&Name, &LastStep)>,
) -> Outcome {
    let mut over = clock.steps_left() == Some(0);
    if let Some(end) = clock.end() {
        report.progress = clock.time() / end;
    }
    if let Some((settling, ramp)) = settling.zip(ramp) {
        let within = |rule: &StopWhenSettled| {
            settling.errors.values().all(|&(error, stands)| stands || error <= rule.0)
        };
        if settled_rules.iter().any(within) && !clock.rewound() {
            clock.load = clock.load.map(|step| (step.0, true));
            over |= ramp.is_last_step();
        }
        // The error falls about exponentially.
        report.progress =
            ramp.progress((settling.error().ln() / settling.tolerance.ln()).clamp(0.0, 1.0));
    }
    if !clock.rewound() && clock.load_step().map_or(over || clock.end().is_some(), |step| step.1) {
        clock.reached = clock.mark();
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

fn watch_quantities(
    (mut clock, mut report): (ResMut<Clock>, ResMut<Report>),
    context: Res<Context>,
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
        if context.is_static() && clock.load_step().is_none() {
            return Err(reader
                .error(
                    "this run has only one state to stop at",
                    "use Static(steps: …) or Dynamic(until: …)",
                )
                .into());
        }
        let passed =
            above.is_some_and(|limit| value >= limit) || below.is_some_and(|limit| value <= limit);
        if passed
            && clock.step() > 0
            && !clock.rewound()
            && clock.load_step().is_none_or(|step| step.1)
        {
            tracing::info!(
                "{:?} stops the run, as {} is {value:.4e}",
                name.as_str(),
                rule.quantity
            );
            report.finish();
        } else if !context.is_static() {
            clock.sync_within(WATCH_EVERY);
        }
    }
    Ok(())
}
