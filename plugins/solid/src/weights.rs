//! The test fields that turn stress into the reaction of each support.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use piola_core::prelude::*;
use rayon::prelude::*;

use crate::spot::HostMatrix;
use crate::surface::Surface;

/// The axes along which a support can exert a force.
fn supported_axes(bit: u64, surface: &Surface, mesh: &Discretization) -> [bool; 3] {
    let mut axes = [false; 3];
    for hold in surface.supports.iter().filter(|hold| hold.bit == bit) {
        if hold.value.is_whole() {
            return [true; 3];
        }
        let mut directions = HostMatrix::new(hold.value.directions);
        for element in mesh.links_of(bit) {
            let projector = directions.at(&mesh.link(element).cut);
            (0..3).for_each(|axis| axes[axis] |= projector.col(axis).length() > 1e-6);
        }
    }
    axes
}

/// For each support and axis, a smooth node field that is 1 on it and 0 on the others that hold
/// that axis. They add up to 1 on every piece that has a support, so the reactions balance the loads exactly.
pub(crate) fn support_weights(
    supports: &[u64],
    surface: &Surface,
    mesh: &Discretization,
    engine: &mut Engine,
) -> Vec<Vector> {
    let axes: Vec<[bool; 3]> =
        supports.iter().map(|&bit| supported_axes(bit, surface, mesh)).collect();
    let (mut weights, mut known) = (vec![Vector::default(); supports.len()], BTreeMap::new());
    let distances: Vec<OnceLock<Vec<f32>>> = vec![OnceLock::new(); supports.len()];
    let distances_from = |k: usize| &distances[k].get_or_init(|| mesh.distances(supports[k]))[..];
    for axis in 0..mesh.dim() {
        let members: Vec<usize> = (0..supports.len()).filter(|&k| axes[k][axis]).collect();

        let shares = known
            .entry(members.clone())
            .or_insert_with(|| partition(&members, distances_from, mesh, engine));
        members.iter().zip(shares).for_each(|(&k, share)| weights[k].0[axis] = *share);
    }
    weights
}

fn partition<'a>(
    supports: &[usize],
    distances_from: impl Fn(usize) -> &'a [f32] + std::marker::Sync,
    mesh: &Discretization,
    engine: &mut Engine,
) -> Vec<Expr> {
    if supports.is_empty() || (supports.len() == 1 && mesh.pieces.sizes().len() == 1) {
        return vec![Expr::one(); supports.len()];
    }
    let distances: Vec<&[f32]> = supports.par_iter().map(|&k| distances_from(k)).collect();
    // The third power makes a weight flat near the supports, where the stress may be singular.
    let pull = |support: usize, node: usize| (f64::from(distances[support][node]) + 1e-3).powi(-3);
    let weight = |node: usize, support: usize| {
        pull(support, node)
            / (0..supports.len()).map(|k| pull(k, node)).sum::<f64>().max(f64::MIN_POSITIVE)
    };
    engine.field_from("support weights", Domain::NODES, supports.len(), weight).rows()
}
