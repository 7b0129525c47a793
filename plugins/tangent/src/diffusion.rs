//! The weak form of a scalar that is the pressure of a fluid, which flows down its gradient.
//!
//! Its equation has the sign of a constraint, so that the tangent stays symmetric. Nitsche's method prescribes it, or ties it to that
//! of the next medium.

use piola_core::prelude::*;

use crate::element::Beyond;
use crate::problem::{Point, Problem, SLOTS, SYMBOLS, TIED};

fn slopes(dim: usize) -> Vector {
    Vector::from_fn(dim, |axis| SYMBOLS.state[dim][1 + axis])
}

/// Adds to the flux inside a medium.
pub(crate) fn add_inside(flux: &mut [Expr], problem: &Problem, medium: usize, dim: usize) {
    if let Some(conductance) = problem.media[medium].inelastic.conductance {
        let flow = -(conductance * slopes(dim));
        flux[dim * SLOTS + 1..][..dim].copy_from_slice(&flow.0[..dim]);
    }
}

/// Adds to that on its surface. It returns the misfit of a flow that should not be there, and the energy of the penalty.
pub(crate) fn add_on_surface(
    flux: &mut [Expr],
    problem: &Problem,
    (medium, beyond): (usize, Beyond),
    dim: usize,
) -> [Expr; 2] {
    let conductance = |medium: usize| problem.media[medium].inelastic.conductance;
    let Some(across) = conductance(medium).map(|it| it * Point(dim).normal()) else {
        return Default::default();
    };
    let (inflow, modulus) = (across.dot(slopes(dim)), across.dot(Point(dim).normal()));
    let tied = SYMBOLS.state[dim][TIED];
    let wanted = match beyond {
        Beyond::Void(bits) => problem.levels.iter().find(|it| it.0 & bits != 0).map(|it| it.1),
        Beyond::Medium(other) => conductance(other).map(|_| tied),
        Beyond::Image(_) | Beyond::Tying => Some(tied),
    };
    let Some(wanted) = wanted else {
        return [modulus.select(inflow * inflow / modulus, 0.0), Expr::zero()];
    };
    let (gap, penalty) = (Point(dim).scalar() - wanted, SYMBOLS.penalty * modulus);
    let (own, reaction) = (&mut flux[dim * SLOTS..], inflow - penalty * gap);
    own[0] += reaction;
    (0..dim).for_each(|axis| own[1 + axis] += across[axis] * gap);
    if wanted == tied {
        own[TIED] -= reaction;
    }
    [Expr::zero(), penalty * gap * gap]
}
