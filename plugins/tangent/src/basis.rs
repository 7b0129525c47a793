//! The quadratic B-splines that reach a box, numbered with the first axis running fastest.

use fearless_simd::{Level, dispatch, f64x4, prelude::*};
use glam::{DVec3, IVec3};

use crate::problem::ROWS;

/// The value and the slopes of each row.
pub(crate) type Jet = [[f64; ROWS]; 4];

/// How many there are.
pub(crate) fn count(dim: usize) -> usize {
    [1, 3, 9, 27][dim]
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
#[inline(always)]
pub(crate) fn along(t: f64) -> [[f64; 3]; 2] {
    [[0.5 * (1.0 - t) * (1.0 - t), 0.5 + t - t * t, 0.5 * t * t], [t - 1.0, 1.0 - 2.0 * t, t]]
}

/// The value and the slopes of each row of a spline function, at a point of a box of this side. Its coefficients are the
/// first of a block that has `stride` of them along each axis.
pub(crate) fn evaluate(
    coefficients: &[[f64; ROWS]],
    stride: usize,
    within: DVec3,
    side: f64,
    dim: usize,
) -> Jet {
    dispatch!(Level::new(), simd => evaluate_with(simd, coefficients, stride, within, side, dim))
}

/// The same within a loop that has chosen its vectors.
#[inline(always)]
pub(crate) fn evaluate_with<S: Simd>(
    simd: S,
    coefficients: &[[f64; ROWS]],
    stride: usize,
    within: DVec3,
    side: f64,
    dim: usize,
) -> Jet {
    let (x, y) = (along(within.x), along(within.y));
    let z = if dim == 2 { [[1.0; 3], [0.0; 3]] } else { along(within.z) };
    let zero = f64x4::splat(simd, 0.0);
    let mut sums = [zero; 4];
    for k in 0..if dim == 2 { 1 } else { 3 } {
        let (mut values, mut slopes) = ([zero; 3], [zero; 3]);
        for j in 0..3 {
            let line = &coefficients[stride * (j + stride * k)..][..3];
            let line = [
                f64x4::simd_from(simd, line[0]),
                f64x4::simd_from(simd, line[1]),
                f64x4::simd_from(simd, line[2]),
            ];
            (values[j], slopes[j]) = (combine(line, x[0]), combine(line, x[1]));
        }
        let value = combine(values, y[0]);
        sums[0] = value.mul_add(z[0][k], sums[0]);
        sums[1] = combine(slopes, y[0]).mul_add(z[0][k], sums[1]);
        sums[2] = combine(values, y[1]).mul_add(z[0][k], sums[2]);
        sums[3] = value.mul_add(z[1][k], sums[3]);
    }
    let scale = 1.0 / side;
    [sums[0].into(), (sums[1] * scale).into(), (sums[2] * scale).into(), (sums[3] * scale).into()]
}

#[inline(always)]
fn combine<S: Simd>([a, b, c]: [f64x4<S>; 3], weights: [f64; 3]) -> f64x4<S> {
    c.mul_add(weights[2], b.mul_add(weights[1], a * weights[0]))
}

/// The value of each at a point of the unit box.
pub(crate) fn values(within: DVec3, dim: usize) -> impl Iterator<Item = f64> + Clone {
    let [x, y, z] = within.to_array().map(|t| along(t)[0]);
    let z = if dim == 2 { [1.0; 3] } else { z };
    let all: [f64; 27] = std::array::from_fn(|k| x[k % 3] * y[k / 3 % 3] * z[k / 9]);
    all.into_iter().take(count(dim))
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

/// The points and the weights of Gauss's rule on the unit interval. The outer ones lie `√0.15` from its middle.
pub(crate) const GAUSS: [(f64, f64); 3] =
    [(0.5 - OUTER, 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.5 + OUTER, 5.0 / 18.0)];
const OUTER: f64 = 0.3872983346207417;

/// That rule along each axis of the unit box.
pub(crate) fn gauss(dim: usize) -> impl Iterator<Item = (DVec3, f64)> {
    block(3, dim).map(move |place| {
        let rule = place.to_array().map(|k| GAUSS[k as usize]);
        let weight = rule[..dim].iter().map(|it| it.1).product();
        (DVec3::from(rule.map(|it| it.0)) * ones(dim).as_dvec3(), weight)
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
        let all =
            |value: &dyn Fn(usize) -> f64| (0..27).map(|it| [value(it); ROWS]).collect::<Vec<_>>();
        let expected = evaluate(&all(&coarse), 3, 0.5 * ((place & 1).as_dvec3() + within), 2.0, 3);
        let found = evaluate(&all(&fine), 3, within, 1.0, 3);
        assert!(found.iter().zip(expected).all(|(a, b)| (a[0] - b[0]).abs() < 1e-14));
    }
}
