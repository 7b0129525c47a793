//! The test fields that turn stress into the reaction of each support.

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
    let distances: Vec<Vec<f32>> = supports.par_iter().map(|&bit| mesh.distances(bit)).collect();
    // The third power makes a weight flat near the supports, where the stress may be singular.
    let pull = |support: usize, node: usize| (f64::from(distances[support][node]) + 1e-3).powi(-3);
    let weight = |node: usize, support: usize| {
        pull(support, node)
            / (0..supports.len()).map(|k| pull(k, node)).sum::<f64>().max(f64::MIN_POSITIVE)
    };
    engine.field_from("support weights", Domain::NODES, supports.len(), weight).rows()
}
