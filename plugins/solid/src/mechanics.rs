//! The terms of the mechanical problem, which any plugin can add to.

use std::collections::BTreeMap;

use glam::DVec3;
use piola_core::prelude::*;

use crate::symbols::{SYMBOLS, gradient_symbol};

/// The energy, loads and supports of a body, in the scene's units.
///
/// Add to it up to [`SetupSet::Declare`]. Terms are expressions in `X`, `Y`, `Z`, `t`, uniforms,
/// node fields, and the symbols that this type offers.
#[derive(Component, Clone, Debug, Default)]
pub struct Mechanics {
    /// The energy of each part that has a material of its own.
    pub(crate) materials: BTreeMap<Entity, Expr>,
    /// What is added to the energy everywhere.
    pub(crate) energy: Option<Expr>,
    /// What is added in single parts.
    pub(crate) additions: BTreeMap<Entity, Expr>,
    /// The strain by which each part grows freely.
    pub(crate) growth: BTreeMap<Entity, Expr>,
    /// How far something that a static ramp moves has to go.
    pub(crate) travel: f64,
    /// The stiffest springs that do not show at rest, beside a cell of the body.
    pub(crate) springs: f64,
    pub(crate) densities: BTreeMap<Entity, Expr>,
    pub(crate) accelerations: Vec<(Entity, Vector)>,
    pub(crate) supports: Vec<Support>,
    pub(crate) sleeves: Vec<Drive>,
    /// Total forces on boundaries, each with the traction that it has been spread into.
    pub(crate) forces: Vec<(Entity, Vector, Option<Vector>)>,
    pub(crate) tractions: Vec<(Entity, Vector)>,
    /// The boundaries whose tractions keep the body from drifting, and in which directions.
    pub(crate) rests: Vec<(Entity, Matrix)>,
    pub(crate) damping: Option<f64>,
    /// A rate of drag that varies in space.
    pub(crate) drag: Expr,
    pub(crate) plane_stress: bool,
    /// The mean of `F - I` in a periodic cell.
    pub(crate) mean_gradient: Matrix,
    pub(crate) initial_displacement: Vector,
    pub(crate) initial_velocity: Vector,
    /// The gradient of an initial displacement that is a field.
    pub(crate) initial_gradient: Option<Matrix>,
    /// Fields that go back in time with the solid, and their values at the start.
    pub(crate) internal_variables: Vec<(Field, Vec<Expr>)>,
    pub(crate) properties: TermProperties,
}

impl Resource for Mechanics {}

/// What a solver may assume of a term. The default is that of an elastic one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TermProperties {
    /// Whether the equilibrium depends on the way there, so that no run may leap to it.
    pub depends_on_path: bool,
    /// Whether, within a load step, its force is a function of the displacement, whose derivative
    /// says how it answers a change.
    pub has_tangent: bool,
}

impl Default for TermProperties {
    fn default() -> TermProperties {
        TermProperties { depends_on_path: false, has_tangent: true }
    }
}

impl TermProperties {
    /// A term whose internal variables change only from one load step to the next.
    pub const INCREMENTAL: TermProperties =
        TermProperties { depends_on_path: true, has_tangent: true };
    /// A term whose internal variables change with every time step.
    pub const EVOLVING: TermProperties =
        TermProperties { depends_on_path: true, has_tangent: false };
}

/// A displacement that is prescribed in some directions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Support {
    pub entity: Entity,
    pub displacement: Vector,
    /// The projector on those directions.
    pub directions: Matrix,
}

/// A [`RigidSleeve`](crate::RigidSleeve) with its numbers evaluated.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Drive {
    pub entity: Entity,
    pub force: Vector,
    pub moment: Vector,
    pub about: Option<DVec3>,
    pub slides: bool,
    pub turns: bool,
}

impl Drive {
    /// The point at which the force acts.
    pub fn point(&self, bit: u64, mesh: &Discretization) -> DVec3 {
        let shares = || mesh.links().flat_map(|element| mesh.cell(element).shares_of(bit));
        self.about.unwrap_or_else(|| {
            shares().map(|share| share.point * share.area).sum::<DVec3>()
                / shares().map(|share| share.area).sum::<f64>()
        })
    }
}

impl Mechanics {
    /// The deformation gradient `F`, for energies and tractions. It is 3 by 3 in the plane too.
    pub fn deformation_gradient() -> Matrix {
        Matrix::identity() + gradient_symbol()
    }

