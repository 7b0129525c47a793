//! The terms of the mechanical problem, which any plugin can add to.

use std::collections::BTreeMap;

use glam::DVec3;
use piola_core::prelude::*;

use crate::material_point::MaterialPoint;
use crate::split_energy::SplitEnergy;
use crate::symbols::{SYMBOLS, gradient_symbol};

/// The energy, loads and supports of a body, in the scene's units.
///
/// Add to it up to [`SetupSet::Declare`]. Terms are expressions in `X`, `Y`, `Z`, `t`, uniforms,
/// node fields, and the symbols that this type offers.
#[derive(Component, Clone, Debug, Default)]
pub struct Mechanics {
    /// The energy of each part that has a material of its own.
    pub(crate) materials: BTreeMap<Entity, Expr>,
    /// The same with its volumetric term apart, for the materials that have one.
    pub(crate) splits: BTreeMap<Entity, SplitEnergy>,
    /// What takes the place of both in the parts that are inelastic.
    pub(crate) points: BTreeMap<Entity, MaterialPoint>,
    /// For each field of their variables in turn, its part and the name of the entity that has its model.
    pub(crate) owners: Vec<(Entity, String)>,
    /// The time over which the variables of the nodes lag behind, if any depends on that.
    pub(crate) interval: Option<piola_core::Uniform>,
    /// The pore pressure on some boundaries, each with its bit once that is known.
    pub(crate) pore_pressures: Vec<(Entity, u64, Expr)>,
    /// What is added to the energy everywhere.
    pub(crate) energy: Option<Expr>,
    /// What is added in single parts.
    pub(crate) additions: BTreeMap<Entity, Expr>,
    /// The strain by which each part grows freely.
    pub(crate) growth: BTreeMap<Entity, Expr>,
    /// What that is multiplied by.
    pub(crate) growth_factors: Vec<Expr>,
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
    /// Those among the tractions that stand in for contact on the lattice, and their stiffest springs.
    pub(crate) contacts: Vec<(Entity, Vector)>,
    pub(crate) contact_springs: f64,
    pub(crate) link_loads: [Vector; 2],
    pub(crate) node_load: Option<(Vector, Matrix)>,
    pub(crate) damping: Option<f64>,
    /// A rate of drag that varies in space.
    pub(crate) drag: Expr,
    pub(crate) plane_stress: bool,
    pub(crate) is_axisymmetric: bool,
    /// What each part adds to its energy in a small vibration, if any is asked for.
    pub(crate) vibration: Option<BTreeMap<Entity, [Expr; 2]>>,
    expects_gradient: bool,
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

