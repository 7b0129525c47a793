//! What applies to a whole run: the lattice, the kind of run and the machine's options.

use bevy_ecs::prelude::*;
use piola_expr::Number;
use serde::Deserialize;

/// How fine the lattice is.
#[derive(Resource, Clone, Debug)]
#[non_exhaustive]
pub enum Resolution {
    /// The distance between nodes.
    Spacing(Number),
    /// The number of cells along the longest side of the body's box.
    Cells(Number),
}

/// Divides the spacing of the [`Resolution`].
#[derive(Resource, Clone, Copy, Debug)]
pub(crate) struct Refinement(pub f64);

/// What to compute.
#[derive(Resource, Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Run {
    /// The equilibrium under the full loads.
    #[non_exhaustive]
    Static {
        /// The relative error in displacement that may be left when the run stops.
        #[serde(default)]
        tolerance: Option<Number>,
        /// The load steps: the body settles this many times, at `t = 1 / steps` and so on up to 1.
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

/// The numbers in which fields are stored and computed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// 32 bits.
    #[default]
    F32,
    /// 64 bits.
    F64,
}

impl Precision {
    /// The size of a number.
    pub fn bytes(self) -> usize {
        if self == Precision::F32 { 4 } else { 8 }
    }

    /// `f32` or `f64`.
    pub fn name(self) -> &'static str {
        if self == Precision::F32 { "f32" } else { "f64" }
    }
}

/// Where passes run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BackendChoice {
    /// Whichever suits the machine and the body.
    #[default]
    Auto,
    /// The processor.
    Cpu,
    /// A graphics adapter.
    Gpu,
}

/// How to use the machine. None of this changes the problem.
#[derive(Resource, Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where passes run.
    pub backend: BackendChoice,
    /// The numbers in which they compute.
    pub precision: Precision,
    /// The number of threads that step on the processor; by default, rayon's.
    pub threads: Option<usize>,
    /// The graphics adapter: its number in the list of adapters, or part of its name.
    pub device: Option<String>,
    /// The most bytes of one binding on the adapter, if that is to be below its own limit.
    pub binding_limit: Option<u64>,
}
