//! The test fields that turn stress into the reaction of each support.

use std::collections::VecDeque;

use piola_core::prelude::*;
use rayon::prelude::*;

/// For each support, a smooth node field that is 1 on it and 0 on the others. They add up to 1 on
/// every piece that is held, so the reactions balance the loads exactly.
pub(crate) fn support_weights(
    supports: &[u64],
    mesh: &Discretization,
    engine: &mut Engine,
) -> Vec<Expr> {
    if supports.is_empty() || (supports.len() == 1 && mesh.pieces.sizes().len() == 1) {
        return vec![Expr::one(); supports.len()];
    }
    let distances: Vec<Vec<f32>> = supports.par_iter().map(|&bit| distances(bit, mesh)).collect();
    // The third power makes a weight flat near the supports, where the stress may be singular.
    let pull = |support: usize, node: usize| (f64::from(distances[support][node]) + 1e-3).powi(-3);
    let weight = |node: usize, support: usize| {
        pull(support, node)
            / (0..supports.len()).map(|k| pull(k, node)).sum::<f64>().max(f64::MIN_POSITIVE)
    };
    engine.field_from("support weights", Domain::NODES, supports.len(), weight).rows()
}

/// The distance in cells from each node to a boundary, spread through the body from its links.
fn distances(bit: u64, mesh: &Discretization) -> Vec<f32> {
    let lattice = &*mesh.lattice;
    let mut distances = vec![f32::INFINITY; lattice.capacity()];
    let mut offers: VecDeque<(u32, u32)> =
        mesh.links_of(bit).map(|k| (mesh.link(k).node, k as u32)).collect();
    let measure = |node: u32, link: u32| {
        (lattice.position(node).distance(mesh.link(link as usize).cut.point) / mesh.spacing())
            as f32
    };
    let mut offer = |node: u32, link: u32| {
        let distance = measure(node, link);
        let nearer = distance < 0.999 * distances[node as usize];
        if nearer {
            distances[node as usize] = distance;
        }
        nearer
    };
    offers.retain(|&(node, link)| offer(node, link));
    while let Some((node, link)) = offers.pop_front() {
        offers.extend(
            lattice.neighbours(node).filter(|&next| offer(next, link)).map(|next| (next, link)),
        );
    }
    distances
}
