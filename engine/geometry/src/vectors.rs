//! Evaluating the vectors that shapes and selectors are given.

use glam::DVec3;
use piola_expr::{Dimension, Number, Scope};

use crate::ShapeError;

pub(crate) fn vector(
    field: &str,
    numbers: &[Number],
    dim: usize,
    dimension: Dimension,
    scope: &Scope,
) -> Result<DVec3, ShapeError> {
    if numbers.len() != dim {
        return Err(ShapeError::invalid(
            field,
            format!("`{field}` has {} components", numbers.len()),
            format!("give {dim}"),
        ));
    }
    (0..dim).try_fold(DVec3::ZERO, |sum, axis| {
        Ok(sum + DVec3::AXES[axis] * scope.constant(&numbers[axis], dimension)?)
    })
}

/// The unit vector along `dim` numbers.
pub(crate) fn direction(
    field: &str,
    numbers: &[Number],
    dim: usize,
    scope: &Scope,
) -> Result<DVec3, ShapeError> {
    let unit = vector(field, numbers, dim, Dimension::NONE, scope)?.try_normalize();
    unit.ok_or_else(|| ShapeError::invalid(field, format!("`{field}` is zero"), "give a direction"))
}
