//! The inertia of the cut cells.

use std::collections::BTreeSet;

use piola::geometry::{CutCell, Lattice, Skin};

use super::Problem;

/// The density that moves, and each node's further mass in that unit.
pub(super) fn distribute(
    problem: &Problem,
    lattice: &Lattice,
    skin: &Skin,
    cells: &[CutCell],
) -> (f64, Vec<f64>) {
    if problem.is_papers() {
        return (1.0, vec![0.0; lattice.capacity()]);
    }
    let moving = if cells.iter().any(|cell| cell.volume < -1e-6) { 0.8 } else { 1.0 };
    let mut masses = vec![1.0 / moving - 1.0; lattice.capacity()];
    skin.links
        .iter()
        .zip(cells)
        .for_each(|(link, cell)| masses[link.node as usize] += cell.volume / moving);

    // A negative mass borrows from ever farther nodes, boundary by boundary.
    let mut links: Vec<_> = skin.links.iter().collect();
    links.sort_by_key(|link| !(problem.is_supported)(link.cut.point));
    for (reach, link) in (1..=4).flat_map(|reach| links.iter().map(move |link| (reach, link))) {
        let near = (0..reach).fold(BTreeSet::from([link.node]), |near, _| {
            near.iter().flat_map(|&node| lattice.neighbours(node).chain([node])).collect()
        });
        let supply: f64 = near.iter().map(|&node| masses[node as usize].max(0.0)).sum();
        let loan = supply.min(-masses[link.node as usize]);
        if loan > 1e-9 {
            near.iter().for_each(|&node| {
                masses[node as usize] -= masses[node as usize].max(0.0) * loan / supply
            });
            masses[link.node as usize] += loan;
        }
    }
    (moving, masses.into_iter().map(|mass| mass.max(0.0)).collect())
}