    /// The symbols for `F - I`, to differentiate by or to replace.
    pub fn displacement_gradient() -> Matrix {
        gradient_symbol()
    }

    /// The outward unit normal of the undeformed surface, for tractions.
    pub fn normal() -> Vector {
        Vector(SYMBOLS.normal)
    }

    /// The displacement, for tractions and accelerations.
    pub fn displacement() -> Vector {
        Vector(SYMBOLS.displacement)
    }

    /// The [`LoadFactor`] of the entity that a load or a support belongs to.
    pub fn load_factor() -> Expr {
        SYMBOLS.load_factor
    }

    /// Adds to the strain energy per undeformed volume.
    pub fn add_energy(&mut self, energy: Expr) {
        *self.energy.get_or_insert_default() += energy;
    }

    /// The longitudinal modulus of the stiffest material at rest, for tractions.
    pub fn stiffness() -> Expr {
        SYMBOLS.stiffness
    }

    /// The energy of the material of one of the [`Parts`], as the scene gives it.
    pub fn material(&self, part: Entity, parts: &Parts) -> Option<Expr> {
        self.materials.get(&part).or(self.materials.get(&parts.entities()[0])).copied()
    }

    /// Adds to the strain energy of one of the [`Parts`].
    pub fn add_energy_in(&mut self, part: Entity, energy: Expr) {
        *self.additions.entry(part).or_default() += energy;
    }

    /// Lets one of the [`Parts`] grow by a strain in every direction with no stress. Its energy is then
    /// that of the rest of its deformation, per grown volume.
    pub fn grow(&mut self, part: Entity, strain: Expr) {
        let before = self.growth.entry(part).or_default();
        *before += strain + *before * strain;
    }

    /// States that something pushes the surface this far at full load, so that a static run takes its time.
    pub fn expect_travel(&mut self, distance: f64) {
        self.travel = self.travel.max(distance);
    }

    /// States that a traction may come to act as springs, this many times as stiff as
    /// [`Mechanics::stiffness`] over the spacing, so that the time step allows for them.
    pub fn expect_springs(&mut self, ratio: f64) {
        self.springs = self.springs.max(ratio);
        // Which of them act may depend on the way there.
        self.properties.depends_on_path |= ratio > 0.0;
    }

    /// Adds a force per mass, on behalf of an entity.
    pub fn add_acceleration(&mut self, entity: Entity, acceleration: Vector) {
        self.accelerations.push((entity, acceleration));
    }

    /// Adds a force per undeformed area on a [`Boundary`].
    pub fn add_traction(&mut self, boundary: Entity, traction: Vector) {
        self.tractions.push((boundary, traction));
    }

    /// Prescribes the displacement of a [`Boundary`]. Tractions have no effect there.
    pub fn prescribe(&mut self, boundary: Entity, displacement: Vector) {
        self.prescribe_along(boundary, displacement, Matrix::identity());
    }

    /// [`Mechanics::prescribe`] in some directions only. `directions` projects on them, and may depend on
    /// the [normal](Mechanics::normal).
    pub fn prescribe_along(&mut self, boundary: Entity, displacement: Vector, directions: Matrix) {
        self.supports.push(Support { entity: boundary, displacement, directions });
    }

    /// States that a boundary's tractions support the body in some directions, so that a static run
    /// neither steers its rigid motion there nor asks that its loads balance.
    pub fn rest_on(&mut self, boundary: Entity, directions: Matrix) {
        self.rests.push((boundary, directions));
    }

    /// Adds a force per mass of minus `rate` times the velocity.
    pub fn add_drag(&mut self, rate: Expr) {
        self.drag += rate;
    }

    /// Declares a field as an internal variable that changes with every time step. It gets these
    /// values at the start, and is taken along when a run goes back to a good state.
    pub fn add_internal_variable(&mut self, field: Field, start: Vec<Expr>) {
        self.internal_variables.push((field, start));
        self.declare(TermProperties::EVOLVING);
    }

    /// States the properties of a term that has been added, unless it is elastic.
    pub fn declare(&mut self, term: TermProperties) {
        self.properties.depends_on_path |= term.depends_on_path;
        self.properties.has_tangent &= term.has_tangent;
    }

