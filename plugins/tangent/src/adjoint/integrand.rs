//! The derivatives of what is integrated: by the state, and by the parameters, a field and the shape.
//!
//! The derivative by the shape is a material derivative. Each point moves with a velocity that is a spline function too, and
//! carries the state along, so only gradients, normals, positions and measures change.

use piola_core::prelude::*;
use piola_expr::gradient;

use super::sweep::{AT_NODES, TOTALS};
use crate::element::Grid;
use crate::problem::{Point, SLOTS, SYMBOLS};
use crate::terms::{Form, STATE};

/// What an integrand is integrated over.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Measure {
    Volume,
    Area,
    /// It is taken at a point.
    None,
}

/// What a gradient is taken by.
#[derive(Clone, Copy)]
pub(super) struct Arguments<'a> {
    /// Their derivatives are the totals after those by the area of each boundary.
    pub uniforms: &'a [Expr],
    pub field: Option<Expr>,
    pub has_shape: bool,
}

/// The work of the terms of a site on the adjoint state.
pub(super) fn virtual_work(form: &Form) -> Expr {
    form.flux.iter().zip(SYMBOLS.adjoint.as_flattened()).map(|(&flux, &test)| flux * test).sum()
}

/// An integrand with its gap in place. As in the tangent, what multiplies the gap has no derivative by the state.
pub(super) fn closed(integrand: Expr, gap: Vector) -> Expr {
    let factors = Point::frozen(&gradient(integrand, &SYMBOLS.gap));
    (integrand + Vector::from_slice(&factors).dot(gap)).replace(&SYMBOLS.gap, &[Expr::zero(); 3])
}

pub(super) fn by_state(integrand: Expr) -> Vec<Expr> {
    gradient(integrand, SYMBOLS.state.as_flattened())
}

pub(super) fn by_arguments(
    integrand: Expr,
    measure: Measure,
    by: Arguments<'_>,
    grid: &Grid,
) -> Vec<Expr> {
    let mut outputs = match by.has_shape {
        true => by_velocity(integrand, measure, grid),
        false => vec![Expr::zero(); STATE],
    };
    let inputs = [&[by.field.unwrap_or(SYMBOLS.gap[0])][..], &SYMBOLS.areas, by.uniforms].concat();
    const { assert!(AT_NODES == STATE && TOTALS == STATE + 1) };
    outputs.extend(gradient(integrand, &inputs));
    outputs
}

/// What multiplies the value and the slopes of the velocity.
fn by_velocity(integrand: Expr, measure: Measure, grid: &Grid) -> Vec<Expr> {
    let dim = grid.dim;
    let slopes = |rows: &[[Expr; SLOTS]]| Matrix::from_fn(dim, |i, j| rows[i][1 + j]);
    let by = |vector: Vector| Vector::from_slice(&gradient(integrand, &vector.0[..dim]));
    // Eshelby's tensor.
    let mut stress = Matrix::identity() * (integrand * f64::from(measure != Measure::None));
    for own in [slopes(&SYMBOLS.state), slopes(&SYMBOLS.adjoint)] {
        stress = stress
            - own.transpose() * Matrix::from_slice(dim, &gradient(integrand, &own.entries(dim)));
    }
    if measure == Measure::Area {
        let normals = SYMBOLS.normals.map(|it| Vector::from_slice(&it[..dim]));
        stress = stress - normals[0].outer(normals[0]) * integrand;
        for normal in normals {
            stress = stress - normal.outer(by(normal) - normal * normal.dot(by(normal)));
        }
    }
    let hoop = integrand / inputs::position()[0]
        * f64::from(grid.is_axisymmetric && measure != Measure::None);
    let force = (by(inputs::position()) + Vector::axis(0) * hoop) * grid.spacing;
    let mut outputs = vec![Expr::zero(); STATE];
    for i in 0..dim {
        outputs[i * SLOTS] = force[i];
        outputs[i * SLOTS + 1..][..dim].copy_from_slice(&stress[i].0[..dim]);
    }
    outputs
}
