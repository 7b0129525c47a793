//! What a controller of a run can see of a solid and do to it.
//!
//! Fields and expressions are in the units of the lattice, which [`Scale`] gives.

mod contact;
pub(crate) mod correction;
pub(crate) mod inelastic;

use bevy_ecs::query::QueryData;
use glam::{DMat3, DVec3};
use piola_core::BoundaryBit;
use piola_core::prelude::*;

use piola_expr::directional_derivative;

pub use crate::cavity::Cavity;
pub use crate::contact::Touching;
use crate::controls::Controls;
pub use crate::controls::needs_correction;
use crate::free_pieces::FreePieces;
use crate::guard::stiffness_limit::StiffnessLimit;
use crate::guard::{Guard, Trouble};
use crate::judges::residual::PatchLoads;
pub use crate::judges::residual::Residual;
use crate::mechanics::Mechanics;
use crate::model::Model;
pub use crate::model::Scale;
use crate::reactions::{Reactions, wrench_length};
use crate::scheme::Settings;
use crate::spot::HostMatrix;
pub use crate::step::Damper;
use crate::step::Passes;
use crate::surface::Surface;
use crate::terms::springs;
use crate::variables::Variables;

/// Marks a body that some plugin brings to equilibrium. A static run needs one for each solid.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Steered;

/// A query for the bodies that are solids, once they are [composed](SetupSet::Compose).
#[derive(QueryData)]
#[query_data(mutable)]
pub struct Solid {
    /// The name of the body.
    pub name: &'static Name,
    /// Its engine.
    pub engine: &'static mut Engine,
    /// Its clock.
    pub clock: &'static mut Clock,
    /// Its lattice and surface.
    pub mesh: &'static Discretization,
    /// Its matter.
    pub parts: &'static Parts,
    /// Its contact.
    pub touching: &'static mut Touching,
    mechanics: &'static Mechanics,
    settings: &'static Settings,
    model: &'static Model,
    surface: &'static Surface,
    reactions: &'static mut Reactions,
    limit: Option<&'static mut StiffnessLimit>,
    loads: Option<&'static PatchLoads>,
    passes: &'static mut Passes,
    guard: &'static mut Guard,
    free: &'static mut FreePieces,
    controls: &'static mut Controls,
    variables: Option<&'static Variables>,
}

/// The problem.
impl SolidItem<'_, '_> {
    /// The units of the lattice.
    pub fn scale(&self) -> Scale {
        self.model.scale
    }

    /// Whether the scene asks for the result of the lattice as it is.
    pub fn declines_correction(&self) -> bool {
        !self.settings.correction
    }

    /// Whether its equilibrium depends on the way there.
    pub fn depends_on_path(&self) -> bool {
        self.model.depends_on_path
    }

    /// The damping rate, if the scene sets one.
    pub fn given_damping(&self) -> Option<f64> {
        self.mechanics.damping
    }

    /// The farthest that a support or an obstacle moves the surface at full load, in the scene's units.
    pub fn prescribed_travel(&self, bits: &Query<&BoundaryBit>) -> f64 {
        let (mechanics, mesh) = (self.mechanics, self.mesh);
        let cell = HostMatrix::new(mechanics.mean_gradient).evaluate(DVec3::ZERO, DVec3::ZERO)
            * mesh.skin.bounds.size();
        let mut farthest = mechanics.travel.max(0.5 * cell.length());
        for support in &mechanics.supports {
            let mut displacement = HostMatrix::of_vector(support.displacement);
            let cuts = mesh
                .links_of(bits.get(support.entity).map_or(0, |bit| bit.0))
                .map(|element| mesh.link(element).cut);
            let lengths = cuts.map(|cut| displacement.vector(cut.point, cut.normal).length());
            farthest = lengths.filter(|x| x.is_finite()).fold(farthest, f64::max);
        }
        farthest
    }

    /// Each link that has a support, with the projector on the directions that it prescribes.
    pub fn supported_links(&self) -> Vec<(usize, DMat3)> {
        let mut all = Vec::new();
        for group in &self.mesh.groups {
            if let Some(prescribed) = self.surface.prescribed(group.boundaries) {
                let mut directions = HostMatrix::new(prescribed.directions);
                all.extend(
                    group
                        .range
                        .clone()
                        .map(|link| (link, directions.at(&self.mesh.link(link).cut))),
                );
            }
        }
        all
    }
}

