//! Tests of a converged state that the scheme cannot pass by construction.

pub(crate) mod oscillation;
pub(crate) mod residual;
pub(crate) mod symmetry;

use piola_core::Status;
use piola_core::prelude::*;

/// Whether the state at this sync is a result.
fn is_result(clock: &Clock, report: &Report) -> bool {
    clock.is_at_load_step() || report.status() == Status::Done
}

/// The words of a warning for the rows that a fault at this sync concerns; none if there is only one.
fn since(clock: &Clock) -> String {
    clock.load_step().map_or(String::new(), |(t, _)| format!(" from the load step t = {t:.4} on"))
}
