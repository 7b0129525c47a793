//! The symbols that terms are written in, and ways to fill them in.

use std::sync::LazyLock;

use glam::DVec3;
use piola_core::prelude::*;
use piola_expr::{Placeholders, Symbol};

pub(crate) struct Symbols {
    /// The displacement gradient `H = F - I`, which keeps its digits at small strain.
    pub gradient: [Expr; 9],
    pub normal: [Expr; 3],
    pub displacement: [Expr; 3],
    pub load_factor: Expr,
    /// A direction in which to differentiate by the gradient and the position.
    pub rates: [Expr; 12],
    /// The jump of the gradient across an interface, along its normal.
    pub jump: [Expr; 3],
    /// The speed of the slowest shear waves at rest.
    pub shear_speed: Expr,
    pub stiffness: Expr,
    /// The displacement gradient about which a body vibrates, or any tangent is taken. No derivative sees it.
    pub resting: [Expr; 9],
    /// What a material point knows beyond its gradient.
    pub interval: Expr,
    pub pore_pressure: Expr,
    pub stress: [Expr; 9],
    pub energy: Expr,
    /// The unknown of a local solve.
    pub unknown: Expr,
    /// 1, or 0 where a body that flows is taken as elastic.
    pub may_yield: Expr,
}

pub(crate) static SYMBOLS: LazyLock<Symbols> = LazyLock::new(|| {
    let mut family = Placeholders::default();
    Symbols {
        gradient: family.draw(),
        normal: family.draw(),
        displacement: family.draw(),
        load_factor: family.draw::<1>()[0],
        rates: family.draw(),
        jump: family.draw(),
        shear_speed: family.draw::<1>()[0],
        stiffness: family.draw::<1>()[0],
        resting: family.draw(),
        interval: family.draw::<1>()[0],
        pore_pressure: family.draw::<1>()[0],
        stress: family.draw(),
        energy: family.draw::<1>()[0],
        unknown: family.draw::<1>()[0],
        may_yield: family.draw::<1>()[0],
    }
});

pub(crate) fn gradient_symbol() -> Matrix {
    Matrix::from_slice(3, &SYMBOLS.gradient)
}

/// A term with its entity's load factor in place.
pub(crate) fn ramped(term: Vector, factor: Expr) -> Vector {
    Vector::from_slice(&Expr::replace_all(&term.0, &[SYMBOLS.load_factor], &[factor]))
}

/// The value of a symbol in the undeformed body at a point, with every field zero.
pub(crate) fn at_rest(point: DVec3) -> impl Fn(Symbol) -> f64 {
    move |symbol| {
        Symbol::POSITION.iter().position(|&axis| axis == symbol).map_or(0.0, |axis| point[axis])
    }
}

/// A matrix in [`gradient_symbol`], for some gradient.
pub(crate) fn evaluated(matrix: Matrix, gradient: Matrix) -> Matrix {
    matrix.map_all(|entries| {
        Expr::replace_all(entries, &gradient_symbol().entries(3), &gradient.entries(3))
    })
}
