//! Making the quadrature exact for a uniform stress.
//!
//! The rules for cut cells miss the divergence theorem by a little, which a high pressure would magnify. So the residual
//! that the mean stress of each medium would leave is taken off.

use std::collections::BTreeMap;

use glam::{DMat3, DVec3};

use crate::basis::{self, digits};
use crate::element::Sample;
use crate::parallel;
use crate::problem::ROWS;
use crate::space::Space;

/// For each spline, the integral of its divergence along each axis less that of itself times the normal.
pub(crate) fn defects(space: &Space, is_fine: bool) -> Vec<DVec3> {
    let (grid, dim) = (&space.grid, space.grid.dim);
    let of_leaf = |points: &mut Vec<Sample>, &leaf: &usize| {
        let (element, mut sums) = (&*space.elements[leaf], vec![[0.0; ROWS]; basis::count(dim)]);
        // Both rules are exact on a full box.
        element.quadrature(is_fine && !element.is_full, grid, points);
        for sample in points.iter().chain(element.surfaces.iter().flat_map(|it| &it.1)) {
            let within = element.within(sample.point, grid);
            let flat = [[1.0; 3], [0.0; 3]];
            let [x, y, z] = [0, 1, 2].map(|k| if k < dim { basis::along(within[k]) } else { flat });
            let scale = sample.weight / grid.side(element.level);
            let is_turned = grid.is_axisymmetric && sample.normals[0] == DVec3::ZERO;
            let hoop = if is_turned { sample.weight / (sample.point + grid.origin).x } else { 0.0 };
            for (spline, sum) in sums.iter_mut().enumerate() {
                let [i, j, k] = digits(spline);
                let term = |a: usize, b: usize, c: usize| x[a][i] * y[b][j] * z[c][k];
                let own = match sample.normals[0] == DVec3::ZERO {
                    true => DVec3::new(term(1, 0, 0), term(0, 1, 0), term(0, 0, 1)) * scale,
                    false => sample.normals[0] * (-term(0, 0, 0) * sample.weight),
                };
                (0..3).for_each(|axis| sum[axis] += own[axis]);
                sum[0] += term(0, 0, 0) * hoop;
            }
        }
        sums
    };
    let parts: Vec<_> = parallel::map(&space.leaves, 16, of_leaf);
    let mut all = vec![0.0; 3 * space.unknowns()];
    for (&leaf, sums) in space.leaves.iter().zip(parts) {
        space.extraction(leaf).scatter(&sums, &mut all, 3);
    }
    let mut all: Vec<DVec3> = all.chunks(3).map(DVec3::from_slice).collect();
    // In a cusp the facets may leave a gap, whose net defect would be a load. It comes off where the defects are.
    let mut sums = BTreeMap::<usize, (DVec3, f64)>::new();
    for (spline, defect) in all.iter().enumerate() {
        let sum =
            sums.entry(space.owner(spline).medium).or_insert((DVec3::ZERO, f64::MIN_POSITIVE));
        *sum = (sum.0 + *defect, sum.1 + defect.length());
    }
    for (spline, defect) in all.iter_mut().enumerate() {
        let (net, size) = sums[&space.owner(spline).medium];
        *defect -= net * (defect.length() / size);
    }
    all
}

/// Takes that off a residual with `rows` numbers for each spline.
pub(crate) fn subtract(
    residual: &mut [f64],
    rows: usize,
    defects: &[DVec3],
    means: &[DMat3],
    space: &Space,
) {
    for (spline, (own, &defect)) in residual.chunks_mut(rows).zip(defects).enumerate() {
        let force = means[space.owner(spline).medium] * defect;
        (0..space.grid.dim).for_each(|i| own[i] -= force[i]);
    }
}
