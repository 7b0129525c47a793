//! The passes of one time step, and the systems that record them.

mod anchors;
mod bulk;
mod closure;
mod damper;
mod initial;
mod projection;
mod sliding;
mod tangents;
mod traction;
mod wrinkling;

pub use damper::Damper;
pub(crate) use initial::Initial;
use piola_core::Status;
use piola_core::prelude::*;

use crate::model::Model;
use crate::scheme::Settings;
use crate::surface::Surface;
use crate::{Deformation, Mechanics};

/// Everything that the passes of a step are built from.
struct Builder<'a> {
    engine: &'a mut Engine,
    model: &'a Model,
    surface: &'a Surface,
    settings: Settings,
    mesh: &'a Discretization,
    links: &'a Links,
    parts: &'a Parts,
    /// For each link, the node behind its own that it extrapolates from, once that is needed.
    behind: Option<piola_core::Index>,
}

#[derive(Component, Clone, Debug)]
pub(crate) struct Passes {
    /// Stores the displacement, velocity and gradient that the populations hold.
    pub observe: PassId,
    pub surface: Option<piola_core::SurfaceState>,
    pub initial: Initial,
    project: Vec<PassId>,
    collide: PassId,
    /// Takes the place of `collide` after a projection.
    repair_and_collide: Vec<PassId>,
    traction: Vec<PassId>,
    close: Vec<PassId>,
    /// The damper while it is on.
    pub damper: Option<Damper>,
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(
        Entity,
        &mut Engine,
        &mut Clock,
        (&Model, &Surface, &Settings, &Mechanics),
        (&Discretization, &Links, &Parts),
    )>,
) {
    for (
        body,
        mut engine,
        mut clock,
        (model, surface, settings, mechanics),
        (mesh, links, parts),
    ) in &mut bodies
    {
        let mut builder = Builder {
            engine: &mut engine,
            model,
            surface,
            settings: *settings,
            mesh,
            links,
            parts,
            behind: None,
        };
        let (project, second_projection) = builder.projection();
        let solved = builder.traction();
        clock.set_cadence(settings.project_every.max(1));
        commands.entity(body).insert(Deformation::new(
            model,
            solved.gradient,
            settings.project_every,
        ));
        commands.entity(body).insert(Passes {
            observe: builder.observe(),
            surface: builder.observed_surface(mechanics),
            initial: builder.initial(mechanics),

            project,
            collide: builder.collide(false),
            repair_and_collide: [vec![builder.collide(true)], second_projection].concat(),
            close: builder.closure(solved.gradient),
            traction: solved.passes,
            damper: None,
        });
    }
}

/// The solid's systems in a [`Step`], to order others against or to [replace](ReplaceStage).
#[derive(bevy_ecs::schedule::SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SolidStage {
    /// In [`StepSet::Project`].
    Project,
    /// In [`StepSet::CollideStream`].
    CollideStream,
    /// In [`StepSet::Traction`].
    Traction,
    /// In [`StepSet::CloseLinks`].
    CloseLinks,
}

pub(crate) fn plugin(app: &mut App) {
    // Their sets are public, so a plugin's systems in the same stage must say which comes first.
    let systems = (
        project.in_set(StepSet::Project).in_set(SolidStage::Project),
        collide_and_stream.in_set(StepSet::CollideStream).in_set(SolidStage::CollideStream),
        solve_traction.in_set(StepSet::Traction).in_set(SolidStage::Traction),
        close_links.in_set(StepSet::CloseLinks).in_set(SolidStage::CloseLinks),
    );
    app.add_systems(Step, systems);
}

/// A run that has ended well has its state in the fields, and the results need the memory.
pub(crate) fn make_room(
    report: Res<Report>,
    mut bodies: Query<(&mut Engine, &Model), With<Passes>>,
) {
    if matches!(report.status(), Status::Done | Status::Interrupted) {
        bodies.iter_mut().for_each(|(mut engine, model)| engine.release_law(model.law));
    }
}

fn project(mut bodies: Query<(&mut Engine, &Passes, &Deformation, &Clock), With<Active>>) {
    for (mut engine, passes, solid, clock) in &mut bodies {
        if solid.is_fresh(clock) {
            engine.record_all(&passes.project);
        }
    }
}

fn collide_and_stream(
    mut bodies: Query<(&mut Engine, &Passes, &Deformation, &Clock), With<Active>>,
) {
    for (mut engine, passes, solid, clock) in &mut bodies {
        match passes.damper {
            _ if !solid.is_fresh(clock) => engine.record(passes.collide),
            None => engine.record_all(&passes.repair_and_collide),
            Some(damper) => engine.record(damper.collide),
        }
    }
}

fn solve_traction(mut bodies: Query<(&mut Engine, &Passes), With<Active>>) {
    bodies.iter_mut().for_each(|(mut engine, passes)| engine.record_all(&passes.traction));
}

fn close_links(
    mut bodies: Query<(&mut Engine, &Passes, &Surface, &Deformation, &Clock), With<Active>>,
) {
    for (mut engine, passes, surface, solid, clock) in &mut bodies {
        if let Some((_, weight)) = surface.mean_load {
            engine.set(weight, 1.0 / (1 + clock.step() % solid.period.max(1)) as f64);
        }
        engine.record_all(&passes.close);
    }
}

/// From a periodic cell to the one that a link leads into, in cells.
fn period_ahead(links: &Links, mesh: &Discretization) -> Vector {
    Vector::from_fn(mesh.dim(), |axis| {
        links.direction[axis] * f64::from(mesh.lattice.period()[axis])
    })
}

/// A term half a step on, where a link meets the wall.
fn at_half_step(term: Vector) -> Vector {
    let later = inputs::time() + 0.5 * inputs::time_step();
    Vector::from_slice(&Expr::replace_all(&term.0, &[inputs::time()], &[later]))
}
