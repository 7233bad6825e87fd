//! The exponential and its relatives, to a few units in the last place. Unlike the C library's,
//! they have no branches or calls, so loops over them vectorise.

use std::f64::consts::{LN_2, LOG2_E};

/// ln 2 less its nearest double.
const LN_2_REMAINDER: f64 = 2.319_046_813_846_299_6e-17;

/// Adding 1.5 × 2^52 rounds a number to an integer, and leaves that in the low bits of the sum.
const ROUNDER: f64 = (3_u64 << 51) as f64;

/// 1/n!. For |r| ≤ ln 2 / 2 the first term left out of the series of e^r is below 5e-18.
const TAYLOR: [f64; 14] = {
    let mut coefficients = [1.0; 14];
    let mut n = 2;
    while n < coefficients.len() {
        coefficients[n] = coefficients[n - 1] / n as f64;
        n += 1;
    }
    coefficients
};

/// 2^k, from k + [`ROUNDER`].
#[inline(always)]
fn power_of_two(shifted: f64) -> f64 {
    f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

/// e^x and, for x ≤ 0, e^x − 1 without cancellation.
#[inline(always)]
fn exp_and_excess(x: f64) -> (f64, f64) {
    // Beyond these bounds the result is already zero or infinite. NaN passes through.
    let x = x.clamp(-746.0, 710.0);
    // x = k ln 2 + r
    let k = x.mul_add(LOG2_E, ROUNDER) - ROUNDER;
    let r = k.mul_add(-LN_2_REMAINDER, k.mul_add(-LN_2, x));
    // Even and odd terms are summed apart, which halves the chain of dependent operations.
    let square = r * r;
    let (mut even, mut odd) = (TAYLOR[12], TAYLOR[13]);
    for n in [10, 8, 6, 4, 2] {
        even = even.mul_add(square, TAYLOR[n]);
        odd = odd.mul_add(square, TAYLOR[n + 1]);
    }
    let excess = odd.mul_add(r, even).mul_add(square, r);
    // 2^k goes in as two factors, because near either bound it is not a normal number itself.
    let half = k.mul_add(0.5, ROUNDER);
    let (first, second) = (power_of_two(half), power_of_two(k - (half - ROUNDER) + ROUNDER));
    let scale = first * second;
    (excess.mul_add(first, first) * second, excess.mul_add(scale, scale - 1.0))
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    exp_and_excess(x).0
}

/// Both come from e^−|x|, which cannot overflow, and each gives the other's derivative.
#[inline(always)]
pub fn sech_and_tanh(x: f64) -> (f64, f64) {
    let (decay, excess) = exp_and_excess(-x.abs());
    let reciprocal = 1.0 / decay.mul_add(decay, 1.0);
    // 1 − decay² cancels near x = 0.
    let numerator = if decay < 0.5 { decay.mul_add(-decay, 1.0) } else { -excess * (1.0 + decay) };
    (2.0 * decay * reciprocal, (numerator * reciprocal).copysign(x))
}
