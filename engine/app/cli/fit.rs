//! Least squares for a few parameters, by the method of Levenberg and Marquardt.

/// Solves a symmetric, positive definite system.
fn solve(mut matrix: Vec<Vec<f64>>, mut right: Vec<f64>) -> Vec<f64> {
    for pivot in 0..right.len() {
        for row in (0..right.len()).filter(|&row| row != pivot) {
            let factor = matrix[row][pivot] / matrix[pivot][pivot];
            matrix[row] = matrix[row]
                .iter()
                .zip(&matrix[pivot])
                .map(|(own, other)| own - factor * other)
                .collect();
            right[row] -= factor * right[pivot];
        }
    }
    (0..right.len()).map(|k| right[k] / matrix[k][k]).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The parameters near `start` with the least sum of squared residuals, and whether the search came
/// to rest. `residuals` gives nothing where parameters are not allowed. The error is the number of a
/// parameter that has no effect, or `None` if the start is not allowed.
pub(super) fn least_squares(
    start: &[f64],
    mut residuals: impl FnMut(&[f64]) -> Option<Vec<f64>>,
) -> Result<(Vec<f64>, bool), Option<usize>> {
    let (mut best, mut caution) = (start.to_vec(), 1e-3);
    let mut misfit = residuals(start).ok_or(None)?;
    let typical = start.iter().fold(1e-30, |largest: f64, value| largest.max(value.abs()));
    for round in 0..80 {
        let mut slope = |k: usize| {
            let size = 1e-6
                * if best[k] == 0.0 { typical } else { best[k].abs().max(1e-3 * start[k].abs()) };
            [size, -size].into_iter().find_map(|nudge| {
                let mut moved = best.clone();
                moved[k] += nudge;
                Some(
                    residuals(&moved)?
                        .iter()
                        .zip(&misfit)
                        .map(|(new, old)| (new - old) / nudge)
                        .collect::<Vec<f64>>(),
                )
            })
        };
        let slopes: Vec<Vec<f64>> =
            (0..start.len()).map(|k| slope(k).unwrap_or_default()).collect();
        if let Some(idle) = slopes.iter().position(|slope| round == 0 && dot(slope, slope) == 0.0) {
            return Err(Some(idle));
        }
        let cost = dot(&misfit, &misfit);
        loop {
            let entry = |i: usize, k: usize| {
                dot(&slopes[i], &slopes[k]) * (1.0 + caution * f64::from(i == k))
                    + 1e-300 * f64::from(i == k)
            };
            let matrix =
                (0..start.len()).map(|i| (0..start.len()).map(|k| entry(i, k)).collect()).collect();
            let step = solve(matrix, slopes.iter().map(|slope| dot(slope, &misfit)).collect());
            let trial: Vec<f64> = best.iter().zip(step).map(|(value, step)| value - step).collect();
            match residuals(&trial).filter(|new| dot(new, new) < cost) {
                Some(new) => break (best, misfit, caution) = (trial, new, caution / 8.0),
                None if caution > 1e8 => return Ok((best, true)),
                None => caution *= 6.0,
            }
        }
        if dot(&misfit, &misfit) > (1.0 - 1e-6) * cost {
            return Ok((best, true));
        }
    }
    Ok((best, false))
}
