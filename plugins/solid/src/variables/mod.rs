//! The internal variables of the nodes: their fields, and when those are committed.

mod step_error;

use piola_core::prelude::*;
use piola_core::{BoundaryBit, Status, Uniform};

use self::step_error::StepError;
use crate::deformation::Deformation;
use crate::mechanics::Mechanics;
use crate::model::Model;
use crate::symbols::{SYMBOLS, evaluated};

/// Some variables of one part.
#[derive(Clone, Debug)]
struct Store {
    part: usize,
    /// Its name between the stages of a script.
    name: String,
    field: Field,
    /// The place of the first among those of the part.
    first: usize,
    start: Vec<Expr>,
}

#[derive(Component, Clone, Debug, Default)]
pub(crate) struct Variables {
    stores: Vec<Store>,
    interval: Option<Uniform>,
    /// Commits them all.
    pub commit: Vec<PassId>,
    forget: Vec<PassId>,
    /// Where they are committed within a load step: what keeps those of its start, and what goes back to them.
    keep: Vec<PassId>,
    pub restore: Vec<PassId>,
}

pub(crate) fn plugin(app: &mut App) {
    app.add_to(StepSet::Prepare, "internal variables", step);
    app.add_to(SyncSet::Collect, "internal variables", step_error::estimate);
    app.add_to(
        SyncSet::Commit,
        "internal variables",
        (close_load_step, step_error::commit).chain(),
    );
    app.add_to(CheckpointSet::Keep, "internal variables", step_error::keep);
}

/// Gives the variables their fields, before the solid is composed.
pub(crate) fn allocate(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &mut Mechanics, &mut Handover, &Context, &Parts)>,
    boundaries: Query<(&BoundaryBit, &LoadFactor)>,
) -> Outcome {
    for (body, mut engine, mechanics, mut handover, context, parts) in &mut bodies {
        let (mechanics, mut stores) = (mechanics.into_inner(), Vec::new());
        for (boundary, bit, pressure) in &mut mechanics.pore_pressures {
            let (own, factor) = boundaries.get(*boundary)?;
            (*bit, *pressure) = (own.0, pressure.replace(&[SYMBOLS.load_factor], &[factor.0]));
        }
        for (part, entity) in parts.entities().iter().enumerate() {
            let Some(point) = mechanics.points.get_mut(entity) else { continue };
            let fields: Vec<Field> = point
                .fields
                .iter()
                .map(|(name, rows)| engine.added_field(name, Domain::NODES, *rows))
                .collect();
            let symbols: Vec<Expr> = point.entries.iter().map(|it| it.variable.before).collect();
            let rows: Vec<Expr> = fields.iter().flat_map(|it| it.rows()).collect();
            point.rewrite(|all| {
                Expr::replace_all(all, &symbols, &rows)
                    .into_iter()
                    .map(|it| context.bound(it))
                    .collect()
            });

            let (owners, mut first) = (mechanics.owners.iter().filter(|it| it.0 == *entity), 0);
            for ((field, (name, count)), (_, owner)) in
                fields.into_iter().zip(&point.fields).zip(owners)
            {
                // Several parts may have the model of their body.
                let shares = stores
                    .iter()
                    .filter(|it: &&Store| it.name.starts_with(&format!("{name} of {owner}")))
                    .count();
                let name = format!("{name} of {owner}{}", "'".repeat(shares));
                let rested =
                    Deformation::earlier_gradient(&mut handover, &mut engine).map(|gradient| {
                        let own: Vec<Expr> =
                            point.entries[first..][..*count].iter().map(|it| it.rested).collect();
                        let own = Expr::replace_all(&own, &rows, &vec![Expr::zero(); rows.len()]);
                        Expr::replace_all(
                            &own,
                            &[SYMBOLS.gradient, SYMBOLS.resting].concat(),
                            &gradient.entries(3).repeat(2),
                        )
                    });
                let start = handover
                    .take(&name, *count, &mut engine)
                    .or(rested)
                    .unwrap_or(vec![Expr::zero(); *count]);
                let start: Vec<Expr> =
                    start.into_iter().map(|row| parts.fractions()[part].select(row, 0.0)).collect();
                if !context.is_static() {
                    mechanics.internal_variables.push((field, start.clone()));
                }
                stores.push(Store { part, name, field, first, start });
                first += count;
            }
        }
        if !mechanics.points.is_empty() {
            commands.entity(body).insert(Variables {
                stores,
                interval: mechanics.interval,
                ..Variables::default()
            });
        }
    }
    Ok(())
}

