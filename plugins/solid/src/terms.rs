//! The loads and supports of single boundaries.

use piola_core::prelude::*;
use piola_expr::{directional_derivative, gradient};

use crate::Mechanics;

/// A load or a support of one boundary, in the scene's units and with its load factor in place.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Term<T> {
    pub entity: Entity,
    pub bit: u64,
    pub value: T,
}

/// A motion that is prescribed in some directions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Prescribed {
    pub displacement: Vector,
    pub velocity: Vector,
    /// The projector on those directions.
    pub directions: Matrix,
}

impl Prescribed {
    pub fn is_whole(&self) -> bool {
        self.directions == Matrix::identity()
    }
}

/// Nanson's relation: the deformed area vector of a unit of undeformed area.
pub(crate) fn deformed_area() -> Vector {
    Mechanics::deformation_gradient().cofactor() * Mechanics::normal()
}

/// The derivative by time.
pub(crate) fn rate(vector: Vector) -> Vector {
    Vector::from_slice(&directional_derivative(&vector.0, &[inputs::time()], &[Expr::one()]))
}

/// How a traction falls as the surface moves.
pub(crate) fn springs(traction: Vector) -> Matrix {
    Matrix(
        traction.0.map(|entry| -Vector::from_slice(&gradient(entry, &Mechanics::displacement().0))),
    )
}

/// The union of the terms' boundaries.
pub(crate) fn bits<T>(terms: &[Term<T>]) -> u64 {
    terms.iter().fold(0, |all, term| all | term.bit)
}
