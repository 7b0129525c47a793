//! The spline model of a body: its tangent stiffness on a few smooth displacements, and its solves.
//!
//! It speeds the lattice up and judges it. Where the lattice's forces balance it proposes nothing, so its own
//! errors do not reach the result. All is in the lattice's units, and it knows no physics.

mod model;
mod newton;
mod samples;
mod space;
mod sparse;
mod stiffness;
mod weak_form;

pub use model::{Linearization, Shift, SplineModel, likely_width};
pub use newton::{Proposal, QuasiNewton};
pub use weak_form::{TestFunctions, WeakResidual};
