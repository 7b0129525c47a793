//! The band Lanczos method, with full reorthogonalisation.

use faer::{Mat, Side};

use crate::vectors::{add, dot, scaled};

/// The most vectors that it starts from, and so the most equal eigenvalues that it is sure to find.
const MOST_WIDTH: usize = 8;
/// The residual of a pair that has converged, over its eigenvalue.
const TOLERANCE: f64 = 1e-4;
/// The most steps: so many, and so many more for each pair.
const MOST_STEPS: [usize; 2] = [80, 40];
/// A vector with less than this share of its length left adds nothing to the basis.
const DEPENDENT: f64 = 1e-8;

/// A vector, and its product with the matrix of the inner product.
pub(crate) type Pair = [Vec<f64>; 2];

/// Makes a vector orthogonal to a basis, and adds what is left. It returns the coefficients that the vector had.
fn extend(basis: &mut Vec<Pair>, mut new: Pair) -> Vec<f64> {
    let (square, mut column) = (dot(&new[0], &new[1]), vec![0.0; basis.len()]);
    for (k, known) in basis.iter().enumerate().cycle().take(2 * basis.len()) {
        let overlap = dot(&known[1], &new[0]);
        new.iter_mut().zip(known).for_each(|(own, other)| add(own, -overlap, other));
        column[k] += overlap;
    }
    let left = dot(&new[0], &new[1]);
    if left > DEPENDENT * DEPENDENT * square.abs() {
        column.push(left.sqrt());
        basis.push(new.map(|own| scaled(&own, 1.0 / left.sqrt())));
    }
    column
}

/// The Ritz values of the highest positive `rank` with their coefficients, up to the first that has not converged.
fn ritz_pairs(
    columns: &[Vec<f64>],
    size: usize,
    count: usize,
    rank: fn(f64) -> f64,
) -> Vec<(f64, Vec<f64>)> {
    let (steps, entry) = (columns.len(), |row: usize, column: usize| {
        columns[column].get(row).copied().unwrap_or(0.0)
    });
    let projected = Mat::from_fn(steps, steps, |i, j| 0.5 * (entry(i, j) + entry(j, i)));
    let Ok(eigen) = projected.self_adjoint_eigen(Side::Lower) else { return Vec::new() };
    let pair =
        |k: usize| (eigen.S()[k], (0..steps).map(|row| eigen.U()[(row, k)]).collect::<Vec<_>>());
    let mut pairs: Vec<_> = (0..steps).map(pair).filter(|pair| rank(pair.0) > 0.0).collect();
    pairs.sort_by(|a, b| rank(b.0).total_cmp(&rank(a.0)));
    let has_converged = |(value, weights): &(f64, Vec<f64>)| {
        let beyond =
            |row: usize| weights.iter().enumerate().map(|(k, it)| it * entry(row, k)).sum::<f64>();
        (steps..size).map(|row| beyond(row).powi(2)).sum::<f64>().sqrt() <= TOLERANCE * value.abs()
    };
    pairs.into_iter().take(count).take_while(has_converged).collect()
}

/// Up to `count` eigenpairs of an operator that is self-adjoint in an inner product, from the highest positive `rank`
/// down. `step` applies it to vectors of this `size`, and may read either half of a pair. The results have unit length.
pub(crate) fn eigenpairs(
    step: impl Fn(&Pair) -> Pair,
    size: usize,
    count: usize,
    rank: fn(f64) -> f64,
) -> Vec<(f64, Pair)> {
    let (mut basis, mut columns, mut random) =
        (Vec::new(), Vec::new(), fastrand::Rng::with_seed(1));
    let width = count.min(MOST_WIDTH);
    for _ in 0..width {
        let noise: Vec<f64> = (0..size).map(|_| random.f64() - 0.5).collect();
        // Two steps leave nothing that the inner product does not see.
        extend(&mut basis, step(&step(&[noise.clone(), noise])));
    }
    let (most, mut found) =
        (MOST_STEPS[0] + MOST_STEPS[1] * count.min(MOST_WIDTH) + 4 * count, Vec::new());
    while found.len() < count && columns.len() < basis.len().min(most) {
        let goal = (columns.len() + (2 * width).max(4).max(columns.len() / 8)).max(count);
        while columns.len() < basis.len().min(goal) {
            let next = step(&basis[columns.len()]);
            columns.push(extend(&mut basis, next));
        }
        found = ritz_pairs(&columns, basis.len(), count, rank);
    }
    tracing::debug!(steps = columns.len(), found = found.len(), "eigenpairs");
    let vector = |(value, weights): (f64, Vec<f64>)| {
        let mut sums = [vec![0.0; size], vec![0.0; size]];
        for (known, weight) in basis.iter().zip(weights) {
            sums.iter_mut().zip(known).for_each(|(own, other)| add(own, weight / value, other));
        }
        (value, step(&sums))
    };
    found.into_iter().map(vector).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_equal_eigenvalues_as_often_as_they_occur() {
        // A pencil of diagonal matrices, in which the eigenvalue `k` occurs three times.
        let (mass, value) = (|k: usize| 1.0 + (k % 7) as f64, |k: usize| (1 + k / 3) as f64);
        let step = |pair: &Pair| {
            let x: Vec<f64> =
                pair[1].iter().enumerate().map(|(k, f)| f / (value(k) * mass(k))).collect();
            let weighted = x.iter().enumerate().map(|(k, x)| x * mass(k)).collect();
            [x, weighted]
        };
        let found = eigenpairs(step, 600, 7, f64::abs);
        assert_eq!(found.len(), 7);
        for (k, (inverse, pair)) in found.iter().enumerate() {
            assert!(
                (inverse * value(k) - 1.0).abs() < 1e-6
                    && (dot(&pair[0], &pair[1]) - 1.0).abs() < 1e-6
            );
        }
    }
}
