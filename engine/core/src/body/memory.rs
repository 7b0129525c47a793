//! Refusing a lattice that cannot fit, before anything is allocated.

use bevy_ecs::prelude::*;
use piola_geometry::Solid;
use sysinfo::System;

use crate::{Error, Precision, Result};

/// The bytes of geometry and tables for each node.
const HOST_BYTES: f64 = 40.0;

/// Stored places are counted in 32 bits, with room for bonds and slots.
const MOST_NODES: f64 = 3e8;
/// A box of fewer cells fits whatever it holds, and so do fewer bytes on any machine.
const FEW_CELLS: f64 = 2e5;
const FEW_BYTES: f64 = 1e8;
/// The spacing that is suggested takes this share of the memory, since the estimate is rough.
const SUGGESTED_SHARE: f64 = 0.8;

/// The numbers that will be stored for each node of a body. Plugins add to it in
/// [`SetupSet::Resolve`](crate::SetupSet::Resolve).
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Footprint {
    numbers: usize,
}

impl Resource for Footprint {}

impl Footprint {
    /// Announces this many more numbers for each node.
    pub fn add(&mut self, numbers: usize) {
        self.numbers += numbers;
    }

    pub(crate) fn bytes(self, precision: Precision) -> usize {
        self.numbers * precision.bytes()
    }
}

/// The memory that this process can still take.
pub fn available_bytes() -> f64 {
    let mut system = System::new();
    system.refresh_memory();
    let container = system
        .cgroup_limits()
        .map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
    match system.available_memory().min(container) {
        0 => f64::INFINITY,
        bytes => bytes as f64,
    }
}

/// An estimate of the number of nodes.
pub(crate) fn estimate_nodes(solid: &Solid, spacing: f64) -> f64 {
    let cells: f64 = (0..solid.dim()).map(|axis| solid.bounds().size()[axis] / spacing).product();
    if cells < FEW_CELLS { cells } else { cells * solid.filled_share() }
}

/// The bytes that earlier bodies will take, and have not allocated yet.
#[derive(Default)]
pub(super) struct Budget(f64);

impl Budget {
    /// Fails if `nodes` need more than the machine has left.
    pub fn check(&self, nodes: f64, dim: usize, spacing: f64, bytes_per_node: usize) -> Result {
        let per_node = bytes_per_node as f64 + HOST_BYTES;
        let need = nodes * per_node;
        if need + self.0 < FEW_BYTES {
            return Ok(());
        }
        let supply = (available_bytes() - self.0).clamp(1.0, MOST_NODES * per_node);
        if need <= supply {
            return Ok(());
        }
        let fitting = spacing * (need / (SUGGESTED_SHARE * supply)).powf(1.0 / dim as f64);
        let message = format!(
            "about {nodes:.1e} nodes need {:.1} GB of memory, but only {:.1} GB can be used",
            need / 1e9,
            supply / 1e9
        );
        Err(Error::input(message, format!("a spacing of {fitting:.2e} fits")))
    }

    /// The same, and sets that memory aside.
    pub fn spend(&mut self, nodes: f64, dim: usize, spacing: f64, bytes_per_node: usize) -> Result {
        self.check(nodes, dim, spacing, bytes_per_node)?;
        self.0 += nodes * bytes_per_node as f64;
        Ok(())
    }
}
