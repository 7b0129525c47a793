//! Solids that a fluid does not see, or that cover or leave it.

use piola_core::prelude::*;

use super::immersion::Immersion;
use crate::problem::Problem;

pub(super) fn check_cover(
    mut report: ResMut<Report>,
    fluids: Query<(&Name, &Discretization, &Immersion)>,
    solids: Query<(&Name, &Discretization)>,
) -> Outcome {
    for (fluid, mesh, immersion) in fluids.iter().filter(|it| !it.2.owners.is_empty()) {
        for (wall, own) in immersion.walls.iter().zip(1..) {
            let (name, solid) = solids.get(wall.solid)?;
            let is_beside = !wall.motion.band.slots.is_empty()
                || wall.surface.vertices.iter().any(|&it| mesh.holds(it))
                || mesh.lattice.nodes().take(1).any(|it| solid.holds(mesh.lattice.position(it)));
            if is_beside && !immersion.owners.contains(&own) {
                report.about(name).warn(format!(
                    "this covers no node of {:?}, so their forces on each other are unreliable or missing; its surface must lie within the fluid's shape, whose cells must be smaller than its walls",
                    fluid.as_str()
                ));
            }
        }
    }
    Ok(())
}

pub(super) fn check_inlets(
    mut report: ResMut<Report>,
    fluids: Query<(&Name, &Problem, &Discretization, &Immersion)>,
) {
    for (name, problem, mesh, immersion) in &fluids {
        let is_covered = |link: usize| {
            immersion.owners.get(mesh.link(link).node as usize).is_some_and(|&it| it != 0)
        };
        for condition in
            problem.conditions.iter().filter(|it| mesh.links_of(it.bit).all(is_covered))
        {
            report.about(name).warn(format!(
                "solids cover all of {:?}, so it has no effect while they do",
                condition.name
            ));
        }
    }
}

/// The boundary of a fluid stops no solid.
pub(super) fn watch_walls(
    mut report: ResMut<Report>,
    fluids: Query<(&Name, &Discretization, &Immersion), With<Active>>,
    names: Query<&Name>,
) -> Outcome {
    for (fluid, mesh, immersion) in &fluids {
        for wall in immersion.walls.iter().filter(|wall| wall.has_left(mesh)) {
            report.about(names.get(wall.solid)?).warn(format!(
                "this has passed through the boundary of {:?}; to keep it in, give it an Obstacle there",
                fluid.as_str()
            ));
        }
    }
    Ok(())
}
