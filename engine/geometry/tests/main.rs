//! The tests of geometry, as one binary so that they link once.

mod formats;
mod lattices;
mod shapes;
mod support;
