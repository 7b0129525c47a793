//! What a body has done between two syncs.

use piola_core::prelude::*;
use piola_solid::control::SolidItem;

/// Reactions need only converge to this many times the tolerance.
const REACTION_SLACK: f64 = 10.0;
/// Forces below this share of what the body's strain could bear count as none, so that an unloaded
/// boundary does not divide by noise.
const LEAST_FORCE: f64 = 1e-2;
/// The net force of the damping is judged against at least this many of those least forces.
const LEAST_LOAD: f64 = 10.0;
/// A node counts as having moved at least by its elastic strain over this share of the body's length.
/// Otherwise a body that is stressed and cannot move would be judged by its round-off.
const LEAST_REACH: f64 = 1e-2;

/// The passes that measure the change of the displacement.
#[derive(Debug)]
pub(crate) struct Gauge {
    nodes: PassId,
    springs: Vec<PassId>,
}

/// The sums of a [`Gauge`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Motion {
    /// The sums of the squares of the change, and of the displacement.
    pub change: f64,
    pub size: f64,
    /// That of the change by its Rayleigh quotient, in the scene's units; none if nothing has moved.
    pub frequency: Option<f64>,
    /// The node that has moved most.
    pub farthest: u32,
    /// The momentum of the body, over the volume of a cell.
    pub momentum: f64,
}

impl Gauge {
    pub fn new(change: Vector, solid: &mut SolidItem<'_, '_>) -> Gauge {
        let (moved, (stiffness, springs)) =
            (solid.displacement().vector(), solid.second_variation(change));
        let reach = LEAST_REACH * solid.mesh.length() / solid.mesh.spacing();
        let size = moved.dot(moved).max(solid.stress().contract(solid.stress()) * (reach * reach));
        let nodes = Pass::new("convergence", Domain::NODES)
            .sum(&[stiffness, change.dot(change), size])
            .max(change.dot(change))
            .sum(&solid.velocity().vector().0);
        let springs = springs.into_iter().map(|pass| solid.engine.declare(pass)).collect();
        Gauge { springs, nodes: solid.engine.declare(nodes) }
    }

    /// `None` if the state is not finite, which the solid's own check deals with.
    pub fn measure(&self, solid: &mut SolidItem<'_, '_>) -> Result<Option<Motion>> {
        solid.update_change();
        solid.engine.record(self.nodes);
        let (totals, scale) = (solid.engine.totals(self.nodes)?, solid.scale());
        let [mut stiffness, change, size] = [0, 1, 2].map(|k| totals[k].value);
        for &pass in &self.springs {
            stiffness += solid.engine.measure(pass)?[0];
        }
        let velocity = totals[4..].iter().map(|total| total.value.powi(2)).sum::<f64>().sqrt();
        Ok((stiffness + change + size).is_finite().then(|| Motion {
            change,
            size,
            frequency: (change > 0.0).then(|| (stiffness / change).abs().sqrt() / scale.time()),
            farthest: totals[3].element,
            momentum: velocity * scale.speed * scale.density,
        }))
    }
}

/// The error that the change of the reactions since `before` suggests, and the largest load. `size`
/// is the sum of the squared displacements.
pub(crate) fn judge_reactions(before: &[f64], size: f64, solid: &SolidItem<'_, '_>) -> (f64, f64) {
    let (mesh, scale, now) = (solid.mesh, solid.scale(), solid.reactions());
    let typical = (size / mesh.lattice.node_count() as f64).sqrt() * scale.length;
    let floor = LEAST_FORCE
        * scale.density
        * scale.shear_speed.powi(2)
        * typical
        * mesh.length().powi(mesh.dim() as i32 - 2)
        * mesh.weight(mesh.skin.bounds.center());
    let largest = |count: usize, value: &dyn Fn(usize) -> f64| {
        (0..count).filter(|&k| solid.is_force(k)).map(|k| value(k).abs()).fold(0.0, f64::max)
    };
    let change = largest(before.len(), &|k| now[k] - before[k])
        / largest(before.len(), &|k| now[k]).max(floor);
    (change / REACTION_SLACK, largest(now.len(), &|k| now[k]).max(LEAST_LOAD * floor))
}