    /// The same problem for another lattice, on which `entity` gives the counterpart of each entity.
    /// `None` if a term reads fields or uniforms, which belong to this one.
    pub fn on_another_lattice(&self, entity: impl Fn(Entity) -> Entity) -> Option<Mechanics> {
        let symbols = piola_expr::symbols(&self.expressions());
        let is_universal =
            symbols.into_iter().all(|symbol| SYMBOLS.is_universal(Expr::symbol(symbol)));
        let mut copy =
            (is_universal && self.internal_variables.is_empty()).then(|| self.clone())?;
        for (boundary, _, spread) in &mut copy.forces {
            let place = copy
                .tractions
                .iter()
                .position(|term| (term.0, Some(term.1)) == (*boundary, *spread));
            place.into_iter().for_each(|place| _ = copy.tractions.remove(place));
            (*boundary, *spread) = (entity(*boundary), None);
        }
        for map in [&mut copy.materials, &mut copy.additions, &mut copy.growth, &mut copy.densities]
        {
            *map = map.iter().map(|(&part, &term)| (entity(part), term)).collect();
        }
        let owners =
            copy.accelerations.iter_mut().chain(&mut copy.tractions).map(|term| &mut term.0);
        let owners = owners.chain(copy.rests.iter_mut().map(|term| &mut term.0));
        let owners = owners.chain(copy.supports.iter_mut().map(|support| &mut support.entity));
        let owners = owners.chain(copy.sleeves.iter_mut().map(|drive| &mut drive.entity));
        owners.for_each(|owner| *owner = entity(*owner));
        Some(copy)
    }

    fn expressions(&self) -> Vec<Expr> {
        let maps = [&self.materials, &self.additions, &self.growth, &self.densities];
        let scalars = maps
            .into_iter()
            .flat_map(|map| map.values().copied())
            .chain(self.energy)
            .chain([self.drag]);
        let matrices = self
            .supports
            .iter()
            .map(|support| support.directions)
            .chain(self.rests.iter().map(|term| term.1));
        let matrices = matrices.chain(self.initial_gradient).chain([self.mean_gradient]);
        let vectors = self.accelerations.iter().chain(&self.tractions).map(|term| term.1);
        let vectors = vectors.chain(self.supports.iter().map(|support| support.displacement));
        let vectors =
            vectors.chain(self.sleeves.iter().flat_map(|drive| [drive.force, drive.moment]));
        let vectors = vectors.chain([self.initial_displacement, self.initial_velocity]);
        scalars
            .chain(vectors.chain(matrices.flat_map(|matrix| matrix.0)).flat_map(|vector| vector.0))
            .collect()
    }

    /// The earlier name of [`Mechanics::prescribe`].
    #[deprecated = "use `prescribe`"]
    pub fn hold(&mut self, boundary: Entity, displacement: Vector) {
        self.prescribe(boundary, displacement);
    }

    /// The earlier name of [`Mechanics::prescribe_along`].
    #[deprecated = "use `prescribe_along`"]
    pub fn hold_along(&mut self, boundary: Entity, displacement: Vector, directions: Matrix) {
        self.prescribe_along(boundary, displacement, directions);
    }

    /// The earlier name of [`Mechanics::add_internal_variable`].
    #[deprecated = "use `add_internal_variable`"]
    pub fn remember(&mut self, field: Field, start: Vec<Expr>) {
        self.add_internal_variable(field, start);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_term_decides_the_properties_of_all() {
        let mut mechanics = Mechanics::default();
        mechanics.declare(TermProperties::INCREMENTAL);
        mechanics.declare(TermProperties::default());
        assert_eq!(mechanics.properties, TermProperties::INCREMENTAL);
        mechanics.declare(TermProperties::EVOLVING);
        mechanics.declare(TermProperties::INCREMENTAL);
        assert_eq!(mechanics.properties, TermProperties::EVOLVING);
    }

    #[test]
    fn only_terms_that_read_no_foreign_symbol_go_to_another_lattice() {
        let (mut world, mut mechanics) = (World::new(), Mechanics::default());
        let [here, there] = [(); 2].map(|()| world.spawn_empty().id());
        let traction = Mechanics::normal() * (inputs::position()[0] * Mechanics::load_factor());
        mechanics.add_traction(here, traction);
        assert_eq!(mechanics.on_another_lattice(|_| there).unwrap().tractions, [(there, traction)]);
        mechanics.add_energy(piola_expr::Placeholders::default().draw::<1>()[0]);
        assert!(mechanics.on_another_lattice(|_| there).is_none());
    }
}
