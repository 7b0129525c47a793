//! The passes of one time step, and the systems that record them.

mod anchors;
mod bulk;
mod closure;
mod initial;
mod projection;
mod tangents;
mod traction;

pub(crate) use initial::Initial;
use piola_core::prelude::*;

use crate::Mechanics;
use crate::model::Model;
use crate::scheme::Settings;
use crate::surface::Surface;

/// Everything that the passes of a step are built from.
struct Builder<'a> {
    engine: &'a mut Engine,
    model: &'a Model,
    surface: &'a Surface,
    settings: Settings,
    mesh: &'a Discretization,
    links: &'a Links,
    parts: &'a Parts,
}

#[derive(Resource, Clone, Debug)]
pub(crate) struct Passes {
    /// Stores the displacement, velocity and gradient that the populations hold.
    pub observe: PassId,
    pub initial: Initial,
    period: u64,
    project: Vec<PassId>,
    collide: PassId,
    /// Takes the place of `collide` after a projection.
    repair_and_collide: Vec<PassId>,
    traction: Vec<PassId>,
    close: Vec<PassId>,
}

pub(crate) fn compose(
    mut commands: Commands,
    mut engine: ResMut<Engine>,
    mut clock: ResMut<Clock>,
    (model, surface, settings): (Res<Model>, Res<Surface>, Res<Settings>),
    (mesh, links, parts, mechanics): (Res<Discretization>, Res<Links>, Res<Parts>, Res<Mechanics>),
) {
    let mut builder = Builder {
        engine: &mut engine,
        model: &model,
        surface: &surface,
        settings: *settings,
        mesh: &mesh,
        links: &links,
        parts: &parts,
    };
    let (project, second_projection) = builder.projection();
    let solved = builder.traction();
    clock.set_cadence(settings.project_every.max(1));
    commands.insert_resource(Passes {
        observe: builder.observe(),
        initial: builder.initial(&mechanics),
        period: settings.project_every,
        project,
        collide: builder.collide(false),
        repair_and_collide: [vec![builder.collide(true)], second_projection].concat(),
        close: builder.closure(solved.gradient),
        traction: solved.passes,
    });
}

impl Passes {
    fn projects(&self, clock: &Clock) -> bool {
        self.period > 0 && clock.step().is_multiple_of(self.period)
    }
}

pub(crate) fn plugin(app: &mut App) {
    let systems = (
        project.in_set(StepSet::Project),
        collide_and_stream.in_set(StepSet::CollideStream),
        solve_traction.in_set(StepSet::Traction),
        close_links.in_set(StepSet::CloseLinks),
    );
    app.add_systems(Step, systems.run_if(resource_exists::<Passes>));
}

fn project(mut engine: ResMut<Engine>, passes: Res<Passes>, clock: Res<Clock>) {
    if passes.projects(&clock) {
        engine.record_all(&passes.project);
    }
}

fn collide_and_stream(mut engine: ResMut<Engine>, passes: Res<Passes>, clock: Res<Clock>) {
    match passes.projects(&clock) {
        true => engine.record_all(&passes.repair_and_collide),
        false => engine.record(passes.collide),
    }
}

fn solve_traction(mut engine: ResMut<Engine>, passes: Res<Passes>) {
    engine.record_all(&passes.traction);
}

fn close_links(mut engine: ResMut<Engine>, passes: Res<Passes>) {
    engine.record_all(&passes.close);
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
