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

/// The most rounds of a search.
pub(super) const ROUNDS: u32 = 80;

pub(super) struct Fit {
    pub values: Vec<f64>,
    /// Whether the search came to rest.
    pub is_settled: bool,
    /// The derivatives of the residuals by each parameter, in the last round.
    slopes: Vec<Vec<f64>>,
}

impl Fit {
    /// How far each parameter can move, with the others making up for it, until the residuals have changed by 1 in norm.
    pub fn freedoms(&self) -> Vec<f64> {
        let count = self.slopes.len();
        let entry = |i: usize, k: usize| {
            dot(&self.slopes[i], &self.slopes[k]) * (1.0 + 1e-12 * f64::from(i == k))
        };
        let freedom = |own: usize| {
            let matrix = (0..count).map(|i| (0..count).map(|k| entry(i, k)).collect()).collect();
            let variance = solve(matrix, (0..count).map(|k| f64::from(k == own)).collect())[own];
            if variance > 0.0 { variance.sqrt() } else { f64::INFINITY }
        };
        (0..count).map(freedom).collect()
    }
}

/// The parameters near `start` with the least sum of squared residuals. `residuals` gives nothing where parameters
/// are not allowed, and `progress` takes each round and its sum. The error is the number of a
/// parameter that has no effect, or `None` if the start is not allowed.
pub(super) fn least_squares(
    start: &[f64],
    mut residuals: impl FnMut(&[f64]) -> Option<Vec<f64>>,
    mut progress: impl FnMut(u32, f64),
) -> Result<Fit, Option<usize>> {
    let (mut best, mut caution) = (start.to_vec(), 1e-3);
    let mut misfit = residuals(start).ok_or(None)?;
    let typical = start.iter().fold(1e-30, |largest: f64, value| largest.max(value.abs()));
    let mut slopes: Vec<Vec<f64>> = Vec::new();
    for round in 0..ROUNDS {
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
        slopes = (0..start.len()).map(|k| slope(k).unwrap_or_default()).collect();
        if let Some(idle) = slopes.iter().position(|slope| round == 0 && dot(slope, slope) == 0.0) {
            return Err(Some(idle));
        }
        let cost = dot(&misfit, &misfit);
        progress(round, cost);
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
                None if caution > 1e8 => return Ok(Fit { values: best, is_settled: true, slopes }),
                None => caution *= 6.0,
            }
        }
        if dot(&misfit, &misfit) > (1.0 - 1e-6) * cost {
            return Ok(Fit { values: best, is_settled: true, slopes });
        }
    }
    Ok(Fit { values: best, is_settled: false, slopes })
}
