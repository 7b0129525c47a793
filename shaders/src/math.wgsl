// Drivers promise few digits for these in f32, and often have none at all in f64.
// DOUBLE says whether `real` is f64; the series are as long as the precision needs.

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

fn power_of_two(exponent: i32) -> real {
    var base = select(real(2), real(0.5), exponent < 0);
    var result = real(1);
    for (var bits = u32(abs(exponent)); bits != 0u; bits >>= 1u) {
        result = select(result, result * base, (bits & 1u) != 0u);
        base = select(base, base * base, bits > 1u);
    }
    return result;
}

// exp(x) - 1 for |x| < 0.35.
fn exp_series(x: real) -> real {
    var sum = real(0);
    for (var n = select(8, 15, DOUBLE); n >= 1; n--) {
        sum = x * (real(1) / real(n)) * (real(1) + sum);
    }
    return sum;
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
    var sum = real(0);
    for (var n = select(11, 25, DOUBLE); n >= 1; n -= 2) {
        sum = real(1) / real(n) + sign * s * s * sum;
    }
    return s * sum;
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

// sin(x + quarters * pi / 2).
fn shifted_sine(x: real, quarters: i32) -> real {
    let turns = floor(x * (1.0 / HALF_PI) + 0.5);
    let r = fma(turns, real(-HALF_PI_LOW), fma(turns, real(-HALF_PI_MIDDLE), fma(turns, real(-HALF_PI_HIGH), x)));
    let quadrant = (i32(turns) + quarters) & 3;
    let is_sine = (quadrant & 1) == 0;
    var sum = real(1);
    for (var n = select(10, 18, DOUBLE) + i32(is_sine); n >= 2; n -= 2) {
        sum = real(1) - sum * r * r / real(n * (n - 1));
    }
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
