//! Eigenvalues and the logarithm of symmetric tensors, for output. They are not for differentiating.

use std::f64::consts::TAU;

use piola_core::prelude::*;

/// Those of a symmetric tensor, from the largest to the least. Only the upper triangle is read. They are not for differentiating.
pub fn eigenvalues(tensor: Matrix) -> [Expr; 3] {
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

#[cfg(test)]
mod tests {
    use super::*;

    /// A tensor with these eigenvalues, along axes that are oblique to all three.
    fn oblique(values: [f64; 3]) -> Matrix {
        let turn = glam::DMat3::from_axis_angle(glam::DVec3::new(2.0, 3.0, 6.0) / 7.0, 0.8);
        let tensor = turn * glam::DMat3::from_diagonal(values.into()) * turn.transpose();
        Matrix(tensor.to_cols_array_2d().map(Vector::from))
    }

    #[test]
    fn eigenvalues_and_the_logarithm_hold_where_values_meet() {
        for values in [[3.0, 0.5, -0.6], [2.0, 2.0, -0.5], [1.0, 0.2, 0.2], [0.3; 3]] {
            let found = eigenvalues(oblique(values)).map(|value| value.evaluate(|_| 0.0));
            assert!((0..3).all(|k| (found[k] - values[k]).abs() < 1e-12), "{found:?}");
            let error =
                half_logarithm(oblique(values)) - oblique(values.map(|value| 0.5 * value.ln_1p()));
            assert!(error.contract(error).evaluate(|_| 0.0) < 1e-18, "{values:?}");
        }
    }
}
