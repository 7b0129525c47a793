//! The command under `mpirun`.

use std::process::ExitCode;

use piola_ranks::{Role, Services};

use super::run::interrupt_flag;
use super::sweep::run_case;
use crate::backends::{RANKS, open_on_rank};

/// Runs the command on rank 0, while any other ranks work for it.
pub(super) fn on_first(command: impl FnOnce() -> ExitCode) -> ExitCode {
    // A signal must not end a rank, since rank 0 needs it for the checkpoint.
    match piola_ranks::join(
        Services { open: open_on_rank, task: piola_output::serve_piece, process: run_case },
        || _ = interrupt_flag(),
    ) {
        Role::Alone => command(),
        Role::Finished => ExitCode::SUCCESS,
        Role::First(ranks) => {
            let (ranks, code) = (RANKS.get_or_init(|| ranks), command());
            ranks.close();
            code
        }
    }
}

pub(super) fn warn_without_mpi() {
    let is_second = |name: &&str| std::env::var_os(name).is_some_and(|rank| rank == "1");
    if !cfg!(feature = "mpi") && piola_ranks::LAUNCHER_VARIABLES.iter().any(is_second) {
        tracing::warn!(
            "this build has no MPI, so each rank runs on its own; to share a run, install with `--features mpi`"
        );
    }
}
