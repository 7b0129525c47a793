//! Noticing material that has crossed a plane of symmetry, where it overlaps its mirror image.

use piola_core::BoundaryBit;
use piola_core::prelude::*;

use crate::Symmetry;
use crate::model::Model;
use crate::overlap::FATAL_SHARE;

/// A node that slides along the plane may stray this many cells beyond it.
const SLACK: f64 = 0.1;

/// On a boundary with [`Symmetry`].
#[derive(Component, Debug)]
pub(crate) struct Plane {
    /// Finds the node that is deepest beyond it, and counts those that are.
    pass: PassId,
    has_warned: bool,
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(Entity, &mut Engine, &Model, &Discretization)>,
    planes: Attached<(Entity, &BoundaryBit), With<Symmetry>>,
) {
    for (body, mut engine, model, mesh) in &mut bodies {
        for (entity, bit) in planes.of(body) {
            let Some((normal, level)) = Symmetry::plane(bit, mesh) else { continue };
            let [origin, normal] = [normal * level, normal].map(|v| Vector::from(v.to_array()));
            let height = (inputs::position() - origin).dot(normal) / mesh.spacing();
            // What lay beyond it from the start is no fault of the run.
            let depth =
                height.less(SLACK).select(height + model.displacement.vector().dot(normal), 0.0);
            let pass = Pass::new("audit", Domain::NODES)
                .max(depth)
                .sum(&[Expr::constant(SLACK).less(depth)]);
            commands.entity(entity).insert(Plane { pass: engine.declare(pass), has_warned: false });
        }
    }
}

pub(crate) fn check(
    mut report: ResMut<Report>,
    mut bodies: Query<(Entity, &mut Engine, &Discretization, &Clock), With<Active>>,
    mut planes: Attached<(&Name, &mut Plane)>,
) -> Outcome {
    for (body, mut engine, mesh, clock) in &mut bodies {
        if !clock.is_result(&report) {
            continue;
        }
        for (name, mut plane) in planes.of_mut(body) {
            engine.record(plane.pass);
            let totals = engine.totals(plane.pass)?;
            let share = totals[1].value / mesh.lattice.node_count() as f64;
            if share == 0.0 {
                continue;
            }
            let (place, name) =
                (mesh.describe(mesh.lattice.position(totals[0].element)), name.as_str());
            let fault = format!(
                "has crossed the plane of symmetry {name:?}, farthest with its point {place}, so {}",
                clock.doubt()
            );
            let remedy = "lower the load, or put an Obstacle behind the plane";
            if share > FATAL_SHARE {
                return Err(Error::run(
                    format!("{:.0} % of the body {fault}", 100.0 * share),
                    remedy,
                )
                .into());
            }
            if !std::mem::replace(&mut plane.has_warned, true) {
                report.warn(format!("the body {fault}; {remedy}"));
            }
        }
    }
    Ok(())
}

pub(crate) fn keep(
    mut bodies: Query<(Entity, &mut Archive)>,
    mut planes: Attached<(&Name, &mut Plane)>,
) {
    for (body, mut archive) in &mut bodies {
        for (name, mut plane) in planes.of_mut(body) {
            archive.keep_added(&format!("symmetry {name}.has_warned"), &mut plane.has_warned);
        }
    }
}
