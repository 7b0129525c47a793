//! Dropping loose pieces that are too small to simulate.

use glam::IVec3;
use piola_geometry::{Lattice, Occupancy, Pieces};

use super::discretization::describe;
use crate::BodyReport;

/// The lattice of the occupied cells and its pieces, without those that have fewer nodes than a
/// block of three a side. Nothing could make their gradient compatible, and they would drift.
pub(super) fn lattice_without_specks(
    mut occupancy: Occupancy,
    period: IVec3,
    report: &mut BodyReport<'_>,
) -> (Lattice, Pieces) {
    let lattice = Lattice::new(&occupancy).repeating(period);
    let pieces = Pieces::new(&lattice);
    let largest = pieces.sizes().iter().copied().max().unwrap_or(0);
    let is_speck = |size: usize| size < 3usize.pow(lattice.dim() as u32).min(largest);
    let count = pieces.sizes().iter().filter(|&&size| is_speck(size)).count();
    if count == 0 {
        return (lattice, pieces);
    }
    let dropped: Vec<u32> =
        lattice.nodes().filter(|&node| is_speck(pieces.sizes()[pieces.of(node)])).collect();
    dropped.iter().for_each(|&node| occupancy.remove(lattice.cell(node)));
    report.warn(format!(
        "dropped {count} loose speck(s) of {} node(s) in all, with a volume of {:.2e}, the first at {}; a finer lattice may join them to the body",
        dropped.len(),
        dropped.len() as f64 * lattice.spacing().powi(lattice.dim() as i32),
        describe(&lattice, lattice.position(dropped[0])),
    ));
    let lattice = Lattice::new(&occupancy).repeating(period);
    let pieces = Pieces::new(&lattice);
    (lattice, pieces)
}
