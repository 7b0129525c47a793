//! What a controller of a run can see of a solid and do to it.
//!
//! Fields and expressions are in the units of the lattice, which [`Scale`] gives.

use bevy_ecs::query::QueryData;
use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_core::{BoundaryBit, Index};

use crate::free_pieces::FreePieces;
use crate::guard::{Guard, Levers, Trouble};
use crate::judges::residual::PatchLoads;
pub use crate::judges::residual::Residual;
use crate::mechanics::{Mechanics, TermProperties};
use crate::model::Model;
pub use crate::model::Scale;
use crate::reactions::{Reactions, wrench_length};
use crate::scheme::Settings;
use crate::spot::{HostMatrix, Spot};
pub use crate::step::Damper;
use crate::step::Passes;
use crate::surface::Surface;
use crate::symbols::gradient_symbol;
use crate::terms::springs;

/// With rarer projections a [`Damper`] would lag too far behind the motion.
const LONGEST_DAMPED_PERIOD: u64 = 4;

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
    mechanics: &'static Mechanics,
    settings: &'static Settings,
    model: &'static Model,
    surface: &'static Surface,
    reactions: &'static Reactions,
    loads: Option<&'static PatchLoads>,
    passes: &'static mut Passes,
    guard: &'static mut Guard,
    free: &'static mut FreePieces,
}

/// The problem.
impl SolidItem<'_, '_> {
    /// The units of the lattice.
    pub fn scale(&self) -> Scale {
        self.model.scale
    }

    /// What holds for all its terms together. [`SolidItem::stress_change`] lacks the stiffness of
    /// springs, of periodic links and of the strains that a node solves for.
    pub fn properties(&self) -> TermProperties {
        let is_whole = self.model.matter.relax.is_none()
            && self.mesh.periodic_links().is_empty()
            && self.surface.mean_load.is_none();
        let declared = self.mechanics.properties;
        TermProperties { has_tangent: declared.has_tangent && is_whole, ..declared }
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

    /// Whether anything but forces and supports strains it: growth, time, or an earlier stage.
    pub fn has_imposed_strain(&self) -> bool {
        let changes = self
            .model
            .matter
            .stress
            .entries(3)
            .iter()
            .any(|entry| entry.depends_on(&[inputs::time()]));
        changes || !self.mechanics.growth.is_empty() || self.mechanics.initial_gradient.is_some()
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

    /// For each piece of the body, whether it can move as a whole.
    pub fn loose_pieces(&self) -> Vec<bool> {
        self.free.loose(self.surface, self.mesh)
    }
}

/// The state at a sync.
impl<'w> SolidItem<'w, '_> {
    /// The displacement.
    pub fn displacement(&self) -> Field {
        self.model.displacement
    }

    /// The velocity.
    pub fn velocity(&self) -> Field {
        self.model.velocity
    }

    /// `F - I`.
    pub fn gradient(&self) -> Field {
        self.model.gradient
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
        Residual::new(self.model, self.loads, self.mesh, &mut self.engine)
    }

    /// Whether an entry of [`SolidItem::reactions`] belongs to a force.
    pub fn is_force(&self, entry: usize) -> bool {
        entry % wrench_length(self.model.dim) < self.model.dim
    }

    /// Declares the change since the last sync of the displacement, less rigid motion, and of the
    /// velocity. They hold from [`SolidItem::update_change`] until [`SyncSet::Check`].
    pub fn declare_change(&mut self) -> [Vector; 2] {
        let rigid = self.free.rigid_change(&mut self.engine, self.model);
        [
            self.model.displacement.vector() - self.guard.kept.vector() - rigid,
            self.model.velocity.vector() - self.guard.kept_velocity.vector(),
        ]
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
        let of_springs = patches.groups.iter().filter_map(|(boundaries, range)| {
            let pushed = springs(self.surface.traction(*boundaries)) * change;
            let work = Some(pushed.dot(change) * (model.scale.length / model.scale.stress()))
                .filter(|work| !work.is_zero())?;
            let work = patches.observed(model).evaluate(Vector::axis(0) * work)[0] * patches.area;
            Some(Pass::new("convergence", patches.domain).over(range.clone()).sum(&[work]))
        });
        (density, of_springs.collect())
    }

    /// The tangent of the material at some nodes: for their index, `F - I` and a change of that, the
    /// change of the stress.
    pub fn stress_change(&self) -> impl Fn(Index, Matrix, Matrix) -> Matrix + use<'w> {
        let (model, none) = (self.model, Vector::default());
        move |node, gradient, change| {
            let point = node.read_vector(inputs::position());
            let spot =
                Spot { node, point, normal: none, gradient, displacement: none, sleeves: None };
            spot.matrix(model.stress_change(gradient_symbol(), change, none))
        }
    }

    /// Whether this sync has started the populations afresh, at another lattice speed.
    pub fn has_restarted(&self) -> bool {
        self.guard.restarted
    }

    /// How often the run has gone back after trouble.
    pub fn retries(&self) -> u32 {
        self.guard.retries
    }
}

/// Steering.
impl SolidItem<'_, '_> {
    /// Sets the rate at which the velocity of a static run is damped, in the scene's units.
    pub fn set_damping(&mut self, rate: f64) {
        self.model.set_damping(&mut self.engine, rate);
    }

    /// Whether the scheme projects often and fully enough for a [`Damper`].
    pub fn allows_damper(&self) -> bool {
        let Settings { project_every, repair, second_projection, .. } = *self.settings;
        (1..=LONGEST_DAMPED_PERIOD).contains(&project_every) && repair == 1.0 && !second_projection
    }

    /// Declares a damper, which is off.
    pub fn declare_damper(&mut self) -> Damper {
        Damper::new(self.model, self.settings, &mut self.engine)
    }

    /// The damper that is on, and whether the next projection adds its shift.
    pub fn damper(&mut self) -> &mut Option<(Damper, bool)> {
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

    /// Goes on at rest at a later time from a displacement, given in the scene's units for each place
    /// in storage. If that state is not sound, it starts over and says no.
    pub fn leap(&mut self, time: f64, displacement: &[f32], report: &mut Report) -> Result<bool> {
        let (model, mesh, settings) = (self.model, self.mesh, self.settings);
        self.engine.write(self.guard.kept, |node, row| {
            f64::from(displacement[node * model.dim + row]) / model.scale.length
        });
        let report = report.about(self.name);
        let mut levers = Levers {
            engine: &mut self.engine,
            clock: &mut self.clock,
            report,
            model,
            mesh,
            settings,
            limit: None,
        };
        let is_sound = self.guard.leap(time, &mut levers)?;
        if is_sound {
            self.measure_rigid_motion()?;
        }
        Ok(is_sound)
    }
}
