//! The energies of the body, and their balance with the work done on it.
//!
//! Work is summed by the trapezoidal rule between the states that count: every few steps of a
//! motion, or the converged states of a static run.

use glam::{DMat3, DVec3};
use piola_core::Integral;
use piola_core::prelude::*;
use serde::Deserialize;

use crate::mass::point_inertia;
use crate::model::Model;
use crate::surface::Surface;
use crate::{Deformation, Mechanics};

/// The steps between two states of a motion.
const EVERY: u64 = 8;

/// Measures a body's `strain_energy`, `kinetic_energy`, `external_work` and `dissipated_energy`, and
/// the `energy_balance`: the share of the largest of them that is not accounted for. A body that grows or
/// expands also has `growth_work`, the energy that this has put in.
#[derive(Component, Clone, Copy, Debug, Deserialize, Explain)]
pub struct Energies;

/// Forces and the displacements on which they work, and the sums up to that state.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
struct Entry {
    forces: Vec<f64>,
    displacements: Vec<f64>,
    work: f64,
    dissipated: f64,
    /// The energy at the start, and the largest of all so far.
    first: f64,
    largest: f64,
    /// In a body that grows, the first strain energy and the work of the stress since; none while it has yet to
    /// grow. Checkpoints keep it apart.
    #[serde(skip)]
    stress_work: Option<f64>,
}

#[derive(Component)]
struct Ledger {
    /// The two energies, the work of weight and against drag since the last entry, what materials
    /// have dissipated, and the stress.
    integral: Integral,
    /// If the body grows: the work of the stress since the last entry and since rest, and about the energy if it were held.
    growth: Option<Integral>,
    /// Keeps the weight, the drag and the displacement of the nodes.
    keep: PassId,
    /// The force and the displacement of each patch.
    patches: (Field, Vec<PassId>),
    start: Entry,
    last: Entry,
    latest: Entry,
}

pub(super) fn plugin(app: &mut App) {
    app.scene_component_on::<Energies, Body>();
    app.set_up(SetupSet::Compile, prepare);
    app.set_up(SetupSet::Release, forget_patches);
    app.add_to(SyncSet::Estimate, "energies", measure).add_to(SyncSet::Commit, "energies", enter);
    app.add_to(CheckpointSet::Keep, "energies", keep);
}

/// After set-up only the balance of energy reads the host's copy of the patches.
fn forget_patches(mut bodies: Query<&mut Surface, Without<Energies>>) {
    bodies.iter_mut().for_each(|mut surface| surface.patches.forget_geometry());
}

fn keep(mut bodies: Query<(&mut Archive, &mut Ledger)>) {
    for (mut archive, mut ledger) in &mut bodies {
        keep!(archive, "energies", ledger: start, last);
        // A body that waits for the others has yet to enter it.
        archive.keep_added("energies.latest", &mut ledger.latest);
        archive.keep_added("energies.start.stress_work", &mut ledger.start.stress_work);
        archive.keep_added("energies.last.stress_work", &mut ledger.last.stress_work);
        archive.keep_added("energies.latest.stress_work", &mut ledger.latest.stress_work);
    }
}

