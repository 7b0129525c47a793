//! The instructions of a program, on all lanes.

use piola_expr::Op;

use super::order::{Line, Run};
use crate::lanes::{LANES, Lanes, product};

/// The operations that are rare.
#[inline(never)]
fn apply_slowly(op: Op, &Line { to, from }: &Line, registers: &mut [Lanes]) {
    registers[to as usize] = apply(op, from.map(|it| &registers[it as usize]));
}

#[inline(always)]
fn apply(op: Op, [a, b, c]: [&Lanes; 3]) -> Lanes {
    let mut result = [0.0; LANES];
    for lane in 0..LANES {
        result[lane] = op.apply([a[lane], b[lane], c[lane]]);
    }
    result
}

/// Whether the series below hold to round-off, as they do for most changes of volume.
#[inline(always)]
fn is_small(x: &Lanes) -> bool {
    x.iter().fold(true, |all, x| all & (x.abs() < 0.3))
}

/// The polynomial with these coefficients, from the highest down.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: [f64; N], x: &Lanes) -> Lanes {
    let mut sum = [0.0; LANES];
    for coefficient in coefficients {
        for lane in 0..LANES {
            sum[lane] = sum[lane] * x[lane] + coefficient;
        }
    }
    sum
}

#[inline(always)]
fn ln_1p(x: &Lanes) -> Lanes {
    const ARTANH: [f64; 11] = {
        let (mut all, mut k) = ([0.0; 11], 0);
        while k < 11 {
            (all[10 - k], k) = (2.0 / (2 * k + 1) as f64, k + 1);
        }
        all
    };
    let mut s = *x;
    for lane in 0..LANES {
        s[lane] /= 2.0 + x[lane];
    }
    product(&s, &polynomial(ARTANH, &product(&s, &s)))
}

#[inline(always)]
fn exp_m1(x: &Lanes) -> Lanes {
    const TAYLOR: [f64; 13] = {
        let (mut all, mut k) = ([1.0; 13], 1);
        while k < 13 {
            (all[12 - k], k) = (all[13 - k] / (k + 1) as f64, k + 1);
        }
        all
    };
    product(x, &polynomial(TAYLOR, x))
}

#[inline(always)]
pub(super) fn interpret(
    runs: &[Run],
    mut lines: &[Line],
    inputs: &[Lanes],
    registers: &mut [Lanes],
) {
    for run in runs {
        let own;
        (own, lines) = lines.split_at(run.length);
        // Named here, the common operations become vector instructions, and look up only the arguments that they have.
        macro_rules! named {
            ($($name:ident $arguments:expr),*) => {
                match run.op {
                    None => for line in own {
                        registers[line.to as usize] = inputs[line.from[0] as usize];
                    },
                    $(Some(Op::$name) => for line in own {
                        let [a, b, c]: [usize; 3] = $arguments;
                        let from = [&registers[line.from[a] as usize], &registers[line.from[b] as usize], &registers[line.from[c] as usize]];
                        registers[line.to as usize] = apply(Op::$name, from);
                    },)*
                    Some(op) => for line in own {
                        let x = &registers[line.from[0] as usize];
                        match op {
                            Op::Ln1p if is_small(x) => registers[line.to as usize] = ln_1p(x),
                            Op::ExpM1 if is_small(x) => registers[line.to as usize] = exp_m1(x),
                            _ => apply_slowly(op, line, registers),
                        }
                    },
                }
            };
        }
        named!(
            Neg [0; 3], Abs [0; 3], Sqrt [0; 3], Add [0, 1, 1], Sub [0, 1, 1], Mul [0, 1, 1], Div [0, 1, 1], Min [0, 1, 1], Max [0, 1, 1],
            Less [0, 1, 1], MulAdd [0, 1, 2], MulSub [0, 1, 2], NegMulAdd [0, 1, 2], Select [0, 1, 2]
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_are_within_round_off_of_the_library() {
        for scale in [1e-12, 1e-3, 0.1, 0.2999] {
            let x: Lanes = std::array::from_fn(|k| scale * (k as f64 / 7.5 - 1.0));
            assert!(is_small(&x));
            for (found, exact) in [(ln_1p(&x), x.map(f64::ln_1p)), (exp_m1(&x), x.map(f64::exp_m1))]
            {
                assert!(
                    found.iter().zip(exact).all(|(a, b)| (a / b - 1.0).abs() < 5e-16),
                    "{found:?}"
                );
            }
        }
    }
}
