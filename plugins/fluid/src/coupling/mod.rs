//! Solids in a fluid, as walls that move.
//!
//! After each collision of the fluid, the host finds the links that the solids cut, and how their force depends on the velocity of
//! the wall. The solids take a whole number of their own steps under that load. Their mean velocity then closes those links.

mod band;
mod crossings;
mod cuts;
mod immersion;
mod loads;
mod surface;
mod tracker;
mod wall;
mod warnings;

use glam::DVec3;
use piola_core::prelude::*;
use piola_solid::control::SolidReadOnlyItem;
use piola_solid::{Deformation, Mechanics, SolidStage};

use self::immersion::{Immersion, Solids, Stage, reached};
use self::loads::LoadFields;
use self::surface::Surface;
use self::tracker::Tracker;
use self::wall::{Motion, Wall};
use self::warnings::{check_cover, check_inlets, watch_walls};
use crate::components::Fluid;
use crate::guard::{Guarded, GuardedItem};
use crate::problem::Problem;
use crate::step::Flow;

/// The gradient at a surface follows its load over so many times that in which a strained layer relaxes against the fluid.
const LAG: f64 = 3.0;

type Fluids<'w, 's> = Query<'w, 's, (Entity, Guarded, &'static mut Immersion, Has<Active>)>;

pub(crate) fn plugin(app: &mut App) {
    let (name, present) = ("solids in fluids", any_with_component::<Immersion>);
    app.set_up(SetupSet::Declare, declare)
        .set_up(SetupSet::Clocks, (begin, check_cover, check_inlets).chain());
    app.set_up(SetupSet::Compile, track);
    app.add_to(StepSet::Loads, name, prepare.run_if(present));
    app.add_to(StepSet::Project, name, exert.run_if(present).before(SolidStage::Project));
    app.add_to(StepSet::Couple, name, couple.run_if(present));
    app.add_to(SyncSet::Collect, name, collect).add_to(
        SyncSet::Check,
        name,
        (follow_restarts, watch_walls).chain(),
    );
    app.add_to(CheckpointSet::Keep, name, keep);
}

fn declare(
    mut commands: Commands,
    fluids: Query<(Entity, &Discretization), With<Problem>>,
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
            let fields = LoadFields::declare(mesh.dim(), &mut mechanics, &mut engine);
            walls.push(Wall {
                solid,
                surface: Surface::new(mesh, around.spacing()),
                fields,
                tracker: None,
                lag: 0.0,
                motion: Motion::default(),
            });
        }
        if !walls.is_empty() {
            commands.entity(fluid).insert(Immersion {
                walls,
                owners: Vec::new(),
                stage: Stage::Restarted,
            });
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

/// Fits whole steps of the solids into each of the fluid's.
fn set_pace(
    fluid: &GuardedItem<'_, '_>,
    immersion: &mut Immersion,
    solids: &mut Solids<'_, '_>,
) -> Outcome {
    for wall in &mut immersion.walls {
        let (mut solid, _) = solids.get_mut(wall.solid)?;
        solid.subdivide_time_step(fluid.clock.dt());
        let (scale, resistance) =
            (solid.scale(), fluid.problem.density * fluid.mesh.spacing() / fluid.clock.dt());
        wall.lag = LAG * resistance * scale.length / (scale.density * scale.shear_speed.powi(2));
    }
    Ok(())
}

fn begin(mut fluids: Fluids<'_, '_>, mut solids: Solids<'_, '_>) -> Outcome {
    for (_, mut fluid, mut immersion, _) in &mut fluids {
        set_pace(&fluid, &mut immersion, &mut solids)?;
        fluid.clock.lead();
        immersion.close(&mut fluid, 0, &mut solids, false)?;
    }
    Ok(())
}

/// After a restart, [`couple`] has not made the fluid ready for its step.
fn prepare(mut fluids: Fluids<'_, '_>, mut solids: Solids<'_, '_>) -> Outcome {
    for (_, mut fluid, mut immersion, _) in fluids.iter_mut().filter(|it| it.3) {
        let step = fluid.clock.step();
        fluid.clock.lead();
        immersion.close(&mut fluid, step, &mut solids, false)?;
    }
    Ok(())
}

/// Loads the solids, after the collision of a fluid and before their own.
fn exert(mut fluids: Fluids<'_, '_>, mut solids: Solids<'_, '_>) -> Outcome {
    for (_, mut fluid, mut immersion, _) in fluids.iter_mut().filter(|it| it.3) {
        immersion.exert(&mut fluid, &mut solids)?;
    }
    Ok(())
}

/// Follows the solids, and closes the links of each fluid that they have caught up with.
fn couple(mut fluids: Fluids<'_, '_>, mut solids: Solids<'_, '_>) -> Outcome {
    for (_, mut fluid, mut immersion, is_active) in &mut fluids {
        for wall in &mut immersion.walls {
            if let (mut solid, true) = solids.get_mut(wall.solid)? {
                wall.follow(&mut solid);
            }
        }
        let (step, start) =
            (fluid.clock.step() + u64::from(is_active), reached(&fluid.clock, is_active));
        let has_caught_up = |(solid, is_active): (SolidReadOnlyItem<'_, '_>, bool)| {
            reached(solid.clock, is_active) + solid.clock.dt() >= start + 1e-6 * fluid.clock.dt()
        };
        if solids.iter().all(has_caught_up) {
            immersion.close(&mut fluid, step, &mut solids, true)?;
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
            immersion.stage = Stage::Restarted;
            set_pace(&fluid, &mut immersion, &mut solids)?;
        }
    }
    for wall in fluids.iter().take(usize::from(is_rejected)).flat_map(|it| &it.2.walls) {
        let (mut solid, _) = solids.get_mut(wall.solid)?;
        wall.fields.clear(&mut solid.engine);
        solid.start_again(&mut report)?;
        commands.entity(wall.solid).insert(Active);
    }
    Ok(())
}

fn keep(mut fluids: Query<(&mut Archive, &mut Immersion, &Flow, &mut Engine)>) {
    for (mut archive, immersion, flow, mut engine) in &mut fluids {
        let immersion = immersion.into_inner();
        keep!(archive, "immersion", immersion: owners, stage);
        if archive.is_loading() {
            immersion.write_covered(flow, &mut engine);
        }
        for (k, wall) in immersion.walls.iter_mut().enumerate() {
            archive.keep(&format!("immersion.wall {k}"), &mut wall.motion);
            archive.keep(&format!("immersion.lag {k}"), &mut wall.lag);
        }
    }
}
