//! A finite-strain Prony series over any material, as a plugin.
//!
//! This is Simo's model. Each term filters the history of the material's stress from its change of
//! shape. Over one interval that history enters the energy as a term that is linear in `C̄`, so the
//! engine gets the stress and its tangent as it does for any material.

mod history;
mod step_error;

use piola_core::Footprint;
use piola_core::prelude::*;
use piola_solid::{Deformation, Mechanics, TermProperties};
use serde::Deserialize;

use self::history::InternalVariables;
use self::step_error::StepError;

const MOST_TERMS: usize = 8;

/// Makes a body or a region viscoelastic. Its material is the relaxed one, and after a sudden change
/// of shape its stress is that times `1 + Σ weight exp(-t / time)`.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Prony {
    /// The modulus of each term over the relaxed one.
    pub weights: Vec<Number>,
    /// The relaxation time of each term.
    pub times: Vec<Number>,
}

impl Prony {
    /// The series with these weights and relaxation times.
    pub fn new<const N: usize>(weights: [f64; N], times: [f64; N]) -> Prony {
        Prony { weights: Number::list(weights), times: Number::list(times) }
    }

    fn terms(&self, reader: Reader<'_>) -> Result<Vec<[Expr; 2]>> {
        if self.weights.len() != self.times.len() || !(1..=MOST_TERMS).contains(&self.times.len()) {
            return Err(reader.error(
                format!("the lists do not make one to {MOST_TERMS} terms"),
                "give one time for each weight",
            ));
        }
        let term = |(weight, time)| {
            Ok([
                reader.positive_property("weights", weight, Dimension::NONE)?,
                reader.positive_property("times", time, Dimension::TIME)?,
            ])
        };
        self.weights.iter().zip(&self.times).map(term).collect()
    }
}

/// Relaxes the parts that have a [`Prony`] series.
#[derive(Clone, Copy, Debug, Default)]
pub struct ViscoelasticPlugin;

#[derive(Component)]
struct Relaxation {
    /// Each with the number of its part, and its name between stages.
    all: Vec<(usize, String, InternalVariables)>,
    /// The time over which the variables lag behind.
    interval: piola_core::Uniform,
    update: Vec<PassId>,
    forget: Vec<PassId>,
}

impl Plugin for ViscoelasticPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: Prony);
        app.scene_component_on::<Prony, Part>();
        app.add_to(SetupSet::Resolve, "viscoelastic", resolve).add_to(
            SetupSet::Declare,
            "viscoelastic",
            declare,
        );
        app.add_to(SetupSet::Compose, "viscoelastic", compose);
        app.add_to(StepSet::Prepare, "viscoelastic", step);
        app.add_to(SyncSet::Collect, "viscoelastic", step_error::estimate);
        app.add_to(SyncSet::Commit, "viscoelastic", (close_load_step, step_error::commit).chain());
        app.add_to(CheckpointSet::Keep, "viscoelastic", step_error::keep);
    }
}

fn resolve(
    mut bodies: Query<(Entity, &Context, &mut Footprint)>,
    all: Attached<(&Name, &Prony)>,
) -> Outcome {
    for (body, context, mut footprint) in &mut bodies {
        for (name, series) in all.of(body) {
            footprint.add(
                2 * InternalVariables::rows(
                    series.terms(context.reader::<Prony>(name))?.len(),
                    context.dim(),
                ),
            );
        }
    }
    Ok(())
}

