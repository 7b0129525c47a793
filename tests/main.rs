//! The integration tests, as one binary so that they link once.

mod agreement;
mod bonded;
mod checkpoints;
mod command;
mod conformance;
mod contact;
mod docs;
mod failures;
mod gpu;
mod invariants;
mod laboratory;
mod loading;
mod manufactured;
mod materials;
mod measures;
mod motion;
mod oracle;
mod paper;
mod pipelines;
mod plugins;
mod published;
mod results;
mod support;
mod supports;
mod thermal;
mod viscoelastic;
