//! Branch-free elementary functions, and run-time dispatch for the loops that call them.
//!
//! The loops are plain Rust, compiled once per instruction set. Their order of operations is
//! fixed, so every instruction set gives the same bits.

use std::f64::consts::LOG2_E;
use std::sync::atomic::{AtomicUsize, Ordering};

use pulp::Arch;

/// Partial sums kept by a reduction: one AVX-512 register.
pub const LANES: usize = 8;

/// Runs `work` with the widest vector instructions that this processor has.
///
/// Only inlined code benefits, so mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    instructions().dispatch(work)
}

static MOST_LANES: AtomicUsize = AtomicUsize::new(LANES);

/// The widest vector instructions that this processor has, within any limit.
#[inline(always)]
pub fn instructions() -> Arch {
    match MOST_LANES.load(Ordering::Relaxed) {
        LANES.. => Arch::new(),
        #[cfg(target_arch = "x86_64")]
        4.. => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
        _ => Arch::Scalar,
    }
}

/// Keeps the whole process to vectors of so many numbers, so that one machine can test every path. faer chooses its
/// own.
pub fn limit_lanes(most: usize) {
    MOST_LANES.store(most, Ordering::Relaxed);
}

/// Horner's rule is one long chain of waits, so all but the first two terms run as four strands in x⁴.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    const { assert!(N % 4 == 2) };
    let square = x * x;
    let (fourth, mut strands) = (square * square, [0.0; 4]);
    strands.copy_from_slice(&coefficients[N - 4..]);
    for group in (0..N / 4 - 1).rev() {
        for k in 0..4 {
            strands[k] = strands[k].mul_add(fourth, coefficients[2 + 4 * group + k]);
        }
    }
    let remainder = strands[3].mul_add(x, strands[2]).mul_add(square, strands[1].mul_add(x, strands[0]));
    remainder.mul_add(x, coefficients[1]).mul_add(x, coefficients[0])
}

/// eˣ to two units in the last place; zero below -708, where it would be subnormal.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    // Adding this leaves the nearest integer in the low bits of the significand.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    const LN_2_REMAINDER: f64 = 2.319_046_813_846_299_6e-17;
    const TAYLOR: [f64; 14] = {
        let mut terms = [1.0; 14];
        let mut k = 1;
        while k < terms.len() {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    let rounded = x.mul_add(LOG2_E, ROUNDER);
    let power = rounded - ROUNDER;
    let reduced = power.mul_add(-LN_2_REMAINDER, power.mul_add(-std::f64::consts::LN_2, x));
    let two_to_power = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    let value = polynomial(&TAYLOR, reduced) * two_to_power;
    let value = if x < -708.0 { 0.0 } else { value };
    if x > 709.0 { f64::INFINITY } else { value }
}

/// ln(1 + x) for x in [0, 1], as 2 atanh(x / (2 + x)).
#[inline(always)]
pub fn ln_1p_unit(x: f64) -> f64 {
    const SERIES: [f64; 18] = {
        let mut terms = [0.0; 18];
        let mut k = 0;
        while k < terms.len() {
            terms[k] = 2.0 / (2 * k + 1) as f64;
            k += 1;
        }
        terms
    };
    let ratio = x / (2.0 + x);
    ratio * polynomial(&SERIES, ratio * ratio)
}

/// ln(1 + x) for any x from 0 up, from the exponent and the significand of 1 + x.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    const TWO_TO_52: f64 = (1u64 << 52) as f64;
    let bits = (1.0 + x).to_bits();
    let exponent = f64::from_bits(TWO_TO_52.to_bits() | bits >> 52) - (TWO_TO_52 + 1023.0);
    let significand = f64::from_bits(1_f64.to_bits() | bits << 12 >> 12);
    // Below 1 the sum would have rounded away the last digits of x.
    let value =
        exponent.mul_add(std::f64::consts::LN_2, ln_1p_unit(if exponent == 0.0 { x } else { significand - 1.0 }));
    if x < f64::INFINITY { value } else { x }
}

/// Σ aᵢbᵢ over slices of one length. Call it inside [`vectorized`].
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// Σ aᵢbᵢ, added up in four strands that fit one vector register.
#[inline(always)]
pub fn short_dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    let mut sums = [0.0; 4];
    for lane in 0..N {
        sums[lane % 4] += a[lane] * b[lane];
    }
    if N == 1 { sums[0] } else { (sums[0] + sums[2]) + (sums[1] + sums[3]) }
}

/// Σ aᵢ. Call it inside [`vectorized`].
#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    let (chunks, remainder) = values.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for chunk in chunks {
        for lane in 0..LANES {
            sums[lane] += chunk[lane];
        }
    }
    sums.iter().chain(remainder).sum()
}

/// outᵢ = aᵢbᵢ, as far as the shortest of the three reaches.
pub fn write_products(out: &mut [f64], a: &[f64], b: &[f64]) {
    vectorized(
        #[inline(always)]
        || out.iter_mut().zip(a).zip(b).for_each(|((out, a), b)| *out = a * b),
    );
}

/// outᵢ += aᵢbᵢ, as far as the shortest of the three reaches.
pub fn add_products(out: &mut [f64], a: &[f64], b: &[f64]) {
    vectorized(
        #[inline(always)]
        || out.iter_mut().zip(a).zip(b).for_each(|((out, a), b)| *out += a * b),
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_matches_the_standard_library() {
        for x in (-70_800..=70_900).map(|i| f64::from(i) / 100.0) {
            assert!((exp(x) / x.exp() - 1.0).abs() <= 2.0 * f64::EPSILON, "at {x}");
        }
        assert_eq!([exp(-1e300), exp(f64::NEG_INFINITY)], [0.0; 2]);
        assert_eq!([exp(710.0), exp(f64::INFINITY)], [f64::INFINITY; 2]);
        assert!(exp(f64::NAN).is_nan());
    }

    #[test]
    fn ln_1p_matches_the_standard_library() {
        for x in (1..=10_000).map(|i| (f64::from(i) / 1e4).powi(5)) {
            assert!((ln_1p_unit(x) / x.ln_1p() - 1.0).abs() <= 2.0 * f64::EPSILON, "at {x}");
        }
        for x in (-3000..=3000).map(|i| 1.26_f64.powi(i)) {
            assert!((ln_1p(x) / x.ln_1p() - 1.0).abs() <= 3.0 * f64::EPSILON, "at {x}");
        }
        assert_eq!([ln_1p(0.0), ln_1p(f64::INFINITY)], [0.0, f64::INFINITY]);
        assert!(ln_1p(f64::NAN).is_nan());
    }

    #[test]
    fn reductions_cover_every_remainder() {
        for n in 0..40 {
            let values: Vec<f64> = (1..=n).map(f64::from).collect();
            assert_eq!(sum(&values), f64::from(n * (n + 1) / 2));
            assert_eq!(dot(&values, &values), f64::from(n * (n + 1) * (2 * n + 1) / 6));
        }
    }
}