/// The state at a sync.
impl SolidItem<'_, '_> {
    /// The displacement.
    pub fn displacement(&self) -> Field {
        self.model.displacement
    }

    /// The velocity.
    pub fn velocity(&self) -> Field {
        self.model.velocity
    }

    /// The first Piola stress.
    pub fn stress(&self) -> Matrix {
        self.model.stress(self.model.gradient.matrix())
    }

    /// The force and the moment on each boundary in turn, in the scene's units.
    pub fn reactions(&self) -> &[f64] {
        &self.reactions.latest
    }

    /// The forces that the stress and the loads of a static run leave on the nodes.
    pub fn residual(&mut self) -> Result<Residual> {
        Residual::new(
            self.model,
            (self.loads, self.surface.link_loads),
            self.mesh,
            &mut self.engine,
        )
    }

    /// Whether an entry of [`SolidItem::reactions`] belongs to a force.
    pub fn is_force(&self, entry: usize) -> bool {
        entry % wrench_length(self.model.dim) < self.model.dim
    }

    /// Declares the change of the displacement since the last sync, less rigid motion. It holds from
    /// [`SolidItem::update_change`] until [`SyncSet::Check`].
    pub fn declare_change(&mut self) -> Vector {
        let rigid = self.free.rigid_change(&mut self.engine, self.model);
        self.model.displacement.vector() - self.guard.kept.vector() - rigid
    }

    /// Brings [`SolidItem::declare_change`] up to date.
    pub fn update_change(&mut self) {
        self.free.set_rigid_change(&mut self.engine);
    }

    /// The second variation of the energy along a change of the displacement: its density at the
    /// nodes, and passes that sum the share of the springs on the surface.
    pub fn second_variation(&self, change: Vector) -> (Expr, Vec<Pass>) {
        let (model, patches) = (self.model, &self.surface.patches);
        let strain = model.grad(&self.engine, change, Matrix::default());
        let density = model
            .stress_change(model.gradient.matrix(), strain, Vector::default())
            .contract(strain);
        let of_hoop = model.hoop.map_or(Expr::zero(), |hoop| {
            let stress = model.stress(model.gradient.matrix());
            let rates = stress
                .map_all(|all| directional_derivative(all, &hoop.field.rows(), &[hoop.of(change)]));
            2.0 * rates.contract(strain) + rates[2][2] * hoop.of(change)
        });
        let of_springs = patches.groups.iter().filter_map(|(boundaries, range)| {
            let pushed = springs(self.surface.traction(*boundaries)) * change;
            let work = Some(pushed.dot(change) * (model.scale.length / model.scale.stress()))
                .filter(|work| !work.is_zero())?;
            let work = patches.observed(model).evaluate(Vector::axis(0) * work)[0] * patches.area;
            Some(Pass::new("convergence", patches.domain).over(range.clone()).sum(&[work]))
        });
        (density + of_hoop, of_springs.collect())
    }

    /// Whether this sync has started the populations afresh, at another lattice speed.
    pub fn has_restarted(&self) -> bool {
        self.guard.restarted
    }
}

/// Steering.
impl SolidItem<'_, '_> {
    /// Sets the rate at which the velocity of a static run is damped, in the scene's units.
    pub fn set_damping(&mut self, rate: f64) {
        self.model.set_damping(&mut self.engine, rate);
    }

    /// Declares a damper, which is off.
    pub fn declare_damper(&mut self) -> Damper {
        Damper::new(self.model, self.settings, &mut self.engine)
    }

    /// The damper that is on.
    pub fn damper(&mut self) -> &mut Option<Damper> {
        &mut self.passes.damper
    }

    /// Rejects this state at [`SyncSet::Check`], since the body does not converge near a node.
    pub fn give_up(&mut self, node: u32) {
        self.guard.reported = Some(Trouble::NotConverging(node));
    }

    /// Measures the rigid motion of the free pieces anew, after the state has been replaced.
    pub fn measure_rigid_motion(&mut self) -> Result {
        self.free.measure(&mut self.engine, self.model)
    }
}
