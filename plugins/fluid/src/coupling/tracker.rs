//! Following the nodes at the surface of a solid through its steps, on its own device.

use glam::{DMat3, DVec3};
use piola_core::Uniform;
use piola_core::prelude::*;
use piola_solid::Deformation;

/// The state of the node of a link.
#[derive(Clone, Copy)]
pub(super) struct NodeState {
    pub displacement: DVec3,
    /// The mean over the steps since the last reading.
    pub velocity: DVec3,
    /// `F - I`, filtered in time. Unfiltered, it would follow the fluid's force at once and feed back into it.
    pub gradient: DMat3,
}

#[derive(Clone, Copy)]
pub(super) struct Tracker {
    field: Field,
    pass: PassId,
    /// The weight of the latest step in the velocity, and in the gradient.
    weights: [Uniform; 2],
    dim: usize,
}

impl Tracker {
    pub fn new(solid: &Deformation, links: &Links, dim: usize, engine: &mut Engine) -> Tracker {
        let values = [
            solid.displacement.entries(dim),
            solid.velocity.entries(dim),
            solid.gradient.entries(dim),
        ]
        .concat();
        let (field, weights) = (
            engine.field("surface in a fluid", Domain::LINKS, values.len()),
            [1.0; 2].map(|it| engine.uniform(it)),
        );
        let blend = |(row, now): (usize, Expr)| match row / dim {
            0 => now,
            kind => {
                let (before, weight) = (field.row(row), weights[kind.min(2) - 1].expr());
                weight.less(1.0).select(before + (now - before) * weight, now)
            }
        };
        let rows: Vec<Expr> =
            links.node.read_all(&values).into_iter().enumerate().map(blend).collect();
        Tracker {
            field,
            pass: engine
                .declare(Pass::new("follow the surface", Domain::LINKS).store(field, &rows)),
            weights,
            dim,
        }
    }

    /// Takes in the solid's latest collision with these weights.
    pub fn follow(&self, weights: [f64; 2], engine: &mut Engine) {
        self.weights.iter().zip(weights).for_each(|(&uniform, weight)| engine.set(uniform, weight));
        engine.record(self.pass);
    }

    pub fn read(&self, engine: &mut Engine) -> Result<Vec<NodeState>> {
        let dim = self.dim;
        let vector =
            |rows: &[f64]| DVec3::new(rows[0], rows[1], if dim == 3 { rows[2] } else { 0.0 });
        let state = |rows: &[f64]| {
            let [x, y, z] = [0, 1, 2]
                .map(|i| if i < dim { vector(&rows[(2 + i) * dim..]) } else { DVec3::ZERO });
            NodeState {
                displacement: vector(rows),
                velocity: vector(&rows[dim..]),
                gradient: DMat3::from_cols(x, y, z).transpose(),
            }
        };
        Ok(engine.read(self.field)?.chunks(self.field.row_count()).map(state).collect())
    }
}
