//! Eigenvalues and the logarithm of symmetric tensors, for output. They are not for differentiating.

use std::f64::consts::TAU;

use piola_core::prelude::*;

/// From the largest to the least. Only the upper triangle is read.
pub(crate) fn eigenvalues(tensor: Matrix) -> [Expr; 3] {
    let mean = tensor.trace() / 3.0;
    let deviator =
        Matrix::from_fn(3, |i, j| tensor[i.min(j)][i.max(j)]) - Matrix::identity() * mean;
    let radius = (deviator.contract(deviator) / 6.0).sqrt();
    let d = deviator * (1.0 / radius.max(1e-30));
    // The sine of the triple angle is the part of d² outside the span of I and d. Taken so, and not
    // from the cosine, it keeps its digits where two eigenvalues meet.
    let cosine = 0.5 * d.determinant();
    let rest = d * d - Matrix::identity() * 2.0 - d * cosine;
    let angle = (rest.contract(rest) / 6.0).sqrt().atan2(cosine) / 3.0;
    [0.0, -1.0, 1.0].map(|turn| mean + 2.0 * radius * (angle + turn * TAU / 3.0).cos())
}

/// `½ ln(I + change)`, by the parabola through the logarithms of its eigenvalues.
pub(crate) fn half_logarithm(change: Matrix) -> Matrix {
    let [high, middle, low] = eigenvalues(change);
    let slope = |from: Expr, to: Expr| {
        let rise = ((to - from) / (1.0 + from)).max(1e-12);
        rise.ln_1p() / (rise * (1.0 + from))
    };
    let chord = (slope(middle, high) - slope(low, middle)) / (high - low).max(1e-3);
    let bend = (high - low).less(1e-3).select(-0.5 / (1.0 + middle).pow(2.0), chord);
    let less = |value: Expr| change - Matrix::identity() * value;
    (Matrix::identity() * low.ln_1p()
        + less(low) * slope(low, middle)
        + less(low) * less(middle) * bend)
        * 0.5
}
