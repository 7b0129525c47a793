// Drivers promise few digits for these in f32, and often have none at all in f64.
// DOUBLE says whether `real` is f64; the series are as long as the precision needs.
// They are written out, since naga gives each loop a counter that keeps a driver from unrolling it.

// Each constant is split so that a whole multiple of its first part is exact.
const LN2_HIGH = 0.693359375;
const LN2_LOW = -2.12194440054690583e-4;
const HALF_PI_HIGH = 1.5703125;
const HALF_PI_MIDDLE = 4.837512969970703125e-4;
const HALF_PI_LOW = 7.54978995489188216e-8;
const HALF_PI = 1.57079632679489662;

fn flag(condition: bool) -> real {
    return select(real(0), real(1), condition);
}

// Fast math, which Metal has by default, may take any comparison with not-a-number either way, and need not make one.
// So these go by the bits.
const INFINITE = 0x7f800000u;

fn bits_of(x: real) -> u32 {
    return bitcast<u32>(f32(x));
}

fn magnitude_bits(x: real) -> u32 {
    return bits_of(x) & 0x7fffffffu;
}

fn single_power_of_two(exponent: i32) -> real {
    return real(bitcast<f32>(u32(clamp(exponent, -126, 127) + 127) << 23u));
}

fn power_of_two(exponent: i32) -> real {
    if !DOUBLE {
        return single_power_of_two(exponent);
    }
    let fifth = single_power_of_two(exponent / 5);
    return (fifth * fifth) * (fifth * fifth) * (fifth * single_power_of_two(exponent % 5));
}

// Horner's rule for the terms n and n + 1, and the sum of those after them.
fn exp_terms(x: real, n: real, rest: real) -> real {
    return x * (1.0 / n) * (1.0 + x * (1.0 / (n + 1.0)) * (1.0 + rest));
}

// exp(x) - 1 for |x| < 0.35.
fn exp_series(x: real) -> real {
    var tail = real(0);
    if DOUBLE {
        tail = exp_terms(x, 9.0, exp_terms(x, 11.0, exp_terms(x, 13.0, exp_terms(x, 15.0, 0.0))));
    }
    return exp_terms(x, 1.0, exp_terms(x, 3.0, exp_terms(x, 5.0, exp_terms(x, 7.0, tail))));
}

fn real_exp(argument: real) -> real {
    if magnitude_bits(argument) > INFINITE {
        return argument;
    }
    let limit = select(real(110), real(750), DOUBLE);
    let x = clamp(argument, -limit, limit);
    let twos = floor(x * 1.44269504088896341 + 0.5);
    let rest = fma(twos, real(-LN2_LOW), fma(twos, real(-LN2_HIGH), x));
    let half = i32(twos) / 2;
    return (real(1) + exp_series(rest)) * power_of_two(half) * power_of_two(i32(twos) - half);
}

fn real_exp_m1(x: real) -> real {
    if abs(x) < 0.35 {
        return exp_series(x);
    }
    return real_exp(x) - real(1);
}

// s + sign s^3 / 3 + s^5 / 5 + ... for |s| < 0.2: artanh with a sign of 1, arctan with -1.
fn odd_series(s: real, sign: real) -> real {
    let z = sign * s * s;
    var tail = real(0);
    if DOUBLE {
        tail = 1.0 / 19.0 + z * (1.0 / 21.0 + z * (1.0 / 23.0 + z * (1.0 / 25.0)));
        tail = 1.0 / 13.0 + z * (1.0 / 15.0 + z * (1.0 / 17.0 + z * tail));
    }
    tail = 1.0 / 7.0 + z * (1.0 / 9.0 + z * (1.0 / 11.0 + z * tail));
    return s * (1.0 + z * (1.0 / 3.0 + z * (1.0 / 5.0 + z * tail)));
}

fn real_ln(argument: real) -> real {
    if magnitude_bits(argument) > INFINITE || argument <= 0.0 {
        // Not a number, or minus infinity for zero.
        let is_zero = magnitude_bits(argument) == 0u;
        return real(bitcast<f32>(bits_of(argument) | select(0x7fc00000u, 0xff800000u, is_zero)));
    }
    // Into the range of f32, whose logarithm then gives the exponent.
    var x = argument;
    var twos = 0;
    for (var round = 0; round < 12 && (x > 1e30 || x < 1e-30); round++) {
        let step = select(-96, 96, x > 1.0);
        x *= power_of_two(-step);
        twos += step;
    }
    let nearest = i32(floor(log2(f32(x)) + 0.5));
    x *= power_of_two(-nearest);
    let whole = real(twos + nearest);
    return fma(whole, real(LN2_HIGH), fma(whole, real(LN2_LOW), 2.0 * odd_series((x - 1.0) / (x + 1.0), real(1))));
}

fn real_ln_1p(x: real) -> real {
    if abs(x) < 0.29 {
        return 2.0 * odd_series(x / (2.0 + x), real(1));
    }
    return real_ln(1.0 + x);
}

// Horner's rule for the terms n and n + 2 of a cosine, or the next two of a sine, and those after them.
fn sine_terms(square: real, n: real, is_sine: bool, rest: real) -> real {
    let first = select(1.0 / ((n - 1.0) * n), 1.0 / (n * (n + 1.0)), is_sine);
    let second = select(1.0 / ((n + 1.0) * (n + 2.0)), 1.0 / ((n + 2.0) * (n + 3.0)), is_sine);
    return 1.0 - square * first * (1.0 - square * second * rest);
}

// sin(x + quarters * pi / 2).
fn shifted_sine(x: real, quarters: i32) -> real {
    let turns = floor(x * (1.0 / HALF_PI) + 0.5);
    let r = fma(turns, real(-HALF_PI_LOW), fma(turns, real(-HALF_PI_MIDDLE), fma(turns, real(-HALF_PI_HIGH), x)));
    let quadrant = (i32(turns) + quarters) & 3;
    let is_sine = (quadrant & 1) == 0;
    var sum = real(1);
    if DOUBLE {
        sum = sine_terms(r * r, 14.0, is_sine, sine_terms(r * r, 18.0, is_sine, sum));
    }
    sum = sine_terms(r * r, 2.0, is_sine, sine_terms(r * r, 6.0, is_sine, sine_terms(r * r, 10.0, is_sine, sum)));
    let value = select(sum, sum * r, is_sine);
    return select(value, -value, quadrant >= 2);
}

fn real_pow(base: real, exponent: real) -> real {
    if base == 0.0 && exponent >= 0.0 {
        return flag(exponent == 0.0);
    }
    let whole = floor(exponent) == exponent;
    let size = real_exp(exponent * real_ln(select(base, abs(base), whole)));
    return select(size, -size, base < 0.0 && floor(0.5 * exponent) != 0.5 * exponent);
}

fn real_atan2(y: real, x: real) -> real {
    let larger = max(abs(x), abs(y));
    var slope = select(real(0), min(abs(x), abs(y)) / larger, larger > 0.0);
    // Halving the angle twice brings it within reach of the series.
    slope /= 1.0 + sqrt(1.0 + slope * slope);
    slope /= 1.0 + sqrt(1.0 + slope * slope);
    var angle = 4.0 * odd_series(slope, real(-1));
    angle = select(angle, HALF_PI - angle, abs(y) > abs(x));
    angle = select(angle, 2.0 * HALF_PI - angle, x < 0.0);
    return select(angle, -angle, y < 0.0);
}
