//! The quadratic B-splines that reach a box, numbered with the first axis running fastest.

use glam::{DVec3, IVec3};

/// How many there are.
pub(crate) fn count(dim: usize) -> usize {
    3usize.pow(dim as u32)
}

/// Which of three it is along each axis.
pub(crate) fn digits(spline: usize) -> [usize; 3] {
    [spline % 3, spline / 3 % 3, spline / 9]
}

/// The places of a block that has `side` of them along each axis, in that order.
pub(crate) fn block(side: i32, dim: usize) -> impl Iterator<Item = IVec3> + Clone {
    (0..side.pow(dim as u32)).map(move |k| IVec3::new(k % side, k / side % side, k / side / side))
}

/// 1 along the axes of a dimension, and 0 beyond.
pub(crate) fn ones(dim: usize) -> IVec3 {
    IVec3::new(1, 1, dim as i32 - 2)
}

/// The values and the slopes of the three along an axis of the unit box.
#[inline]
pub(crate) fn along(t: f64) -> [[f64; 3]; 2] {
    [[0.5 * (1.0 - t) * (1.0 - t), 0.5 + t - t * t, 0.5 * t * t], [t - 1.0, 1.0 - 2.0 * t, t]]
}

/// The value and the slopes of each row of a spline function, at a point of a box of this side.
#[inline]
pub(crate) fn evaluate<const N: usize>(
    coefficient: impl Fn([usize; 3]) -> [f64; N],
    within: DVec3,
    side: f64,
    dim: usize,
) -> [[f64; N]; 4] {
    let (x, y) = (along(within.x), along(within.y));
    let z = if dim == 2 { [[1.0; 3], [0.0; 3]] } else { along(within.z) };
    let mut sums = [[0.0; N]; 4];
    for (j, k) in (0..count(dim - 1)).map(|line| (line % 3, line / 3)) {
        let line = [coefficient([0, j, k]), coefficient([1, j, k]), coefficient([2, j, k])];
        let [level, dy, dz] =
            [y[0][j] * z[0][k], y[1][j] * z[0][k] / side, y[0][j] * z[1][k] / side];
        let dx = level / side;
        for row in 0..N {
            let sum =
                |x: &[f64; 3]| x[0] * line[0][row] + x[1] * line[1][row] + x[2] * line[2][row];
            let (value, slope) = (sum(&x[0]), sum(&x[1]));
            sums[0][row] += value * level;
            sums[1][row] += slope * dx;
            sums[2][row] += value * dy;
            sums[3][row] += value * dz;
        }
    }
    sums
}

/// The value of each at a point of the unit box.
pub(crate) fn values(within: DVec3, dim: usize) -> impl Iterator<Item = f64> + Clone {
    let each = within.to_array().map(|t| along(t)[0]);
    (0..count(dim)).map(move |spline| (0..dim).map(|k| each[k][digits(spline)[k]]).product())
}

/// The splines of a box whose coefficients give that of a spline in one of its halves, with their weights.
pub(crate) fn parents(
    spline: usize,
    place: IVec3,
    dim: usize,
) -> impl Iterator<Item = (usize, f64)> {
    const LINE: [(usize, f64); 4] = [(0, 0.75), (0, 0.25), (1, 0.75), (1, 0.25)];
    (0..1 << dim).map(move |bits| {
        (0..dim).rev().fold((0, 1.0), |(parent, weight), axis| {
            let (first, share) = LINE[digits(spline)[axis] + (place[axis] & 1) as usize];
            let step = bits >> axis & 1;
            (3 * parent + first + step, weight * [share, 1.0 - share][step])
        })
    })
}

/// Gauss's rule of three points along each axis of the unit box.
pub(crate) fn gauss(dim: usize) -> impl Iterator<Item = (DVec3, f64)> {
    block(3, dim).map(move |place| {
        let weight = (0..dim).map(|k| [5.0, 8.0, 5.0][place[k] as usize] / 18.0).product();
        ((0.5 + (place - 1).as_dvec3() * 0.15f64.sqrt()) * ones(dim).as_dvec3(), weight)
    })
}

/// For each pair, the integral over the unit box of the products of their second derivatives.
pub(crate) fn curvatures(dim: usize) -> Vec<f64> {
    let second = |spline: usize, at: DVec3, [a, b]: [usize; 2]| -> f64 {
        let factor = |k: usize| {
            let [values, slopes] = along(at[k]);
            [values, slopes, [1.0, -2.0, 1.0]][usize::from(a == k) + usize::from(b == k)]
                [digits(spline)[k]]
        };
        (0..dim).map(factor).product()
    };
    let entry = |m: usize, n: usize| {
        let terms = gauss(dim).flat_map(|it| (0..dim * dim).map(move |k| (it, [k / dim, k % dim])));
        terms.map(|((at, weight), axes)| weight * second(m, at, axes) * second(n, at, axes)).sum()
    };
    (0..count(dim).pow(2)).map(|k| entry(k / count(dim), k % count(dim))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_half_of_a_box_has_the_same_function() {
        let coarse = |spline: usize| (spline as f64).sin();
        let (place, within) = (IVec3::new(1, -2, 3), DVec3::new(0.2, 0.7, 0.4));
        let fine = |spline| parents(spline, place, 3).map(|it| coarse(it.0) * it.1).sum::<f64>();
        let number = |[i, j, k]: [usize; 3]| i + 3 * j + 9 * k;
        let expected =
            evaluate(|at| [coarse(number(at))], 0.5 * ((place & 1).as_dvec3() + within), 2.0, 3);
        let found = evaluate(|at| [fine(number(at))], within, 1.0, 3);
        assert!(found.iter().zip(expected).all(|(a, b)| (a[0] - b[0]).abs() < 1e-14));
    }
}