fn prepare(
    mut commands: Commands,
    mut bodies: Query<
        (
            Entity,
            &mut Engine,
            (&Model, &Surface, &Deformation, &Mechanics),
            (&Discretization, &Links, &Context),
        ),
        With<Energies>,
    >,
) {
    for (body, mut engine, (model, surface, solid, mechanics), (mesh, links, context)) in
        &mut bodies
    {
        let (dim, state, moving) = (model.dim, model.stored(), f64::from(!context.is_static()));
        let now = [
            model.weight(model.displacement),
            state.velocity * (moving * model.mass.density * model.damping_rate()),
            model.displacement.vector(),
        ];
        let fields = ["last weight", "last drag", "last displacement"]
            .map(|name| engine.field(name, Domain::NODES, dim));
        let mut keep = fields
            .iter()
            .zip(now)
            .fold(Pass::new("energies", Domain::NODES), |pass, (&field, value)| {
                pass.store(field, &value.entries(dim))
            });
        let work = |k: usize| 0.5 * (now[k] + fields[k].vector()).dot(now[2] - fields[2].vector());
        let strain = (solid.energy + solid.hidden_energy) / solid.stiffness;
        let mut integrands = vec![
            strain,
            0.5 * moving * model.mass.density * state.velocity.dot(state.velocity),
            work(0),
            work(1),
            (solid.dissipated + solid.latent_energy) / solid.stiffness,
        ];
        integrands.extend(
            model.stress(state.gradient).entries(if mesh.periodic_links().is_empty() {
                0
            } else {
                dim
            }),
        );

        let growth = model.phases.iter().any(|phase| !phase.growth.is_zero()).then(|| {
            // The faces of a sheet do no work, whatever stress its thickness has yet to relax.
            let rows = if mechanics.plane_stress { 2 } else { 3 };
            let now = [
                Matrix::from_fn(rows, |i, j| solid.stress[i][j] / solid.stiffness),
                solid.gradient,
            ];
            let last = ["last stress", "last gradient"]
                .map(|name| engine.added_field(name, Domain::NODES, 9));
            keep =
                keep.clone().store(last[0], &now[0].entries(3)).store(last[1], &now[1].entries(3));
            let [stress, gradient] = last.map(|field| Matrix::from_slice(3, &field.rows()));
            let held =
                model.phases.iter().map(|phase| phase.fraction * phase.growth.pow(2.0)).sum();
            let works = [(now[0] + stress).contract(now[1] - gradient), now[0].contract(now[1])];
            Integral::new(
                "energies",
                &[0.5 * works[0], 0.5 * works[1], held],
                mesh,
                links,
                &mut engine,
            )
        });

        let patches = &surface.patches;
        let field = engine.field("patch work", patches.domain, 6);
        let store = |(boundaries, range): &(u64, std::ops::Range<usize>)| {
            let traction = surface.observed_traction(*boundaries, *boundaries, model)
                + surface.support_traction(*boundaries, model) * model.scale.stress();
            let rows = [
                (traction * (patches.area * mesh.face_area() * mesh.weight_at(patches.point))).0,
                surface.displacement(*boundaries, model).0,
            ]
            .concat();
            engine.declare(
                Pass::new("energies", patches.domain).over(range.clone()).store(field, &rows),
            )
        };
        let patches = (field, patches.groups.iter().map(store).collect());
        let integral = Integral::new("energies", &integrands, mesh, links, &mut engine);
        commands.entity(body).insert(Ledger {
            integral,
            growth,
            keep: engine.declare(keep),
            patches,
            start: Entry::default(),
            last: Entry::default(),
            latest: Entry::default(),
        });
    }
}

/// Adds a rigid pattern to the forces on some patches, so that they add up to a support's reaction,
/// which is far more accurate than the stress at its rim.
fn match_reaction(
    rows: &mut [f64],
    members: &[usize],
    (surface, mesh): (&Surface, &Discretization),
    [force, moment]: [DVec3; 2],
) {
    let shares = &surface.patches.shares;
    let places: Vec<(DVec3, f64)> = members
        .iter()
        .map(|&k| {
            (
                shares[k].point + DVec3::from_slice(&rows[6 * k + 3..]),
                shares[k].area.abs() * mesh.weight(shares[k].point),
            )
        })
        .collect();
    let area: f64 = places.iter().map(|place| place.1).sum();
    let center = places.iter().map(|&(x, size)| x * size).sum::<DVec3>() / area;
    let (mut push, mut twist, mut spread) = (force, moment - center.cross(force), DMat3::ZERO);
    for (&k, &(x, size)) in members.iter().zip(&places) {
        let (r, local) = (x - center, DVec3::from_slice(&rows[6 * k..]));
        (push, twist) = (push - local, twist - r.cross(local));
        spread += point_inertia(r) * size;
    }
    let turn = (spread + DMat3::IDENTITY * (1e-9 * spread.z_axis.z.max(spread.x_axis.x))).inverse()
        * twist
        * f64::from(!mesh.is_axisymmetric());
    for (&k, &(x, size)) in members.iter().zip(&places) {
        (DVec3::from_slice(&rows[6 * k..]) + (push / area + turn.cross(x - center)) * size)
            .write_to_slice(&mut rows[6 * k..]);
    }
}

