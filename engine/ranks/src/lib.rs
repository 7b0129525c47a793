//! The back end that shares a body out among ranks. `docs/ranks.md` describes it.
//!
//! Rank 0 runs the simulation, with its plugins. Every rank, that one too, holds a block of each body on a back
//! end of its own, and does there what it is told. The halos follow from what each pass loads and stores.

mod backend;
mod blocks;
mod bonds;
mod client;
mod domain;
mod halos;
mod kept;
#[cfg(feature = "mpi")]
mod mpi_thread;
mod network;
mod passes;
mod protocol;
mod ranks;
mod storage;
mod worker;

pub use network::Site;
pub use ranks::{LAUNCHER_VARIABLES, Ranks, Role, join};
pub use worker::Services;