fn declare(
    mut commands: Commands,
    mut bodies: Query<(
        Entity,
        &mut Engine,
        &mut Mechanics,
        &mut Handover,
        (&Context, &Parts, &Clock),
    )>,
    given: Attached<(&Name, &Prony)>,
) -> Outcome {
    for (body, mut engine, mut mechanics, mut handover, (context, parts, clock)) in &mut bodies {
        if given.of(body).next().is_none() {
            continue;
        }
        // A plain equilibrium is the relaxed one.
        let is_relaxed = context.is_static() && clock.slow_step().is_none();
        let (interval, mut all) = ((!is_relaxed).then(|| engine.uniform(0.0)), Vec::new());
        for (k, (&part, series)) in
            parts.entities().iter().zip(parts.each(|entity| given.get(entity))).enumerate()
        {
            let Some((name, series)) = series else { continue };
            let reader = context.reader::<Prony>(name);
            let material = mechanics.material(part, parts).ok_or_else(|| {
                reader.error("there is no material to relax", "add one, such as NeoHookean(…)")
            })?;
            let terms = series.terms(reader)?;
            let Some(interval) = interval else {
                mechanics.add_vibration_in(part, |frequency| {
                    history::vibration(material, &terms, frequency)
                });
                continue;
            };
            let mut variables =
                InternalVariables::new(material, terms, interval.expr(), context, &mut engine);
            let name = format!("viscous memory of {name}");
            let rested = Deformation::earlier_gradient(&mut handover, &mut engine)
                .map(|gradient| variables.relaxed(gradient));
            if let Some(rows) = handover.take(&name, variables.start.len(), &mut engine).or(rested)
            {
                variables.start = rows
                    .into_iter()
                    .map(|row| parts.fractions()[k].select(context.bound(row), 0.0))
                    .collect();
            }
            mechanics.add_energy_in(part, variables.potential());
            match context.is_static() {
                true => mechanics.declare(TermProperties::INCREMENTAL),
                false => mechanics.add_internal_variable(variables.field, variables.start.clone()),
            }
            all.push((k, name, variables));
        }
        let Some(interval) = interval else { continue };
        commands.entity(body).insert(Relaxation {
            all,
            interval,
            update: Vec::new(),
            forget: Vec::new(),
        });
    }
    Ok(())
}

fn compose(
    mut commands: Commands,
    mut bodies: Query<(
        Entity,
        &mut Engine,
        &mut Deformation,
        &mut Relaxation,
        &mut Handover,
        &Context,
        &Parts,
    )>,
) -> Outcome {
    for (body, mut engine, mut solid, relaxation, mut handover, context, parts) in &mut bodies {
        if solid.period == 0 {
            return Err(Error::input(
                "viscoelasticity needs the projection",
                "leave `project_every` out of the Scheme",
            )
            .into());
        }
        let Relaxation { all, update, forget, .. } = relaxation.into_inner();
        let mut error = [Expr::zero(); 2];
        for (part, name, variables) in all.iter() {
            let (next, fraction) =
                (variables.advanced(solid.gradient_in[*part]), parts.fractions()[*part]);
            let within = |value: Expr| fraction.select(context.bound(value), 0.0);
            solid.dissipated += fraction * within(next.dissipated);
            solid.hidden_energy += fraction * within(next.hidden_energy);
            error = [0, 1].map(|k| error[k] + fraction * within(next.error[k] / solid.stiffness));
            let (pass, rows) = (
                || Pass::new("viscoelastic", Domain::NODES),
                next.rows.into_iter().map(within).collect::<Vec<_>>(),
            );
            handover.offer(name, rows.clone());
            let mut passes =
                [&rows, &variables.start].map(|rows| pass().store(variables.field, rows));
            if let Some((field, rates)) = &variables.rates {
                let ([renew, clear], rates) =
                    (passes, rates.iter().map(|&rate| within(rate)).collect::<Vec<_>>());
                passes = [
                    renew.store(*field, &rates),
                    clear.store(*field, &vec![Expr::zero(); rates.len()]),
                ];
            }
            let [renew, clear] = passes.map(|pass| engine.declare(pass));
            update.push(renew);
            forget.push(clear);
        }
        engine.record_all(forget);
        if context.is_static() {
            let stress = solid.stress * (1.0 / solid.stiffness);
            commands.entity(body).insert(StepError::new(error, stress, &mut engine));
        }
    }
    Ok(())
}

fn step(mut bodies: Query<(&mut Engine, &Relaxation, &Deformation, &Clock), With<Active>>) {
    for (mut engine, relaxation, solid, clock) in &mut bodies {
        match clock.slow_step() {
            Some([from, to]) => engine.set(relaxation.interval, to - from),
            None => {
                engine.set(relaxation.interval, clock.dt() * solid.period as f64);
                if solid.is_fresh(clock) {
                    engine.record_all(&relaxation.update);
                }
            }
        }
    }
}

fn close_load_step(
    report: Res<Report>,
    mut bodies: Query<(&mut Engine, &Relaxation, &Clock), With<Active>>,
) {
    for (mut engine, relaxation, clock) in &mut bodies {
        if clock.rewound() && clock.time() == 0.0 {
            engine.record_all(&relaxation.forget);
        } else if clock.is_at_load_step() && report.status() == piola_core::Status::Running {
            engine.record_all(&relaxation.update);
            engine.set(relaxation.interval, 0.0);
        }
    }
}
