//! The internal variables of the quadrature points.
//!
//! Those of a new point follow from taking it through all the states so far, which the finer splines hold exactly. Interpolation
//! would not do: a plastic strain varies by far more from point to point than the elastic one that is its difference from the whole.

use std::sync::Arc;

use crate::fields::Fields;
use crate::lanes::Lanes;

/// A state that has changed them.
#[derive(Clone, Debug)]
pub(crate) struct Commit {
    pub unknowns: Vec<f64>,
    pub time: f64,
    pub fields: Fields,
}

/// Their values after some states.
#[derive(Clone, Debug, Default)]
pub(crate) struct Variables {
    pub commits: Vec<Arc<Commit>>,
    /// For each patch and each of its batches, those of its medium. There are none while all are zero.
    pub values: Arc<Vec<Vec<Lanes>>>,
    /// The time of the slow process at the last of them.
    pub since: f64,
}

/// All that a model remembers of them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Past {
    /// Those that an earlier stage has left at the nodes.
    pub start: Option<Fields>,
    /// At the end of the last load step, and of the last stride since.
    pub settled: Variables,
    pub latest: Variables,
    /// The share of a load step to try next; zero before the first.
    pub stride: f64,
    /// Whether it has found no way off an unstable path, and so stays on it.
    pub stays: bool,
}
