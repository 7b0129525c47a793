//! Making the quadrature exact for a uniform stress.
//!
//! The rules for cut cells miss the divergence theorem by a little, which a high pressure would magnify. So the residual
//! that the mean stress of each medium would leave is taken off.

use std::collections::BTreeMap;

use glam::{DMat3, DVec3};

use crate::basis;
use crate::element::Sample;
use crate::lanes::LANES;
use crate::parallel;
use crate::space::Space;
use crate::splines::{Forces, Splines, Tie};

/// For each spline, the integral of its divergence along each axis less that of itself times the normal.
pub(crate) fn defects(space: &Space, is_fine: bool) -> Vec<DVec3> {
    let (grid, dim) = (&space.grid, space.grid.dim);
    let of_leaf = |(points, splines, forces): &mut (Vec<Sample>, Splines, Forces),
                   &leaf: &usize| {
        let element = &*space.elements[leaf];
        // Both rules are exact on a full box.
        element.quadrature(is_fine && !element.is_full, grid, points);
        points.extend(element.surfaces.iter().flat_map(|it| &it.1));
        forces.clear();
        for samples in points.chunks(LANES) {
            let mut places = [[0.0; LANES]; 3];
            for lane in 0..LANES {
                let spare = Sample { weight: 0.0, ..samples[0] };
                let Sample { point, weight, normals: [normal, _] } =
                    *samples.get(lane).unwrap_or(&spare);
                let inside = if normal == DVec3::ZERO { weight } else { 0.0 };
                for axis in 0..dim {
                    places[axis][lane] = point[axis];
                    (forces.flux[axis][0][lane], forces.flux[axis][1 + axis][lane]) =
                        (-weight * normal[axis], inside);
                }
                if grid.is_axisymmetric && inside != 0.0 {
                    forces.flux[0][0][lane] += inside / (point + grid.origin).x;
                }
            }
            splines.place(element, &places, grid, Tie::None);
            forces.add(splines, dim);
        }
        forces.totals(basis::count(dim))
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