fn measure(
    mut bodies: Query<
        (
            Entity,
            &mut Engine,
            &mut Ledger,
            &mut Clock,
            (&Model, &Surface, &Discretization, &Context, &Mechanics),
        ),
        With<Active>,
    >,
    mut quantities: Query<&mut Quantities>,
) -> Outcome {
    for (body, mut engine, mut ledger, mut clock, (model, surface, mesh, context, mechanics)) in
        &mut bodies
    {
        let sums: Vec<f64> = ledger
            .integral
            .measure(&mut engine)?
            .iter()
            .map(|sum| sum * model.scale.stress())
            .collect();
        engine.record_all(&ledger.patches.1);
        let mut rows = engine.read(ledger.patches.0)?;
        for hold in
            surface.supports.iter().filter(|hold| hold.value.displacement != Vector::default())
        {
            let groups = surface.patches.groups.iter().filter(|group| group.0 & hold.bit != 0);
            let members: Vec<usize> = groups.flat_map(|group| group.1.clone()).collect();
            let wrench = ["force", "moment"].map(|name| {
                match quantities.get(hold.entity).ok().and_then(|all| all.get(name)) {
                    Some(&[z]) => DVec3::Z * z,
                    Some(&[x, y]) => DVec3::new(x, y, 0.0),
                    other => other.map_or(DVec3::ZERO, DVec3::from_slice),
                }
            });
            if members.len() > 1 {
                match_reaction(&mut rows, &members, (surface, mesh), wrench);
            }
        }
        let column =
            |first: usize| rows.chunks(6).flat_map(move |row| &row[first..first + 3]).copied();
        let cell = model
            .mean_gradient
            .entries(model.dim)
            .into_iter()
            .map(|entry| entry.evaluate(|symbol| engine.value_of(symbol)));
        let (mut forces, mut displacements): (Vec<f64>, Vec<f64>) =
            column(0).chain(sums[5..].iter().copied()).zip(column(3).chain(cell)).unzip();
        let moved = engine.evaluate_later_on(Domain::LINKS, &surface.cut_state[..model.dim])?;
        displacements.extend(moved.wait(|value| value)?);
        for (link, force) in surface.link_loads.read_forces(&mut engine)?.into_iter().enumerate() {
            let unit =
                model.scale.stress() * mesh.face_area() * mesh.weight(mesh.link(link).cut.point);
            forces.extend(&(force * unit).to_array()[..model.dim]);
        }

        let (stored, last) = (sums[0] + sums[1], &ledger.last);
        let mut entry = Entry {
            forces,
            displacements,
            first: stored,
            largest: stored.abs(),
            ..Entry::default()
        };
        if clock.step() > 0 {
            let on_surface = (0..last.forces.len()).map(|k| {
                0.5 * (last.forces[k] + entry.forces[k])
                    * (entry.displacements[k] - last.displacements[k])
            });
            entry.work = last.work + sums[2] + on_surface.sum::<f64>();
            (entry.dissipated, entry.first) = (last.dissipated + sums[3], last.first);
            entry.largest = entry.largest.max(last.largest).max(entry.work.abs());
        }
        let mut quantities = quantities.get_mut(body)?;
        let mut supplied = 0.0;
        if let Some(growth) = ledger.growth {
            let works: Vec<f64> =
                growth.measure(&mut engine)?.iter().map(|it| it * model.scale.stress()).collect();
            if clock.step() > 0 {
                entry.stress_work = Some(last.stress_work.map_or(works[1], |it| it + works[0]));
            } else if !context.is_static() || mechanics.starts_deformed() {
                entry.stress_work = Some(sums[0]);
            } else {
                // Its first state may be far from equilibrium, so a static run counts from the body before it grew.
                entry.first = 0.0;
                entry.forces.fill(0.0);
            }
            supplied = sums[0] + sums[4] - entry.stress_work.unwrap_or(0.0);
            entry.largest = entry.largest.max(works[2]);
            quantities.set(Quantity::scalar("growth_work", supplied, Dimension::ENERGY));
        }
        let balance = (stored + entry.dissipated + sums[4] - entry.first - entry.work - supplied)
            / entry.largest.max(f64::MIN_POSITIVE);
        for (name, value) in [
            ("strain_energy", sums[0]),
            ("kinetic_energy", sums[1]),
            ("external_work", entry.work),
            ("dissipated_energy", entry.dissipated + sums[4]),
        ] {
            quantities.set(Quantity::scalar(name, value, Dimension::ENERGY));
        }
        quantities.set(Quantity::scalar("energy_balance", balance, Dimension::NONE));
        ledger.latest = entry;
        if !context.is_static() {
            clock.sync_within(EVERY);
        }
    }
    Ok(())
}

fn enter(mut bodies: Query<(&mut Engine, &mut Ledger, &Clock, &Context), With<Active>>) {
    for (mut engine, mut ledger, clock, context) in &mut bodies {
        let counts = !context.is_static() || clock.step() == 0 || clock.is_at_load_step();
        if clock.step() == 0 {
            ledger.start = ledger.latest.clone();
        }
        if clock.rewound() && clock.time() == 0.0 {
            ledger.last = ledger.start.clone();
            engine.record(ledger.keep);
        } else if counts && !clock.rewound() {
            ledger.last = std::mem::take(&mut ledger.latest);
            engine.record(ledger.keep);
        }
    }
}
