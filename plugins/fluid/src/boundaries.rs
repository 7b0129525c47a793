//! The force, the moment and the flow rate of each boundary of a fluid.

use piola_core::prelude::*;
use piola_core::{BoundaryBit, Patches};

use crate::closure::{LinkList, grouped};
use crate::problem::Problem;
use crate::step::{CutLinks, Flow};

#[derive(Component)]
pub(crate) struct Gauges {
    /// Each sums a force, a moment and a flow rate, for some boundaries.
    passes: Vec<(u64, PassId)>,
    /// The sum of the latest flow rates, and that of their magnitudes.
    pub outflow: [f64; 2],
}

pub(crate) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Compose, compose);
    app.add_to(SyncSet::Collect, "boundaries of fluids", collect);
}

fn sums(force: Vector, moment: Vector, flow_rate: Expr, is_covered: Expr) -> Vec<Expr> {
    force
        .0
        .into_iter()
        .chain(moment.0)
        .chain([flow_rate])
        .map(|it| is_covered.select(0.0, it))
        .collect()
}

/// The momentum that some links exchange, less what the fluid carries through them.
fn exchanged(list: &LinkList, flow: &Flow, problem: &Problem, area: f64) -> Pass {
    let (mut force, mut moment, mut outflow) = (Vector::default(), Vector::default(), Expr::zero());
    for way in &list.ways {
        let outgoing = list.node.read(flow.latest[way.row]);
        let (incoming, velocity) = flow.closure(problem).incoming(list, way, &flow.latest);
        let own =
            velocity * (outgoing - incoming) - flow.set.vector(way.row) * (outgoing + incoming);
        let own = Vector(own.0.map(|it| way.is_cut.select(it, 0.0)));
        (force, moment) = (force + own, moment + way.point.cross(own));
        outflow += way.is_cut.select(outgoing - incoming, 0.0);
    }
    let (unit, is_covered) = (flow.units.pressure * area, list.node.read(flow.state.is_covered()));
    Pass::new("forces", list.domain).sum(&sums(
        force * unit,
        moment * unit,
        outflow * (flow.units.speed * area),
        is_covered,
    ))
}

fn compose(
    mut commands: Commands,
    mut fluids: Query<(Entity, &Flow, &Problem, &CutLinks, &Discretization, &mut Engine)>,
) {
    for (body, flow, problem, CutLinks(links), mesh, mut engine) in &mut fluids {
        let mut gauges = Vec::new();
        for ((boundaries, _), links) in
            grouped(links, |it| (it.boundaries != 0).then_some((it.boundaries, it.rule)))
        {
            let list = LinkList::new(&links, &flow.set, mesh.spacing(), &mut engine);
            gauges.push((
                boundaries,
                engine.declare(exchanged(&list, flow, problem, mesh.face_area())),
            ));
        }
        if !gauges.is_empty() {
            // The pressure that the lattice does not carry acts on the true surface.
            let patches = Patches::new(mesh, &mut engine);
            let ambient = problem.ambient.replace(&inputs::position().0, &patches.point.0)
                - flow.state.level.expr();
            let force = patches.normal * (ambient * patches.area * -mesh.face_area());
            let values = sums(
                force,
                patches.point.cross(force),
                Expr::zero(),
                patches.node.read(flow.state.is_covered()),
            );
            for (boundaries, range) in patches.groups {
                gauges.push((
                    boundaries,
                    engine.declare(Pass::new("forces", patches.domain).over(range).sum(&values)),
                ));
            }
        }
        commands.entity(body).insert(Gauges { passes: gauges, outflow: [0.0; 2] });
    }
}

fn collect(
    mut fluids: Query<(Entity, &mut Gauges, &Discretization, &mut Engine), With<Active>>,
    mut boundaries: Attached<(&BoundaryBit, &mut Quantities)>,
) -> Outcome {
    for (body, gauges, mesh, mut engine) in &mut fluids {
        let Gauges { passes: gauges, outflow } = gauges.into_inner();
        gauges.iter().for_each(|gauge| engine.record(gauge.1));
        let totals =
            gauges.iter().map(|gauge| engine.totals(gauge.1)).collect::<Result<Vec<_>>>()?;
        *outflow = totals
            .iter()
            .fold([0.0; 2], |[net, gross], it| [net + it[6].value, gross + it[6].value.abs()]);
        let (dim, first_axis) = (mesh.dim(), 2 * (3 - mesh.dim()));
        for (bit, mut quantities) in boundaries.of_mut(body) {
            let own = || gauges.iter().zip(&totals).filter(|it| it.0.0 & bit.0 != 0);
            let sum = |k: usize| own().map(|it| it.1[k].value).sum::<f64>();
            let (force, moment) = (
                Quantity::new("force", (0..dim).map(sum)),
                Quantity::new("moment", (3 + first_axis..6).map(sum)),
            );
            quantities.set(force.with_columns(&["fx", "fy", "fz"], Dimension::FORCE));
            quantities
                .set(moment.with_columns(&["mx", "my", "mz"][first_axis..], Dimension::ENERGY));
            quantities.set(Quantity::scalar(
                "flow_rate",
                sum(6),
                Dimension::VOLUME / Dimension::TIME,
            ));
        }
    }
    Ok(())
}
