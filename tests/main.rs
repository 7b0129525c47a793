//! The integration tests, as one binary so that they link once.

mod agreement;
mod command;
mod conformance;
mod docs;
mod failures;
mod gpu;
mod invariants;
mod manufactured;
mod oracle;
mod paper;
mod plugins;
mod results;
mod support;
