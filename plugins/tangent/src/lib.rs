//! The spline model of a body: its weak form and its tangent on a few smooth displacements, and their solves.
//!
//! It predicts an equilibrium, corrects the lattice's, estimates the error of that, and finds the small motions about it and its gradients. It knows no physics: a
//! [`Problem`] gives every term as an expression, which it differentiates. Lengths are in cells.

mod adjoint;
mod assembly;
mod basis;
mod batch;
mod bracing;
mod cells;
mod commits;
mod consistency;
mod contact;
mod continuation;
mod controls;
mod descent;
mod detail;
mod diffusion;
mod element;
mod element_matrix;
mod estimate;
mod extraction;
mod faces;
mod fields;
mod interior;
mod inverse;
mod joint;
mod krylov;
mod lanczos;
mod lanes;
mod line_search;
mod member;
mod model;
mod newton;
mod nodes;
mod parallel;
mod path;
mod perturbation;
mod problem;
mod program;
mod resting;
mod space;
mod sparse;
mod splines;
mod stability;
mod stored;
mod surroundings;
mod system;
mod terms;
mod together;
mod transfer;
mod variables;
mod vectors;
mod weak_form;
mod weakening;

pub use adjoint::{Change, Sensitivity, ShapeSensitivity, Summand};
pub use continuation::Branch;
pub use estimate::{Assessment, Limits, Resultant, Totals};
pub use model::{Instability, SplineModel};
pub use nodes::NodeState;
pub use path::{Bounds, Stretch};
pub use perturbation::{Drive, Findings, Mode};
pub use problem::{
    Control, Enclosure, Equation, Inelasticity, Medium, Pace, Point, Problem, RigidMode, Sleeve,
    Support,
};
pub use stored::{Stored, StoredVariables};
pub use surroundings::{Fluid, Interface, Pairing, Party, RigidPart, Surroundings, Touch};
pub use transfer::{Extremes, GridTransfer};
pub use weak_form::weak_residual;
