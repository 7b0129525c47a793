//! The residual of the lattice's own state in the weak form, with plain B-splines as test functions.

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use rustc_hash::FxHashMap;

use crate::basis::{self, block};
use crate::model::grid;

/// The virtual work that is left, and that of the stress if none of it cancelled, as norms over all test functions.
///
/// `forces` has the force on each node, and `stresses` the size of its stress. `supports` has each link with a support,
/// and the projector on what that prescribes. The test functions are cut off there, and at periodic links.
pub fn weak_residual(
    (forces, stresses): (&[f32], &[f32]),
    supports: &[(usize, DMat3)],
    mesh: &Discretization,
) -> [f64; 2] {
    let (lattice, dim, grid) = (&*mesh.lattice, mesh.dim(), grid(&mesh.lattice));
    let mut held: FxHashMap<u32, Vec<DMat3>> = FxHashMap::default();
    let periodic = mesh.periodic_links().map(|link| (link, DMat3::IDENTITY));
    for (link, directions) in supports.iter().copied().chain(periodic) {
        held.entry(mesh.link(link).node).or_default().push(directions);
    }
    let mut boxes: FxHashMap<_, Vec<(DVec3, f64)>> = FxHashMap::default();
    for node in lattice.nodes() {
        let own = |i: usize| if i < dim { f64::from(forces[dim * node as usize + i]) } else { 0.0 };
        let borne = held.get(&node).into_iter().flatten();
        let force =
            borne.fold(DVec3::from(std::array::from_fn(own)), |force, it| force - *it * force);
        let point = grid.node(lattice.cell(node));
        let place = grid.place(point, 0);
        let sums =
            boxes.entry(place).or_insert_with(|| vec![Default::default(); basis::count(dim)]);
        for (sum, value) in
            sums.iter_mut().zip(basis::values(point / grid.side(0) - place.as_dvec3(), dim))
        {
            *sum = (sum.0 + force * value, sum.1 + f64::from(stresses[node as usize]) * value);
        }
    }
    let mut splines: FxHashMap<_, (DVec3, f64)> = FxHashMap::default();
    for (place, sums) in boxes {
        for (step, own) in block(3, dim).zip(sums) {
            let sum = splines.entry(place + step).or_default();
            *sum = (sum.0 + own.0, sum.1 + own.1);
        }
    }
    let left: f64 = splines.values().map(|sum| sum.0.length_squared()).sum();
    let size: f64 = splines.values().map(|sum| dim as f64 * sum.1 * sum.1).sum();
    [left.sqrt(), size.sqrt() / grid.side(0)]
}
