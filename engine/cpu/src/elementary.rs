//! Exponentials and logarithms in single precision with no branch, so that loops over them vectorise.

/// A whole multiple of the first part is exact.
const LN_2: [f32; 2] = [0.693_359_4, -2.121_944_4e-4];

#[inline(always)]
fn choose(first: bool, a: f32, b: f32) -> f32 {
    if first { a } else { b }
}

#[inline(always)]
fn power_of_two(exponent: i32) -> f32 {
    f32::from_bits(((exponent + 127) << 23) as u32)
}

/// `e^x`, and `e^x - 1` for the `x` that lie within half of `ln 2` from zero.
#[inline(always)]
fn exponential(x: f32) -> (f32, f32) {
    // Adding this leaves a whole number in the lowest bits.
    const ROUNDER: f32 = 12_582_912.0;
    let x = x.clamp(-110.0, 110.0);
    let rounded = x * std::f32::consts::LOG2_E + ROUNDER;
    let (twos, whole) = (rounded - ROUNDER, (rounded.to_bits() << 16) as i32 >> 16);
    let r = x - twos * LN_2[0] - twos * LN_2[1];
    let tail = 1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0 + r * (1.0 / 5040.0)));
    let series = r + r * r * (0.5 + r * (1.0 / 6.0 + r * tail));
    let half = (whole >> 1).clamp(-100, 100);
    ((1.0 + series) * power_of_two(half) * power_of_two(half + (whole & 1)), series)
}

#[inline(always)]
pub(crate) fn exp(x: f32) -> f32 {
    exponential(x).0
}

#[inline(always)]
pub(crate) fn exp_m1(x: f32) -> f32 {
    let (whole, series) = exponential(x);
    choose(x.abs() < 0.346, series, whole - 1.0)
}

/// `ln x`, where `excess` is `x - 1` with all its digits.
#[inline(always)]
fn logarithm(x: f32, excess: f32) -> f32 {
    let is_tiny = x < f32::MIN_POSITIVE;
    let bits = choose(is_tiny, x * power_of_two(24), x).to_bits();
    let shifted = bits.wrapping_sub(std::f32::consts::FRAC_1_SQRT_2.to_bits());
    let twos = (shifted as i32 >> 23) as f32 - choose(is_tiny, 24.0, 0.0);
    let rest =
        choose(twos == 0.0, excess, f32::from_bits(bits.wrapping_sub(shifted & 0xff80_0000)) - 1.0);
    let s = rest / (2.0 + rest);
    let z = s * s;
    let series =
        2.0 * s + s * z * (2.0 / 3.0 + z * (2.0 / 5.0 + z * (2.0 / 7.0 + z * (2.0 / 9.0))));
    let finite = twos * LN_2[0] + (twos * LN_2[1] + series);
    choose(
        x > 0.0,
        choose(x < f32::INFINITY, finite, x),
        choose(x == 0.0, f32::NEG_INFINITY, f32::NAN),
    )
}

#[inline(always)]
pub(crate) fn ln(x: f32) -> f32 {
    logarithm(x, x - 1.0)
}

#[inline(always)]
pub(crate) fn ln_1p(x: f32) -> f32 {
    logarithm(1.0 + x, x)
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_function_is_within_a_few_units_of_the_last_place() {
        let pairs: [(fn(f32) -> f32, fn(f64) -> f64); 4] = [
            (super::exp, f64::exp),
            (super::exp_m1, f64::exp_m1),
            (super::ln, f64::ln),
            (super::ln_1p, f64::ln_1p),
        ];
        let special = [0.0, -1.0, f32::INFINITY, f32::NEG_INFINITY, f32::NAN];
        for x in (0..u32::MAX).step_by(9973).map(f32::from_bits).chain(special) {
            for (ours, exact) in pairs {
                let (found, exact) = (ours(x), exact(x.into()) as f32);
                let is_close = (found - exact).abs() <= 5e-7 * exact.abs() + 1e-44;
                assert!(
                    is_close || found == exact || (found.is_nan() && exact.is_nan()),
                    "{found}, not {exact}, at {x}"
                );
            }
        }
    }
}
