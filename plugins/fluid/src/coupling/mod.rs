//! Solids in a fluid, as walls that move.
//!
//! Before each step of the fluid, the host reads the surfaces of the solids, closes the links that they cut, and finds the
//! momentum that those exchange. The solids get that impulse over their own, shorter steps.

mod band;
mod bounce;
mod immersion;
mod surface;
mod tracker;
mod wall;

use glam::DVec3;
use piola_core::prelude::*;
use piola_solid::{Deformation, Mechanics};

use self::immersion::{Immersion, Solids, reached};
use self::surface::Surface;
use self::tracker::Tracker;
use self::wall::{Motion, Wall};
use crate::components::Fluid;
use crate::guard::{Guarded, GuardedItem};
use crate::problem::Problem;
use crate::step::Flow;

/// A solid whose cells are less than this many times as heavy as the fluid's takes at least two steps in each of the fluid's.
const HEAVY: f64 = 3.0;
/// Within a step, the fluid resists a wall like a layer of one cell that is brought to its speed. A lighter surface would be thrown back and forth.
const SURFACE_MASS: f64 = 1.0;
/// Inertia that is added for that is worth a warning above this share of the solid's own and that of the fluid which it displaces.
const MOST_ADDED: f64 = 0.1;

type Fluids<'w, 's> = Query<'w, 's, (Entity, Guarded, &'static mut Immersion, Has<Active>)>;

pub(crate) fn plugin(app: &mut App) {
    let (name, present) = ("solids in fluids", any_with_component::<Immersion>);
    app.add_to(SetupSet::Declare, name, declare).add_to(SetupSet::Clocks, name, begin);
    app.add_to(SetupSet::Compile, name, track);
    app.add_to(StepSet::Prepare, name, prepare.run_if(present));
    app.add_to(StepSet::Couple, name, couple.run_if(present));
    app.add_to(SyncSet::Collect, name, collect).add_to(SyncSet::Check, name, follow_restarts);
    app.add_to(CheckpointSet::Keep, name, keep);
}

fn declare(
    mut commands: Commands,
    fluids: Query<(Entity, &Discretization, &Problem)>,
    mut solids: Query<
        (Entity, &Name, &Discretization, &Parts, &mut Engine, &mut Mechanics),
        Without<Fluid>,
    >,
) -> Outcome {
    for (fluid, around, problem) in &fluids {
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
            mechanics.ensure_surface_mass(
                wall::knob("MASS", SURFACE_MASS) * problem.density * around.spacing(),
            );
            walls.push(Wall {
                solid,
                surface: Surface::new(mesh, around.spacing()),
                loads,
                tracker: None,
                lag: 0.0,
                motion: Motion::default(),
            });
        }
        if !walls.is_empty() {
            commands.entity(fluid).insert(Immersion { walls, owners: Vec::new(), ready_for: None });
        }
    }
    Ok(())
}

fn track(
    mut fluids: Query<&mut Immersion>,
    mut solids: Query<(&Deformation, &Links, &Discretization, &mut Engine)>,
) -> Outcome {
    for wall in fluids.iter_mut().flat_map(|it| &mut it.into_inner().walls) {
        let (deformation, links, mesh, mut engine) = solids.get_mut(wall.solid)?;
        wall.tracker = Some(Tracker::new(deformation, links, mesh.dim(), &mut engine));
    }
    Ok(())
}

/// Keeps the steps of the solids within the fluid's.
fn set_pace(
    fluid: &GuardedItem<'_, '_>,
    immersion: &mut Immersion,
    solids: &mut Solids<'_, '_>,
) -> Outcome {
    for wall in &mut immersion.walls {
        let (mut solid, _) = solids.get_mut(wall.solid)?;
        let is_heavy = solid.scale().density * solid.mesh.spacing()
            > HEAVY * fluid.problem.density * fluid.mesh.spacing();
        solid.limit_time_step(
            fluid.clock.dt() * if is_heavy { 1.0 } else { wall::knob("SUB", 0.5) },
        );
        // In this time, a strained layer of the solid relaxes against the fluid's resistance.
        let (scale, resistance) =
            (solid.scale(), fluid.problem.density * fluid.mesh.spacing() / fluid.clock.dt());
        wall.lag = wall::knob("LAG", 3.0) * resistance * scale.length
            / (scale.density * scale.shear_speed.powi(2));
    }
    Ok(())
}

fn begin(
    mut report: ResMut<Report>,
    mut fluids: Fluids<'_, '_>,
    mut solids: Solids<'_, '_>,
) -> Outcome {
    for (_, mut fluid, mut immersion, _) in &mut fluids {
        set_pace(&fluid, &mut immersion, &mut solids)?;
        immersion.exchange((&mut fluid, false), &mut solids, false)?;
        for (wall, own) in immersion.walls.iter().zip(1..) {
            let (solid, _) = solids.get_mut(wall.solid)?;
            let (added, volume) = (solid.added_surface_mass(), solid.mesh.skin.volume());
            let share = added / ((solid.scale().density + fluid.problem.density) * volume);
            report.about(solid.name).note("added_surface_mass", added);
            if share > MOST_ADDED {
                report.about(solid.name).warn(format!(
                    "its cells are lighter than those of {:?}, so its surface gets {:.0} % more inertia than it and the fluid that it displaces have; lower the fluid's spacing",
                    fluid.name.as_str(),
                    100.0 * share
                ));
            }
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
        for wall in &mut immersion.walls {
            if let (mut solid, true) = solids.get_mut(wall.solid)? {
                wall.follow(&mut solid);
            }
        }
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
            set_pace(&fluid, &mut immersion, &mut solids)?;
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
            archive.keep(&format!("immersion.lag {k}"), &mut wall.lag);
        }
    }
}
