//! The spline model of a body: its weak form and its tangent on a few smooth displacements, and their solves.
//!
//! It predicts an equilibrium, corrects the lattice's, and estimates the error of that. It knows no physics: a
//! [`Problem`] gives every term as an expression, which it differentiates. Lengths are in cells.

mod assembly;
mod basis;
mod batch;
mod consistency;
mod detail;
mod element;
mod estimate;
mod fields;
mod inverse;
mod krylov;
mod model;
mod newton;
mod nodes;
mod ordering;
mod problem;
mod program;
mod space;
mod sparse;
mod stored;
mod system;
mod terms;
mod weak_form;

pub use estimate::{Assessment, Limits, Resultant, Totals};
pub use model::SplineModel;
pub use nodes::NodeState;
pub use problem::{Medium, Point, Problem, RigidMode, Sleeve, Support};
pub use stored::Stored;
pub use weak_form::weak_residual;