    /// Whether the scene or an earlier stage gives it a displacement to start from.
    pub fn starts_deformed(&self) -> bool {
        self.initial_displacement != Vector::default()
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

    /// Whether an [`Inelastic`](crate::Inelastic) model, by the name of its component, has acted on one of the [`Parts`].
    pub fn has_model(&self, part: Entity, model: &str) -> bool {
        self.points.get(&part).is_some_and(|it| it.models.contains(&model))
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

    /// Multiplies the [growth](Mechanics::grow) of every part, whenever that is added.
    pub fn scale_growth(&mut self, factor: Expr) {
        self.growth_factors.push(factor);
    }

    /// Makes the materials free of stress where `F - I` is this, in place of zero. It must hardly change the volume.
    pub fn predeform(&mut self, gradient: Matrix) {
        let elastic = (gradient_symbol() - gradient) * (Matrix::identity() + gradient).inverse();
        let splits = self.splits.values_mut().flat_map(|it| [&mut it.rest, &mut it.volume]);
        for energy in self.materials.values_mut().chain(splits) {
            *energy = energy.replace(&SYMBOLS.gradient, &elastic.entries(3));
        }
    }

    /// States, in [`SetupSet::Resolve`], that small vibrations about the equilibrium will be asked for.
    pub fn expect_vibration(&mut self) {
        self.vibration.get_or_insert_default();
    }

    /// States, in [`SetupSet::Resolve`], that a gradient of the equilibrium will be asked for.
    pub fn expect_gradient(&mut self) {
        self.expects_gradient = true;
    }

    /// Whether the spline model must take the weight from the density of each part, and not from that of the nodes.
    pub(crate) fn weighs_each_part(&self) -> bool {
        self.expects_gradient && !self.accelerations.is_empty()
    }

    /// The symbols for the `F - I` about which a body vibrates.
    pub fn resting_gradient() -> Matrix {
        Matrix::from_slice(3, &SYMBOLS.resting)
    }

    /// Adds to the energy of one of the [`Parts`] in a small vibration, if any is [expected](Mechanics::expect_vibration).
    /// For an angular frequency, `energies` gives that whose stress is in phase with the strain, and that whose stress is a quarter of a
    /// period ahead. Both stresses must vanish at the [resting gradient](Mechanics::resting_gradient).
    pub fn add_vibration_in(&mut self, part: Entity, energies: impl FnOnce(Expr) -> [Expr; 2]) {
        if let Some(sums) = self.vibration.as_mut().map(|all| all.entry(part).or_default()) {
            let more = energies(piola_tangent::Point::angular_frequency());
            *sums = [0, 1].map(|k| sums[k] + more[k]);
        }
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

    /// Adds a traction by which the lattice stands in for a term of [`Touching`](crate::control::Touching), and which the spline model
    /// therefore leaves out. The body [rests on it](Mechanics::rest_on), it has [`springs`](Mechanics::expect_springs), and its
    /// internal variables start at zero.
    pub fn add_contact(
        &mut self,
        boundary: Entity,
        traction: Vector,
        springs: f64,
        variables: &[Field],
    ) {
        self.add_traction(boundary, traction);
        self.contacts.push((boundary, traction));
        self.contact_springs = self.contact_springs.max(springs);
        self.internal_variables
            .extend(variables.iter().map(|&it| (it, vec![Expr::zero(); it.row_count()])));
    }

    /// Loads each cut link of a body in motion, with expressions of [`Domain::LINKS`]. The gradient of its cut point carries the
    /// `traction`, and its cut cell gets the `force`, which is given over the area of a cell's face.
    pub fn add_link_load(&mut self, traction: Vector, force: Vector) {
        self.link_loads = [self.link_loads[0] + traction, self.link_loads[1] + force];
        self.declare(TermProperties::EVOLVING);
    }

    /// Loads each node of a body in motion with a `force` less a `resistance` times its velocity, both over the volume of a cell. That is
    /// taken implicitly, so any symmetric resistance with no negative eigenvalue is stable. It is meant for what comes and goes within a
    /// few steps, and counts in no reaction or energy.
    pub fn add_node_load(&mut self, force: Vector, resistance: Matrix) {
        let before = self.node_load.unwrap_or_default();
        self.node_load = Some((before.0 + force, before.1 + resistance));
        self.declare(TermProperties::EVOLVING);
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

    /// Prescribes the [pore pressure](MaterialPoint::saturate) on a [`Boundary`]. The rest of the surface is sealed.
    pub fn prescribe_pore_pressure(&mut self, boundary: Entity, pressure: Expr) {
        self.pore_pressures.push((boundary, 0, pressure));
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
    /// values at the start, and is taken along when a run goes back to a good state. A material has an easier way in
    /// [`Inelastic`](crate::Inelastic).
    pub fn add_internal_variable(&mut self, field: Field, start: Vec<Expr>) {
        self.internal_variables.push((field, start));
        self.declare(TermProperties::EVOLVING);
    }

    /// States the properties of a term that has been added, unless it is elastic.
    pub fn declare(&mut self, term: TermProperties) {
        self.properties.depends_on_path |= term.depends_on_path;
        self.properties.has_tangent &= term.has_tangent;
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
}
