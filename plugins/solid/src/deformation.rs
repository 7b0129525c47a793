//! The state of the solid, for other plugins.

use piola_core::prelude::*;

use crate::model::Model;
use crate::symbols::evaluated;
use crate::symbols::gradient_symbol;

/// The solid's state as node expressions in the scene's units, once [`SetupSet::Compose`] is over.
///
/// They hold at every node during a sync, and from [`StepSet::Prepare`] until the collision in a step
/// for which [`Deformation::is_fresh`] says so. After any collision they hold near the surface.
#[derive(Component, Clone, Debug)]
#[non_exhaustive]
pub struct Deformation {
    /// `F - I`, 3 by 3 in the plane too.
    pub gradient: Matrix,
    /// The same in each of the [`Parts`], which differ where an interface crosses a cell.
    pub gradient_in: Vec<Matrix>,
    /// The first Piola stress.
    pub stress: Matrix,
    /// The energy per undeformed volume.
    pub energy: Expr,
    /// The displacement half a step on, after a collision.
    pub displacement: Vector,
    /// The velocity. After a collision it holds only in a body that has a [node load](crate::Mechanics::add_node_load), near its surface.
    pub velocity: Vector,
    /// The longitudinal modulus of the stiffest material at rest.
    pub stiffness: f64,
    /// `F - I` at each cut point that has no support, row by row: what [`SolidStage::Traction`](crate::SolidStage)
    /// fills in.
    pub surface_gradient: Field,
    /// The time steps from one fresh state to the next; zero if there are none.
    pub period: u64,
    /// The energy per undeformed volume that materials have turned into heat so far. Add to it
    /// before [`SetupSet::Compile`].
    pub dissipated: Expr,
    /// That which they have lost in other ways, as to a new surface.
    pub latent_energy: Expr,
    /// What to add to `energy` for the energy that is truly stored, where a material has internal variables.
    pub hidden_energy: Expr,
}

impl Resource for Deformation {}

impl Deformation {
    pub(crate) fn new(model: &Model, surface_gradient: Field, period: u64) -> Deformation {
        let (stored, stiffness) = (model.gradient.matrix(), model.scale.stress());
        let at_node = |expr: Expr| expr.replace(&gradient_symbol().entries(3), &stored.entries(3));
        Deformation {
            gradient: stored
                + Vector::axis(2).outer(Vector::axis(2)) * at_node(model.matter.thickening),
            gradient_in: model.matter.gradients.iter().map(|&own| evaluated(own, stored)).collect(),
            stress: model.stress(stored) * stiffness,
            energy: at_node(model.matter.energy) * stiffness,
            displacement: model.travel.vector() * model.scale.length,
            velocity: model.velocity.vector() * model.scale.speed,
            stiffness,
            surface_gradient,
            period,
            dissipated: Expr::zero(),
            latent_energy: Expr::zero(),
            hidden_energy: Expr::zero(),
        }
    }

    /// `F - I` as an earlier stage has left it.
    pub fn earlier_gradient(handover: &mut Handover, engine: &mut Engine) -> Option<Matrix> {
        Some(Matrix::from_slice(3, &handover.take("displacement gradient", 9, engine)?))
    }

    /// Whether the coming step finds the state at every node before it collides.
    pub fn is_fresh(&self, clock: &Clock) -> bool {
        self.period > 0 && clock.step().is_multiple_of(self.period)
    }

    /// Terms in [`Mechanics::deformation_gradient`](crate::Mechanics::deformation_gradient), where
    /// `F - I` is `gradient`. They keep their digits at small strain.
    pub fn evaluate(terms: &[Expr], gradient: Matrix) -> Vec<Expr> {
        let symbols = gradient_symbol().entries(3);
        Expr::replace_all(
            &piola_expr::without_cancellation(terms, &symbols),
            &symbols,
            &gradient.entries(3),
        )
    }
}
