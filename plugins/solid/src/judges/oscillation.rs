//! Noticing a displacement that oscillates from node to node, at a crease or all over the body.
//!
//! The displacement of a neighbour follows from the two gradients by the trapezoidal rule, to third order.
//! What is left oscillates. A sharp corner has that too, but in few nodes that are not compressed so far.

use piola_core::prelude::*;
use piola_geometry::Direction;

use crate::contact::Touching;
use crate::model::Model;

/// The slope of that misfit, in the root mean square of a node's links, which shows a crease.
const CREASE: f64 = 0.02;
/// The least [bias](Model::bias) of a surface that may crease. It stands for a compression of 28 %.
const COMPRESSED: f64 = 0.5;
/// The most that it may be of the strain, in the root mean square over the body. Walls of three
/// cells in bending have half of this by right.
const WIDESPREAD: f64 = 0.3;
/// Above this slope, the nodes no longer show where the splines have found a body to flow.
const UNRESOLVED: f64 = 0.1;
/// A strain below this share of the displacement, in cells, may be round-off.
const NOISE: f64 = 1e-4;
/// A body that is unloaded again counts as having this share of its largest squared strain.
const REMEMBERED: f64 = 1e-4;

#[derive(Component, Debug)]
pub(crate) struct Oscillation {
    pass: PassId,
    largest: f64,
    has_warned: bool,
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &Model, &Context)>,
) {
    for (body, mut engine, model, _) in bodies.iter_mut().filter(|body| body.3.is_static()) {
        let bias = model.bias.map_or(Expr::zero(), |bias| bias.row(0));
        let (own, gradient) = (model.displacement.vector(), model.gradient.matrix());
        let squared = |way: Direction| {
            let misfit = model.misfit(&engine, own, way);
            inputs::inside(way, 1) * misfit.dot(misfit)
        };
        let mean = Direction::all(model.dim).map(squared).sum::<Expr>() / (2 * model.dim) as f64;
        // An interface has a kink by right. A body that cannot move has a stress for its strain.
        let (smooth, stress) = (model.matter.is_mixed.select(0.0, mean), model.stress(gradient));
        let strain = (gradient + gradient.transpose() + gradient.transpose() * gradient) * 0.5;
        let size = strain.contract(strain) + stress.contract(stress) + NOISE * NOISE * own.dot(own);
        let pass = Pass::new("audit", Domain::NODES)
            .max(bias.less(COMPRESSED).select(0.0, mean))
            .max(smooth)
            .sum(&[smooth, size]);
        commands.entity(body).insert(Oscillation {
            pass: engine.declare(pass),
            largest: 0.0,
            has_warned: false,
        });
    }
}

pub(crate) fn check(
    mut report: ResMut<Report>,
    mut bodies: Query<
        (&Name, &mut Oscillation, &mut Engine, &Discretization, &Clock, (&Touching, &Model)),
        With<Active>,
    >,
) -> Outcome {
    for (name, mut judge, mut engine, mesh, clock, (touching, model)) in &mut bodies {
        // Where the splines have found contact or cracks the lattice has no part, and they state their own error.
        let cracks = model.phases.iter().any(|it| it.integrity().is_some());
        let is_of_splines = touching.is_solved && (!touching.interfaces.is_empty() || cracks);
        if judge.has_warned || is_of_splines || !clock.is_result(&report) {
            continue;
        }
        engine.record(judge.pass);
        let totals = engine.totals(judge.pass)?;
        let (place, doubt) =
            (|k: usize| mesh.describe(mesh.lattice.position(totals[k].element)), clock.doubt());
        judge.largest = judge.largest.max(totals[3].value);
        let share = (totals[2].value / totals[3].value.max(REMEMBERED * judge.largest)).sqrt();
        let warning = if touching.is_solved && model.flows_or_cracks() {
            if totals[1].value.sqrt() < UNRESOLVED {
                continue;
            }
            format!(
                "the flow near {} is narrower than the cells, so for fields and probes there {doubt}; lower the spacing",
                place(1)
            )
        } else if totals[0].value.sqrt() > CREASE {
            format!(
                "the surface is compressed so far near {} that it creases, so {doubt}; lower the load, or round a corner there",
                place(0)
            )
        } else if share > WIDESPREAD {
            format!(
                "the displacement oscillates from node to node, most near {}, so {doubt}; lower the spacing",
                place(1)
            )
        } else {
            continue;
        };
        report.about(name).warn(warning);
        judge.has_warned = true;
    }
    Ok(())
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut Oscillation)>) {
    for (mut archive, mut judge) in &mut bodies {
        archive.keep_added("oscillation.largest", &mut judge.largest);
        archive.keep_added("oscillation.has_warned", &mut judge.has_warned);
    }
}
