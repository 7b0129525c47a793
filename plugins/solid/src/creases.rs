//! Noticing a crease: a compressed surface that has folded within a cell, which no lattice resolves.
//!
//! The displacement of a neighbour follows from the two gradients by the trapezoidal rule, to third order.
//! What is left oscillates from node to node. A sharp corner has that too, but is not compressed so far.

use piola_core::Status;
use piola_core::prelude::*;
use piola_geometry::Direction;

use crate::model::Model;

/// The slope of that misfit, in the root mean square of a node's links, which is worth a warning.
const NOTICEABLE: f64 = 0.02;
/// The least [bias](Model::bias) of a surface that may crease. It stands for a compression of 28 %.
const COMPRESSED: f64 = 0.5;

#[derive(Component, Debug)]
pub(crate) struct Creases {
    pass: PassId,
    has_warned: bool,
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &Model, &Context)>,
) {
    for (body, mut engine, model, _) in bodies.iter_mut().filter(|body| body.3.is_static()) {
        let Some(bias) = model.bias else { continue };
        let (own, gradient) = (model.displacement.vector(), model.gradient.matrix());
        let squared = |way: Direction| {
            let slope = gradient.column(way.axis());
            let [next, next_slope] =
                [own, slope].map(|v| Vector::from_slice(&engine.beside(&v.0, way, 1)));
            let misfit = next - own - (slope + next_slope) * (0.5 * f64::from(way.sign()));
            inputs::inside(way, 1) * misfit.dot(misfit)
        };
        let mean = Direction::all(model.dim).map(squared).sum::<Expr>() / (2 * model.dim) as f64;
        let pass =
            Pass::new("audit", Domain::NODES).max(bias.row(0).less(COMPRESSED).select(0.0, mean));
        commands.entity(body).insert(Creases { pass: engine.declare(pass), has_warned: false });
    }
}

pub(crate) fn check(
    mut report: ResMut<Report>,
    mut bodies: Query<(&Name, &mut Creases, &mut Engine, &Discretization, &Clock), With<Active>>,
) -> Outcome {
    for (name, mut creases, mut engine, mesh, clock) in &mut bodies {
        if !(clock.is_at_load_step() || report.status() == Status::Done) {
            continue;
        }
        engine.record(creases.pass);
        let worst = engine.totals(creases.pass)?[0];
        if worst.value.sqrt() > NOTICEABLE && !std::mem::replace(&mut creases.has_warned, true) {
            let place = mesh.describe(mesh.lattice.position(worst.element));
            let since = clock
                .load_step()
                .map_or(String::new(), |(t, _)| format!(" from the load step t = {t:.4} on"));
            report.about(name).warn(format!("the surface is compressed so far near {place} that it creases, so the result is doubtful{since}; lower the load, or round a corner there"));
        }
    }
    Ok(())
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut Creases)>) {
    for (mut archive, mut creases) in &mut bodies {
        archive.keep_added("creases.has_warned", &mut creases.has_warned);
    }
}
