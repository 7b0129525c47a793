//! A body of revolution on the plane lattice.
//!
//! The hoop strain `u / R` is a node field that the stress reads. What the divergence of the stress has beyond that of
//! the plane is a force on the node.

use piola_core::prelude::*;

use piola_geometry::Direction;

/// Within this many cells of the axis, a place on the surface has the hoop strain of its node.
const NEAR_AXIS: f64 = 0.4;

/// The radius in cells up to which the surface takes the gradient of its nodes.
const AXIS_REACH: f64 = 2.5;
/// The lattice streams as if its cells were equal, which makes energy in proportion to the curvature. So `2 - omega` is at
/// least the curvature, up to this.
const MOST_VISCOSITY: f64 = 0.4;
/// Collisions do not damp a velocity that changes sign from node to node and from step to step, and the viscosity compensation
/// feeds it. So this times the curvature is the share of the differences of the velocity that a repair takes off.
const SMOOTHING: f64 = 0.03;

/// The hoop strain at the latest collision or sync.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hoop {
    pub field: Field,
    spacing: f64,
}

impl Hoop {
    pub fn new(mesh: &Discretization, engine: &mut Engine) -> Option<Hoop> {
        let field =
            mesh.is_axisymmetric().then(|| engine.field("hoop strain", Domain::NODES, 1))?;
        Some(Hoop { field, spacing: mesh.spacing() })
    }

    /// That of a node's displacement in cells.
    pub fn of(self, displacement: Vector) -> Expr {
        displacement[0] * self.curvature()
    }

    /// One over the radius of a node in cells.
    pub fn curvature(self) -> Expr {
        self.spacing / inputs::position()[0]
    }

    /// That of a displacement of a point, both in the scene's units, beside a node that has this one.
    pub fn on_surface(self, displacement: Vector, point: Vector, of_node: Expr) -> Expr {
        let least = NEAR_AXIS * self.spacing;
        point[0].less(least).select(of_node, displacement[0] / point[0].max(least))
    }

    /// 1 beside the axis, falling soon to 0. There the hoop strain of the surface answers its gradient so strongly that
    /// neither reflection nor extrapolation is stable.
    pub fn nearness(self) -> Expr {
        (AXIS_REACH * self.curvature()).min(1.0).pow(4.0)
    }

    /// The most that a node's relaxation rate may be.
    pub fn most_omega(self) -> Expr {
        2.0 - self.curvature().min(MOST_VISCOSITY)
    }

    /// The impulse that smooths a stored velocity.
    pub fn smoothing(self, velocity: Vector, engine: &Engine) -> Vector {
        let rise = |way: Direction| {
            (Vector::from_slice(&engine.beside(&velocity.0, way, 1)) - velocity)
                * inputs::inside(way, 1)
        };
        Direction::all(2).map(rise).sum::<Vector>() * (SMOOTHING * self.curvature())
    }

    /// The force per volume that a stress puts on a node.
    pub fn force(self, stress: Matrix) -> Vector {
        Vector::from_slice(&[stress[0][0] - stress[2][2], stress[1][0]]) * self.curvature()
    }
}
