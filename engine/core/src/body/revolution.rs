//! A plane body that stands for a body of revolution.

use bevy_ecs::prelude::*;
use glam::DVec3;
use piola_geometry::{Lattice, Solid};
use serde::Deserialize;

use crate::{Explain, Reader, Result};

/// A point within this many cells of the axis lies on it.
pub(super) const ON_AXIS: f64 = 1e-6;
/// No lattice that fits has more rows.
const MOST_ROWS: usize = 1 << 22;

/// Turns a plane body about the Y axis: X is the radius, and Z the hoop direction. The axis needs no boundary. Forces, areas,
/// volumes and flows are those of the whole ring, and nothing varies round it.
#[derive(Component, Clone, Copy, Debug, Deserialize, Explain)]
pub struct Axisymmetric;

/// Marks the boundary that set-up gives an [`Axisymmetric`] body where it reaches the axis. It has no quantities, and no
/// other boundary shares it.
#[derive(Component, Clone, Copy, Debug)]
pub struct AxisOfRevolution;

/// Whether a shape reaches the axis, if it can be turned about that.
pub(super) fn reaches_axis(
    solid: &Solid,
    spacing: f64,
    is_periodic: bool,
    reader: Reader<'_>,
) -> Result<bool> {
    if solid.dim() != 2 {
        return Err(reader
            .error("the body is 3D", "give its section, with two coordinates, or leave this out"));
    }
    if is_periodic {
        return Err(reader.error(
            "Axisymmetric does not work with Periodic",
            "end the body at planes of Symmetry",
        ));
    }
    let [first, last] =
        [solid.bounds().min.y, solid.bounds().max.y].map(|y| (y / spacing).floor() as i64);
    let reaches = |row: i64| {
        [0.5 * ON_AXIS, 0.5]
            .iter()
            .all(|&x| solid.contains(DVec3::new(x, row as f64 + 0.5, 0.0) * spacing))
    };
    Ok((first..=last).take(MOST_ROWS).any(reaches))
}

/// Refuses a section that has nodes on both sides of the axis.
pub(super) fn check_side(lattice: &Lattice, reader: Reader<'_>) -> Result {
    let Some(beyond) = lattice.nodes().map(|node| lattice.position(node)).find(|it| it.x < 0.0)
    else {
        return Ok(());
    };
    let message = format!(
        "the body has a negative radius at {}",
        super::discretization::describe(lattice, beyond)
    );
    Err(reader.error(message, "keep the half with X > 0, by an Intersection with a Box"))
}
