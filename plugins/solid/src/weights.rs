//! The test fields that turn stress into the reaction of each support.

use std::collections::BTreeMap;

use piola_core::prelude::*;
use rayon::prelude::*;

use crate::spot::HostMatrix;
use crate::surface::Surface;

/// The axes along which a support can exert a force.
fn held_axes(bit: u64, surface: &Surface, mesh: &Discretization) -> [bool; 3] {
    let mut axes = [false; 3];
    for hold in surface.holds.iter().filter(|hold| hold.bit == bit) {
        let mut directions = HostMatrix::new(hold.value.directions);
        for element in mesh.links_of(bit) {
            let projector = directions.at(&mesh.link(element).cut);
            (0..3).for_each(|axis| axes[axis] |= projector.col(axis).length() > 1e-6);
        }
    }
    axes
}

/// For each support and axis, a smooth node field that is 1 on it and 0 on the others that hold
/// that axis. They add up to 1 on every piece that is held, so the reactions balance the loads exactly.
pub(crate) fn support_weights(
    supports: &[u64],
    surface: &Surface,
    mesh: &Discretization,
    engine: &mut Engine,
) -> Vec<Vector> {
    let axes: Vec<[bool; 3]> = supports.iter().map(|&bit| held_axes(bit, surface, mesh)).collect();
    let (mut weights, mut known) = (vec![Vector::default(); supports.len()], BTreeMap::new());
    for axis in 0..mesh.dim() {
        let members: Vec<usize> = (0..supports.len()).filter(|&k| axes[k][axis]).collect();
        let bits: Vec<u64> = members.iter().map(|&k| supports[k]).collect();
        let shares = known.entry(bits).or_insert_with_key(|bits| partition(bits, mesh, engine));
        members.iter().zip(shares).for_each(|(&k, share)| weights[k].0[axis] = *share);
    }
    weights
}

fn partition(supports: &[u64], mesh: &Discretization, engine: &mut Engine) -> Vec<Expr> {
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
