//! GMRES for an operator that is nearly the identity.

use crate::vectors::{add, dot};

/// Solves `apply(x) = right` in at most `most` products, in the norm with these weights. It also says whether
/// the residual has fallen to `tolerance` times that of zero.
pub(crate) fn gmres(
    apply: impl Fn(&[f64]) -> Vec<f64>,
    right: &[f64],
    weights: &[f64],
    tolerance: f64,
    most: usize,
) -> (Vec<f64>, bool) {
    let weighted = |x: &[f64]| -> Vec<f64> { x.iter().zip(weights).map(|(x, w)| x * w).collect() };
    let goal = tolerance * tolerance * dot(&weighted(right), right);
    let (mut solution, mut residual) = (vec![0.0; right.len()], right.to_vec());
    // The generalised conjugate residual form: directions whose images are orthonormal.
    let mut known: Vec<[Vec<f64>; 2]> = Vec::new();
    for _ in 0..most {
        let (mut direction, mut image) = (residual.clone(), apply(&residual));
        for [earlier, its_image] in &known {
            let overlap = dot(&weighted(its_image), &image);
            add(&mut direction, -overlap, earlier);
            add(&mut image, -overlap, its_image);
        }
        let length = dot(&weighted(&image), &image).sqrt();
        if !length.is_normal() {
            break;
        }
        direction.iter_mut().chain(&mut image).for_each(|x| *x /= length);
        let share = dot(&weighted(&image), &residual);
        add(&mut solution, share, &direction);
        add(&mut residual, -share, &image);
        if dot(&weighted(&residual), &residual) <= goal {
            return (solution, true);
        }
        known.push([direction, image]);
    }
    (solution, false)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_skew_part_of_rank_two_takes_three_products() {
        let apply = |x: &[f64]| vec![x[0] + 3.0 * x[1], x[1] - 3.0 * x[0], x[2], x[3]];
        let (x, is_solved) = gmres(apply, &[7.0, -1.0, 3.0, 4.0], &[1.0, 2.0, 3.0, 4.0], 1e-9, 3);
        assert!(is_solved && (0..4).all(|k| (x[k] - (k + 1) as f64).abs() < 1e-9), "{x:?}");
    }
}
