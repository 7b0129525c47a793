//! Arithmetic on lists of unknowns or forces.

#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[inline]
pub(crate) fn add(to: &mut [f64], factor: f64, other: &[f64]) {
    to.iter_mut().zip(other).for_each(|(sum, value)| *sum += factor * value);
}

pub(crate) fn sum(first: &[f64], factor: f64, other: &[f64]) -> Vec<f64> {
    first.iter().zip(other).map(|(a, b)| a + factor * b).collect()
}

pub(crate) fn scaled(x: &[f64], factor: f64) -> Vec<f64> {
    x.iter().map(|value| factor * value).collect()
}