/// Expressions of the point of a part, at a node. They are zero where it has none of that part.
fn at_node(
    expressions: &[Expr],
    part: usize,
    (model, solid, parts): (&Model, &Deformation, &Parts),
) -> Vec<Expr> {
    let Some(number) = model.phases.iter().position(|it| it.parts.contains(&part)) else {
        return Vec::new();
    };
    let (phase, gradient, (stress, energy)) =
        (&model.phases[number], solid.gradient_in[part], model.matter.laws[number]);
    let pressure = model.pressure.map_or(Expr::zero(), |it| it.field.row(number) * solid.stiffness);
    let elastic = phase.elastic_part(gradient).entries(3);
    let symbols = [
        &SYMBOLS.gradient[..],
        &SYMBOLS.resting,
        &SYMBOLS.stress,
        &[SYMBOLS.energy, SYMBOLS.pore_pressure, SYMBOLS.interval],
    ];
    let stress = (evaluated(stress, gradient) * solid.stiffness).entries(3);
    let energy = energy.replace(&SYMBOLS.gradient, &gradient.entries(3)) * solid.stiffness;
    let values = [&elastic[..], &elastic, &stress, &[energy, pressure, Expr::zero()]];
    let all = Expr::replace_all(expressions, &symbols.concat(), &values.concat());
    all.into_iter().map(|it| parts.fractions()[part].select(it, 0.0)).collect()
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(
        (Entity, &Name),
        (&mut Engine, &mut Variables, &mut Deformation, &mut Handover, &mut Observables),
        (&Model, &Mechanics, &Context, &Parts),
    )>,
) -> Outcome {
    for (
        (body, name),
        (mut engine, mut variables, mut solid, mut handover, mut observables),
        (model, mechanics, context, parts),
    ) in &mut bodies
    {
        let (mut error, mut reports) = ([Expr::zero(); 2], Vec::<(Observable, Expr)>::new());
        for (part, entity) in parts.entities().iter().enumerate() {
            let Some(point) = mechanics.points.get(entity) else { continue };
            if solid.period == 0 {
                let message = format!("{} needs the projection", point.models[0]);
                return Err(Error::input(message, "leave `project_every` out of the Scheme")
                    .of_entity(name)
                    .into());
            }
            let (fraction, frozen) = (parts.fractions()[part], solid.clone());
            let at_node =
                |all: &[Expr]| at_node(&point.resolved(all), part, (model, &frozen, parts));
            let sums = at_node(
                &[&[point.dissipated, point.latent, point.hidden][..], &point.step_errors[0]]
                    .concat(),
            );
            solid.dissipated += fraction * sums[0];
            solid.latent_energy += fraction * sums[1];
            solid.hidden_energy += fraction * sums[2];
            error = [0, 1].map(|k| error[k] + fraction * sums[3 + k] / solid.stiffness);
            for report in &point.reports {
                let value = fraction * at_node(&report.values())[0];
                match reports.iter_mut().find(|it| it.0.name == report.name) {
                    Some((sum, share)) => {
                        (sum.components[0].1, *share) =
                            (sum.components[0].1 + value, *share + fraction)
                    }
                    None => reports.push_mut((report.clone(), fraction)).0.components[0].1 = value,
                }
            }

            let updates = at_node(&point.entries.iter().map(|it| it.update).collect::<Vec<_>>());
            let [mut commit, mut forget] =
                [(); 2].map(|()| Pass::new("internal variables", Domain::NODES));
            for Store { name, field, first, start, .. } in
                variables.stores.iter().filter(|it| it.part == part)
            {
                let own = &updates[*first..][..start.len()];
                handover.offer(name, own.to_vec());
                (commit, forget) = (commit.store(*field, own), forget.store(*field, start));
            }
            if !updates.is_empty() {
                variables.commit.push(engine.declare(commit));
                variables.forget.push(engine.declare(forget));
            }
        }
        for (mut report, share) in reports {
            report.components[0].1 /= share.max(1e-6);
            observables.add(report)?;
        }
        if context.is_static() && variables.interval.is_none() {
            let backups: Vec<[PassId; 2]> =
                variables.stores.iter().map(|it| engine.backup(it.field)).collect();
            (variables.keep, variables.restore) =
                backups.into_iter().map(|[keep, restore]| (keep, restore)).unzip();
        }
        engine.record_all(&[&variables.forget[..], &variables.keep].concat());
        if context.is_static() && variables.interval.is_some() {
            let stress = solid.stress * (1.0 / solid.stiffness);
            commands.entity(body).insert(StepError::new(error, stress, &mut engine));
        }
    }
    Ok(())
}

fn step(mut bodies: Query<(&mut Engine, &Variables, &Deformation, &Clock), With<Active>>) {
    for (mut engine, variables, solid, clock) in &mut bodies {
        let interval =
            clock.slow_step().map_or(clock.dt() * solid.period as f64, |[from, to]| to - from);
        variables.interval.iter().for_each(|&it| engine.set(it, interval));
        if clock.end().is_some() && solid.is_fresh(clock) {
            engine.record_all(&variables.commit);
        }
    }
}

fn close_load_step(
    report: Res<Report>,
    mut bodies: Query<(&mut Engine, &Variables, &Clock), With<Active>>,
) {
    for (mut engine, variables, clock) in &mut bodies {
        if clock.rewound() && clock.time() == 0.0 {
            engine.record_all(&variables.forget);
        } else if clock.is_at_load_step() && report.status() == Status::Running {
            engine.record_all(&variables.commit);
            variables.interval.iter().for_each(|&it| engine.set(it, 0.0));
        } else {
            continue;
        }
        engine.record_all(&variables.keep);
    }
}
