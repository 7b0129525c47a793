//! Solids in a fluid, as walls that move.
//!
//! Before each step of the fluid, the host reads the surfaces of the solids, closes the links that they cut, and finds the
//! momentum that those exchange. The solids get that impulse over their own, shorter steps.

mod band;
mod bounce;
mod immersion;
mod surface;
mod wall;

use glam::DVec3;
use piola_core::prelude::*;
use piola_solid::Mechanics;

use self::immersion::{Immersion, Solids, reached};
use self::surface::Surface;
use self::wall::{Motion, Wall};
use crate::components::Fluid;
use crate::guard::{Guarded, GuardedItem};
use crate::step::Flow;

/// A solid whose cells are less than this many times as heavy as the fluid's takes at least two steps in each of the fluid's.
const HEAVY: f64 = 3.0;

type Fluids<'w, 's> = Query<'w, 's, (Entity, Guarded, &'static mut Immersion, Has<Active>)>;

pub(crate) fn plugin(app: &mut App) {
    let (name, present) = ("solids in fluids", any_with_component::<Immersion>);
    app.add_to(SetupSet::Declare, name, declare).add_to(SetupSet::Clocks, name, begin);
    app.add_to(StepSet::Prepare, name, prepare.run_if(present));
    app.add_to(StepSet::Couple, name, couple.run_if(present));
    app.add_to(SyncSet::Collect, name, collect).add_to(SyncSet::Check, name, follow_restarts);
    app.add_to(CheckpointSet::Keep, name, keep);
}

fn declare(
    mut commands: Commands,
    fluids: Query<(Entity, &Discretization), With<Fluid>>,
    mut solids: Query<
        (Entity, &Name, &Discretization, &Parts, &mut Engine, &mut Mechanics),
        Without<Fluid>,
    >,
) -> Outcome {
    for (fluid, around) in &fluids {
        let mut walls = Vec::new();
        for (solid, name, mesh, parts, mut engine, mut mechanics) in
            solids.iter_mut().sort_by_key::<Entity, _>(|it| it.index())
        {
            if mechanics.material(solid, parts).is_none() || walls.len() == usize::from(u16::MAX) {
                let error = Error::input(
                    "a body beside a Fluid needs a material",
                    "give it one, or take its shape out of the fluid's",
                );
                return Err(error.of_entity(name).into());
            }
            let loads = engine.field("load of a fluid", Domain::LINKS, 2 * mesh.dim());
            let [traction, force] =
                [0, 1].map(|k| Vector::from_slice(&loads.rows()[k * mesh.dim()..][..mesh.dim()]));
            mechanics.add_link_load(traction, force);
            walls.push(Wall {
                solid,
                surface: Surface::new(mesh, around.spacing()),
                loads,
                motion: Motion::default(),
            });
        }
        if !walls.is_empty() {
            commands.entity(fluid).insert(Immersion { walls, owners: Vec::new(), ready_for: None });
        }
    }
    Ok(())
}

/// Keeps the steps of the solids within the fluid's.
fn set_pace(
    fluid: &GuardedItem<'_, '_>,
    immersion: &Immersion,
    solids: &mut Solids<'_, '_>,
) -> Outcome {
    for wall in &immersion.walls {
        let (mut solid, _) = solids.get_mut(wall.solid)?;
        let is_heavy = solid.scale().density * solid.mesh.spacing()
            > HEAVY * fluid.problem.density * fluid.mesh.spacing();
        solid.limit_time_step(fluid.clock.dt() * if is_heavy { 1.0 } else { 0.5 });
    }
    Ok(())
}

fn begin(
    mut report: ResMut<Report>,
    mut fluids: Fluids<'_, '_>,
    mut solids: Solids<'_, '_>,
) -> Outcome {
    for (_, mut fluid, mut immersion, _) in &mut fluids {
        set_pace(&fluid, &immersion, &mut solids)?;
        immersion.exchange((&mut fluid, false), &mut solids, false)?;
        for (wall, own) in immersion.walls.iter().zip(1..) {
            let (solid, _) = solids.get_mut(wall.solid)?;
            let covered = immersion.owners.iter().filter(|&&it| it == own).count();
            let is_beside = !wall.motion.band.slots.is_empty()
                || wall.surface.vertices.iter().any(|&it| fluid.mesh.holds(it));
            if covered == 0 && is_beside {
                report.about(solid.name).warn(format!(
                    "this covers no node of {:?}, so the two do not act on each other; the fluid's shape must include the space that the solid takes, with cells smaller than its walls",
                    fluid.name.as_str()
                ));
            }
        }
    }
    Ok(())
}

/// Loads the solids that are about to step. After a restart, it first makes up for the exchange.
fn prepare(mut fluids: Fluids<'_, '_>, mut solids: Solids<'_, '_>) -> Outcome {
    for (_, mut fluid, mut immersion, is_active) in &mut fluids {
        if is_active && immersion.ready_for != Some(fluid.clock.step()) {
            immersion.exchange((&mut fluid, is_active), &mut solids, false)?;
        }
        for wall in &mut immersion.walls {
            if let (mut solid, true) = solids.get_mut(wall.solid)? {
                wall.load(&mut solid);
            }
        }
    }
    Ok(())
}

/// Makes the exchange for each fluid that its solids have caught up with, and which therefore steps next.
fn couple(mut fluids: Fluids<'_, '_>, mut solids: Solids<'_, '_>) -> Outcome {
    for (_, mut fluid, mut immersion, is_active) in &mut fluids {
        let (step, start) =
            (fluid.clock.step() + u64::from(is_active), reached(&fluid.clock, is_active));
        let has_caught_up =
            |(solid, is_active): (piola_solid::control::SolidReadOnlyItem<'_, '_>, bool)| {
                reached(solid.clock, is_active) + solid.clock.dt()
                    >= start + 1e-6 * fluid.clock.dt()
            };
        if immersion.ready_for != Some(step) && solids.iter().all(has_caught_up) {
            immersion.exchange((&mut fluid, is_active), &mut solids, true)?;
        }
    }
    Ok(())
}

fn collect(
    fluids: Query<&Immersion>,
    mut solids: Query<(Entity, &Discretization, &mut Quantities), With<Active>>,
) {
    for (solid, mesh, mut quantities) in &mut solids {
        let walls = fluids.iter().flat_map(|it| &it.walls).filter(|it| it.solid == solid);
        if let Some(force) = walls.map(Wall::force).reduce(|a, b: DVec3| a + b) {
            let force = Quantity::new("fluid_force", force.to_array().into_iter().take(mesh.dim()));
            quantities
                .set(force.with_columns(&["fluid_fx", "fluid_fy", "fluid_fz"], Dimension::FORCE));
        }
    }
}

/// A fluid and its solids have no last good state in common, so if one goes back, all start again.
fn follow_restarts(
    mut commands: Commands,
    mut report: ResMut<Report>,
    mut fluids: Fluids<'_, '_>,
    mut solids: Solids<'_, '_>,
) -> Outcome {
    let is_rejected = fluids.iter().any(|it| it.3 && it.1.clock.rewound())
        || solids.iter().any(|it| it.1 && it.0.clock.rewound());
    for (body, mut fluid, mut immersion, is_active) in &mut fluids {
        if is_rejected {
            let name = fluid.name;
            fluid.start_again(&mut report.about(name));
            immersion.forget();
            commands.entity(body).insert(Active);
        }
        if (is_active || is_rejected) && fluid.guard.restarted {
            immersion.ready_for = None;
            set_pace(&fluid, &immersion, &mut solids)?;
        }
    }
    for wall in fluids.iter().take(usize::from(is_rejected)).flat_map(|it| &it.2.walls) {
        solids.get_mut(wall.solid)?.0.start_again(&mut report)?;
        commands.entity(wall.solid).insert(Active);
    }
    Ok(())
}

fn keep(mut fluids: Query<(&mut Archive, &mut Immersion, &Flow, &mut Engine)>) {
    for (mut archive, immersion, flow, mut engine) in &mut fluids {
        let immersion = immersion.into_inner();
        keep!(archive, "immersion", immersion: owners, ready_for);
        if archive.is_loading() {
            immersion.write_covered(flow, &mut engine);
        }
        for (k, wall) in immersion.walls.iter_mut().enumerate() {
            archive.keep(&format!("immersion.wall {k}"), &mut wall.motion);
        }
    }
}
