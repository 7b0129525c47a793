//! What applies to a whole scene: the lattice and the kind of run.

use bevy_ecs::prelude::*;
use piola_base::{Error, Result};
use piola_expr::Number;
use serde::Deserialize;

use crate::Explain;

/// How fine the lattice is.
#[derive(Resource, Clone, Debug)]
#[non_exhaustive]
pub enum Resolution {
    /// The distance between nodes.
    Spacing(Number),
    /// The number of cells along the longest side of the body's box.
    Cells(Number),
    /// The relative error that the forces and displacements of a static run may have.
    Accuracy(Number),
}

/// How fine the lattice of this body is, in place of the scene's `lattice`. Give one of the fields.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Lattice {
    /// The distance between nodes.
    pub spacing: Option<Number>,
    /// The number of cells along the longest side of the body's box.
    pub cells: Option<Number>,
    /// The relative error that the forces and displacements of a static run may have.
    pub accuracy: Option<Number>,
}

impl Lattice {
    /// A lattice with this distance between nodes.
    pub fn spacing(spacing: impl Into<Number>) -> Lattice {
        Lattice { spacing: Some(spacing.into()), ..Lattice::default() }
    }

    /// A lattice with this many cells along the longest side of the body's box.
    pub fn cells(cells: impl Into<Number>) -> Lattice {
        Lattice { cells: Some(cells.into()), ..Lattice::default() }
    }

    /// A lattice that is chosen for this relative error.
    pub fn accuracy(accuracy: impl Into<Number>) -> Lattice {
        Lattice { accuracy: Some(accuracy.into()), ..Lattice::default() }
    }

    /// The one field that is given.
    pub fn resolution(&self) -> Result<Resolution> {
        match (self.spacing.clone(), self.cells.clone(), self.accuracy.clone()) {
            (Some(spacing), None, None) => Ok(Resolution::Spacing(spacing)),
            (None, Some(cells), None) => Ok(Resolution::Cells(cells)),
            (None, None, Some(accuracy)) => Ok(Resolution::Accuracy(accuracy)),
            _ => Err(Error::input(
                "this needs either `spacing` or `cells` or `accuracy`",
                "write (accuracy: 0.01), (spacing: …) or (cells: …)",
            )),
        }
    }
}

/// What to compute.
#[derive(Resource, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Run {
    /// The equilibrium under the full loads.
    #[non_exhaustive]
    Static {
        /// The relative error in displacement that may be left when the run stops.
        #[serde(default)]
        tolerance: Option<Number>,
        /// The load steps: the equilibrium is found this many times, at `t = 1 / steps` and so on up to 1.
        /// A load that follows no ramp is in proportion to `t`.
        #[serde(default)]
        steps: Option<Number>,
        /// Makes the steps follow a slow process, such as heating or creep, from `t = 0` to this time.
        /// A load that follows no ramp then acts in full from the start. There are 20 steps by default.
        #[serde(default)]
        until: Option<Number>,
    },
    /// The motion in physical time.
    #[non_exhaustive]
    Dynamic {
        /// The end time.
        until: Number,
    },
}

impl Run {
    /// A static run with the default tolerance.
    pub fn equilibrium() -> Run {
        Run::Static { tolerance: None, steps: None, until: None }
    }

    /// A static run with this many load steps.
    pub fn load_steps(steps: impl Into<Number>) -> Run {
        Run::Static { tolerance: None, steps: Some(steps.into()), until: None }
    }

    /// A slow process, with the body in equilibrium at each of some steps.
    pub fn slowly(until: impl Into<Number>, steps: impl Into<Number>) -> Run {
        Run::Static { tolerance: None, steps: Some(steps.into()), until: Some(until.into()) }
    }

    /// A dynamic run.
    pub fn until(end: impl Into<Number>) -> Run {
        Run::Dynamic { until: end.into() }
    }

    /// Whether time is only a means to reach equilibrium.
    pub fn is_static(&self) -> bool {
        matches!(self, Run::Static { .. })
    }
}
