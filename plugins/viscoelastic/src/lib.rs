//! A finite-strain Prony series over any material, as a plugin.
//!
//! This is Simo's model. Each term filters the history of the material's stress from its change of
//! shape. Over one interval that history enters the energy as a term that is linear in `C̄`, so the
//! engine gets the stress and its tangent as it does for any material.

mod branch;

use piola_core::Footprint;
use piola_core::prelude::*;
use piola_solid::{Deformation, Mechanics};
use serde::Deserialize;

use self::branch::Memory;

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

#[derive(Resource)]
struct Memories {
    /// Each with the number of its part, and its name between stages.
    all: Vec<(usize, String, Memory)>,
    /// The time over which the memories lag behind.
    interval: piola_core::Uniform,
    update: Vec<PassId>,
    forget: Vec<PassId>,
}

impl Plugin for ViscoelasticPlugin {
    fn build(&self, app: &mut App) {
        let (asked, present) = (|all: Query<&Prony>| !all.is_empty(), resource_exists::<Memories>);
        explain!(app: Prony);
        app.scene_component_on::<Prony, Part>();
        app.add_systems(
            Setup,
            (resolve.in_set(SetupSet::Resolve), declare.in_set(SetupSet::Declare)).run_if(asked),
        );
        app.add_systems(
            Setup,
            compose
                .after(SetupSet::Compose)
                .before(SetupSet::Compile)
                .run_if(present)
                .run_if(resource_exists::<Deformation>),
        );
        app.add_systems(Step, step.in_set(StepSet::Prepare).ambiguous_with_all().run_if(present));
        app.add_systems(Sync, close_load_step.in_set(SyncSet::Commit).run_if(present));
    }
}

fn resolve(
    context: Res<Context>,
    mut footprint: ResMut<Footprint>,
    all: Query<(&Name, &Prony)>,
) -> Outcome {
    for (name, series) in &all {
        footprint.add(
            2 * Memory::rows(series.terms(context.reader::<Prony>(name))?.len(), context.dim()),
        );
    }
    Ok(())
}

fn declare(
    mut commands: Commands,
    (mut engine, mut mechanics): (ResMut<Engine>, ResMut<Mechanics>),
    (context, parts, clock): (Res<Context>, Res<Parts>, Res<Clock>),
    mut handover: ResMut<Handover>,
    given: Query<(&Name, &Prony)>,
) -> Outcome {
    // A plain equilibrium is the relaxed one.
    if context.is_static() && clock.slow_step().is_none() {
        return Ok(());
    }
    let (interval, mut all) = (engine.uniform(0.0), Vec::new());
    for (k, (&part, series)) in
        parts.entities().iter().zip(parts.each(|entity| given.get(entity).ok())).enumerate()
    {
        let Some((name, series)) = series else { continue };
        let reader = context.reader::<Prony>(name);
        let material = mechanics.material(part, &parts).ok_or_else(|| {
            reader.error("there is no material to relax", "add one, such as NeoHookean(…)")
        })?;
        let mut memory = Memory::new(
            material,
            series.terms(reader)?,
            interval.expr(),
            context.dim(),
            &mut engine,
        );
        let name = format!("viscous memory of {name}");
        let rested = Deformation::earlier_gradient(&mut handover, &mut engine)
            .map(|gradient| memory.relaxed(gradient));
        if let Some(rows) = handover.take(&name, memory.start.len(), &mut engine).or(rested) {
            memory.start = rows
                .into_iter()
                .map(|row| parts.fractions()[k].select(context.bound(row), 0.0))
                .collect();
        }
        mechanics.add_energy_in(part, memory.potential());
        if !context.is_static() {
            mechanics.remember(memory.field, memory.start.clone());
        }
        all.push((k, name, memory));
    }
    commands.insert_resource(Memories { all, interval, update: Vec::new(), forget: Vec::new() });
    Ok(())
}

fn compose(
    (mut engine, mut solid, memories): (ResMut<Engine>, ResMut<Deformation>, ResMut<Memories>),
    (context, parts, mut handover): (Res<Context>, Res<Parts>, ResMut<Handover>),
) -> Outcome {
    if solid.period == 0 {
        return Err(Error::input(
            "viscoelasticity needs the projection",
            "leave `project_every` out of the Scheme",
        )
        .into());
    }
    let Memories { all, update, forget, .. } = memories.into_inner();
    for (part, name, memory) in all.iter() {
        let (next, fraction) =
            (memory.advanced(solid.gradient_in[*part]), parts.fractions()[*part]);
        let within = |value: Expr| fraction.select(context.bound(value), 0.0);
        solid.dissipated += fraction * within(next.dissipated);
        solid.hidden_energy += fraction * within(next.hidden_energy);
        let (pass, rows) = (
            || Pass::new("viscoelastic", Domain::NODES),
            next.rows.into_iter().map(within).collect::<Vec<_>>(),
        );
        handover.offer(name, rows.clone());
        update.push(engine.declare(pass().store(memory.field, &rows)));
        forget.push(engine.declare(pass().store(memory.field, &memory.start)));
    }
    engine.record_all(forget);
    Ok(())
}

fn step(
    mut engine: ResMut<Engine>,
    memories: Res<Memories>,
    (solid, clock): (Res<Deformation>, Res<Clock>),
) {
    match clock.slow_step() {
        Some([from, to]) => engine.set(memories.interval, to - from),
        None => {
            engine.set(memories.interval, clock.dt() * solid.period as f64);
            if solid.is_fresh(&clock) {
                engine.record_all(&memories.update);
            }
        }
    }
}

fn close_load_step(
    mut engine: ResMut<Engine>,
    memories: Res<Memories>,
    clock: Res<Clock>,
    report: Res<Report>,
) {
    if clock.rewound() && clock.time() == 0.0 {
        engine.record_all(&memories.forget);
    } else if clock.is_at_load_step() && report.status() == piola_core::Status::Running {
        engine.record_all(&memories.update);
        engine.set(memories.interval, 0.0);
    }
}
