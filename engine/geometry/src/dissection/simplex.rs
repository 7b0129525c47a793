//! Triangles and tetrahedra, cut where linear functions on them change sign.

use glam::{DVec3, IVec3};
use smallvec::SmallVec;

/// The most functions that cut one cube.
pub(super) const MOST_CUTS: usize = 10;

/// A value that is interpolated to less than this is zero.
const ROUND_OFF: f64 = 1e-10;

/// A point, with the values of up to `N` functions.
#[derive(Clone, Copy, Debug)]
pub(super) struct Vertex<const N: usize> {
    pub point: DVec3,
    pub values: [f64; N],
}

/// A list that needs no allocation for a cube with one cut.
pub(super) type List<T> = SmallVec<[T; 32]>;

/// In the plane the last vertex is unused.
pub(super) type Simplex = [u32; 4];

/// The corners of the simplices of a cube, one bit an axis. Neighbours are mirror images, so their
/// simplices match, and those of a halved cube lie within its own.
pub(super) fn of_cube(place: IVec3, dim: usize) -> impl Iterator<Item = Simplex> {
    let first = (0..dim).map(|axis| (place[axis] as u32 & 1) << axis).sum::<u32>();
    let orders: &[[u32; 3]] = match dim {
        2 => &[[1, 2, 0], [2, 1, 0]],
        _ => &[[1, 2, 4], [1, 4, 2], [2, 1, 4], [2, 4, 1], [4, 1, 2], [4, 2, 1]],
    };
    orders.iter().map(move |&[a, b, c]| [first, first ^ a, first ^ (a | b), first ^ (a | b | c)])
}

/// The function that is linear on the simplices [of a cube](of_cube), at a point of the unit cube.
pub(super) fn interpolate(corners: &[f64; 8], place: IVec3, point: DVec3) -> f64 {
    let mut corner = (0..3).map(|axis| (place[axis] as usize & 1) << axis).sum::<usize>();
    let mut steps = [0, 1, 2].map(|axis| ((f64::from(place[axis] & 1) - point[axis]).abs(), axis));
    steps.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut value = corners[corner];
    for (length, axis) in steps.into_iter().filter(|step| step.0 > 0.0) {
        value += length * (corners[corner ^ 1 << axis] - corners[corner]);
        corner ^= 1 << axis;
    }
    value
}

/// Splits the edges on which a function changes sign, until it has one sign in each simplex.
#[inline]
pub(super) fn split<const N: usize>(
    simplices: &mut List<Simplex>,
    vertices: &mut List<Vertex<N>>,
    cut: usize,
    dim: usize,
) {
    let mut next = 0;
    while let Some(&simplex) = simplices.get(next) {
        let value = |k: usize| vertices[simplex[k] as usize].values[cut];
        let (below, above) =
            ((0..=dim).find(|&k| value(k) < 0.0), (0..=dim).find(|&k| value(k) > 0.0));
        let Some((below, above)) = below.zip(above) else {
            next += 1;
            continue;
        };
        let share = value(below) / (value(below) - value(above));
        let (from, to) = (vertices[simplex[below] as usize], vertices[simplex[above] as usize]);
        let values = std::array::from_fn(|k| {
            let value = from.values[k] + share * (to.values[k] - from.values[k]);
            if value.abs() < ROUND_OFF { 0.0 } else { value }
        });
        let mut halves = [simplex; 2];
        (halves[0][below], halves[1][above]) = (vertices.len() as u32, vertices.len() as u32);
        // In this form a coordinate that both ends share stays exact, which `lerp` does not promise.
        vertices.push(Vertex { point: from.point + share * (to.point - from.point), values });
        simplices[next] = halves[0];
        simplices.push(halves[1]);
    }
}
