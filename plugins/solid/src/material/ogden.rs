use piola_core::prelude::*;

use super::rubber::{first_invariant, rubber_material};
use crate::split_energy::SplitEnergy;

rubber_material! {
    /// `W = Σ 2μ/α² (λ̄1^α + λ̄2^α + λ̄3^α - 3)`, with a shear modulus of `Σ μ`.
    Ogden {
        /// The modulus of each term.
        mu: Vec<Number>,
        /// The exponent of each term.
        alpha: Vec<Number>,
    }
}

impl Ogden {
    fn terms(&self, f: Matrix, reader: Reader<'_>) -> Result<SplitEnergy> {
        if self.mu.len() != self.alpha.len() || !(1..=6).contains(&self.mu.len()) {
            return Err(reader
                .error("the lists do not make one to six terms", "give one alpha for each mu"));
        }
        let (spectrum, mut shape, mut shear) = (Spectrum::new(f), Expr::zero(), Expr::zero());
        for (mu, alpha) in self.mu.iter().zip(&self.alpha) {
            let (mu, alpha) = (
                reader.property(mu, Dimension::STRESS)?,
                reader.expression(alpha, Dimension::NONE, Variables::None)?,
            );
            let given = reader.within("alpha", &alpha.nominal().into(), -30.0..=30.0)?;
            if given.abs() < 0.01 {
                return Err(reader
                    .error(format!("alpha is {given}"), "keep it away from zero")
                    .near("alpha"));
            }
            shape += 2.0 * mu / (alpha * alpha) * (spectrum.power_sum(alpha / 2.0) - 3.0);
            shear += mu;
        }
        self.with_volume(shape, f, shear, reader)
    }
}

/// Below these, three eigenvalues and two count as close, and series take over.
const CLOSE_TRIPLE: f64 = 0.01;
const CLOSE_PAIR: f64 = 0.01;

/// The eigenvalues of the change of shape, in a form that can be differentiated where they repeat.
///
/// Over their mean they are `1 + d`. One always lies apart from the other two, unless all three are
/// close. The pair enters only through its sum and product, in which a sum of powers is smooth.
struct Spectrum {
    mean: Expr,
    /// The sums of the powers of `d`.
    moments: Vec<Expr>,
    /// The logarithms of the single eigenvalue, and of the geometric mean of the pair.
    single: Expr,
    pair: Expr,
    /// By what share the pair's arithmetic mean exceeds its geometric one.
    gap: Expr,
}

impl Spectrum {
    fn new(f: Matrix) -> Spectrum {
        let c = f.transpose() * f;
        let d = (c - Matrix::identity() * (c.trace() / 3.0)) * (3.0 / c.trace());
        let (second, third) = (0.5 * d.contract(d), d.determinant());
        let mut moments = vec![3.0.into(), Expr::zero(), 2.0 * second];
        (3..=14).for_each(|k| moments.push(second * moments[k - 2] + third * moments[k - 3]));

        // The largest `d` in size is `2 radius x`, where `4x³ - 3x = cosine`.
        let radius = (second.max(CLOSE_TRIPLE) / 3.0).sqrt();
        let sign = third.less(0.0).select(-1.0, 1.0);
        let cosine = sign * third / (2.0 * radius.pow(3.0));
        let guess = 0.866 + cosine * (0.161 - 0.027 * cosine);
        let x = (0..2).fold(guess, |x, _| (8.0 * x.pow(3.0) + cosine) / (12.0 * x * x - 3.0));
        let (apart, mean) = (2.0 * radius * sign * x, first_invariant(f) / 3.0);
        let pair = -0.5 * (3.0 * mean.ln() + apart.ln_1p());
        Spectrum {
            mean,
            moments,
            single: apart.ln_1p(),
            pair,
            gap: (1.0 - 0.5 * apart) * (-pair).exp() - 1.0,
        }
    }

    fn power_sum(&self, power: Expr) -> Expr {
        let (mut triple, mut binomial) = (Expr::zero(), Expr::one());
        for (&moment, k) in self.moments.iter().zip(0..) {
            triple += binomial * moment;
            binomial *= (power - f64::from(k)) / f64::from(k + 1);
        }
        // The pair gives `2 cosh(power acosh(1 + gap))`.
        let series = (1..=7).rev().map(f64::from).fold(Expr::one(), |rest, k| {
            1.0 + (power * power - (k - 1.0).powi(2)) / (k * (2.0 * k - 1.0)) * self.gap * rest
        });
        let wide = self.gap.max(CLOSE_PAIR);
        let ratio = (power * (wide + (wide * (wide + 2.0)).sqrt()).ln_1p()).exp();
        let pair = self.gap.less_eq(CLOSE_PAIR).select(2.0 * series, ratio + 1.0 / ratio);
        let apart = (power * self.single).exp() + (power * self.pair).exp() * pair;
        (power * self.mean.ln()).exp()
            * self.moments[2].less_eq(2.0 * CLOSE_TRIPLE).select(triple, apart)
    }
}
