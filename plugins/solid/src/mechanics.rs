//! The terms of the mechanical problem, which any plugin can add to.

use piola_core::prelude::*;

/// The energy, loads and supports of the body, in the scene's units.
///
/// Add to it up to [`SetupSet::Declare`]. Terms are expressions in `X`, `Y`, `Z`, `t`, uniforms,
/// node fields, and the symbols that this type offers.
#[derive(Resource, Clone, Debug, Default)]
pub struct Mechanics {
    pub(crate) energy: Option<Expr>,
    pub(crate) density: Option<Expr>,
    pub(crate) accelerations: Vec<(Entity, Vector)>,
    pub(crate) holds: Vec<(Entity, Vector)>,
    pub(crate) tractions: Vec<(Entity, Vector)>,
    pub(crate) damping: Option<f64>,
    pub(crate) initial_displacement: Vector,
    pub(crate) initial_velocity: Vector,
}

/// The symbol for the displacement gradient `H = F - I`, which keeps its digits at small strain.
pub(crate) fn gradient_symbol() -> Matrix {
    Matrix::from_fn(3, |i, j| inputs::placeholder((3 * i + j) as u16))
}

impl Mechanics {
    /// The deformation gradient `F`, for energies and tractions. It is 3 by 3 in the plane too.
    pub fn deformation_gradient() -> Matrix {
        Matrix::identity() + gradient_symbol()
    }

    /// The outward unit normal of the undeformed surface, for tractions.
    pub fn normal() -> Vector {
        Vector::from_fn(3, |i| inputs::placeholder(9 + i as u16))
    }

    /// The displacement of the surface, for tractions.
    pub fn displacement() -> Vector {
        Vector::from_fn(3, |i| inputs::placeholder(12 + i as u16))
    }

    /// The [`LoadFactor`](piola_core::LoadFactor) of the entity that a load or a support belongs to.
    pub fn load_factor() -> Expr {
        inputs::placeholder(15)
    }

    /// Adds to the strain energy per undeformed volume.
    pub fn add_energy(&mut self, energy: Expr) {
        *self.energy.get_or_insert_default() += energy;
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
        self.holds.push((boundary, displacement));
    }
}
