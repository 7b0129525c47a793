//! The terms of the mechanical problem, which any plugin can add to.

use std::collections::BTreeMap;

use piola_core::prelude::*;

/// The energy, loads and supports of the body, in the scene's units.
///
/// Add to it up to [`SetupSet::Declare`]. Terms are expressions in `X`, `Y`, `Z`, `t`, uniforms,
/// node fields, and the symbols that this type offers.
#[derive(Resource, Clone, Debug, Default)]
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
    pub(crate) holds: Vec<Hold>,
    pub(crate) sleeves: Vec<crate::sleeve::Drive>,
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
    pub(crate) remembered: Vec<(Field, Vec<Expr>)>,
}

/// A displacement that is prescribed in some directions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hold {
    pub entity: Entity,
    pub displacement: Vector,
    /// The projector on those directions.
    pub directions: Matrix,
}

/// The symbol for the displacement gradient `H = F - I`, which keeps its digits at small strain.
pub(crate) fn gradient_symbol() -> Matrix {
    Matrix::from_fn(3, |i, j| inputs::placeholder((3 * i + j) as u16))
}

/// The symbol for the speed of the slowest shear waves at rest, in a rate of drag.
pub(crate) fn shear_speed_symbol() -> Expr {
    inputs::placeholder(31)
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
        Vector::from_fn(3, |i| inputs::placeholder(9 + i as u16))
    }

    /// The displacement, for tractions and accelerations.
    pub fn displacement() -> Vector {
        Vector::from_fn(3, |i| inputs::placeholder(12 + i as u16))
    }

    /// The [`LoadFactor`] of the entity that a load or a support belongs to.
    pub fn load_factor() -> Expr {
        inputs::placeholder(15)
    }

    /// Adds to the strain energy per undeformed volume.
    pub fn add_energy(&mut self, energy: Expr) {
        *self.energy.get_or_insert_default() += energy;
    }

    /// The longitudinal modulus of the stiffest material at rest, for tractions.
    pub fn stiffness() -> Expr {
        inputs::placeholder(32)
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
    }

    /// Adds a force per mass, on behalf of an entity.
    pub fn add_acceleration(&mut self, entity: Entity, acceleration: Vector) {
        self.accelerations.push((entity, acceleration));
    }

    /// Adds a force per undeformed area on a [`Boundary`].
    pub fn add_traction(&mut self, boundary: Entity, traction: Vector) {
        self.tractions.push((boundary, traction));
    }

    /// Prescribes the displacement of a [`Boundary`]. Tractions have no effect where it is held.
    pub fn hold(&mut self, boundary: Entity, displacement: Vector) {
        self.hold_along(boundary, displacement, Matrix::identity());
    }

    /// [`Mechanics::hold`] in some directions only. `directions` projects on them, and may depend on
    /// the [normal](Mechanics::normal).
    pub fn hold_along(&mut self, boundary: Entity, displacement: Vector, directions: Matrix) {
        self.holds.push(Hold { entity: boundary, displacement, directions });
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

    /// Gives a field its values at the start, and takes it along when a run goes back to a good state.
    pub fn remember(&mut self, field: Field, start: Vec<Expr>) {
        self.remembered.push((field, start));
    }
}
