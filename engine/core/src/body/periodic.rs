//! A body that is one cell of an endless pattern.

use bevy_ecs::prelude::*;
use glam::{DVec3, IVec3};
use piola_geometry::Solid;
use serde::Deserialize;

use crate::{Explain, Reader, Result};

/// An axis of the scene.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, crate::Explain)]
pub enum Axis {
    /// The first.
    X,
    /// The second.
    Y,
    /// The third.
    Z,
}

/// Makes the box around a body one cell of a pattern that repeats along these axes.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Periodic(pub Vec<Axis>);

impl Periodic {
    /// The spacing nearest to `spacing` that fits the cell, and the cells in each period.
    pub(super) fn fit(
        &self,
        solid: &Solid,
        spacing: f64,
        reader: Reader<'_>,
    ) -> Result<(f64, IVec3)> {
        if self.0.is_empty() || self.0.iter().any(|&axis| axis as usize >= solid.dim()) {
            let help = ["list X, Y or both", "list some of X, Y and Z"][solid.dim() - 2];
            return Err(reader.error("these are not axes of the body", help));
        }
        let mut sides = DVec3::ZERO;
        self.0.iter().for_each(|&axis| sides[axis as usize] = solid.bounds().size()[axis as usize]);
        let longest = sides.max_element();
        let fits = |count: &f64| {
            let cells = sides * *count / longest;
            (cells - cells.round()).abs().max_element() < 1e-3
        };
        let least = (longest / spacing - 1e-6).ceil().max(4.0);
        let count = (0..=(0.25 * least).min(1e4) as u32)
            .map(|more| least + f64::from(more))
            .find(fits)
            .ok_or_else(|| {
                let message = format!(
                    "no spacing near {spacing:.3e} divides the sides of the cell, {:?}",
                    &sides.to_array()[..solid.dim()]
                );
                reader.error(message, "round the sides to whole numbers of cells")
            })?;
        Ok((longest / count, (sides * count / longest).round().as_ivec3()))
    }
}
