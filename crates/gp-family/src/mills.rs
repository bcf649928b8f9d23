//! The normal survival function without branches, for the loop over censored rows.
//!
//! It is the density times Mills's ratio R. From 0 to infinity, (z + K) R(z) is a smooth function of (z - K)/(z + K), so
//! one short Chebyshev series serves for every z.

use std::array::from_fn;
use std::f64::consts::{LN_2, PI, TAU};
use std::sync::LazyLock;

use gp_base::simd::{exp, ln_1p};

use crate::special::log_survival;

/// With this K and so many terms, R is right to about 1e-14, which is the rounding of the values that it is fitted to.
const MIDDLE: f64 = 4.0;
const TERMS: usize = 22;

pub(crate) static MILLS_RATIO: LazyLock<MillsRatio> = LazyLock::new(MillsRatio::interpolate);

/// The coefficients of the series.
pub(crate) struct MillsRatio([f64; TERMS]);

impl MillsRatio {
    /// Through the values of [`log_survival`] at the Chebyshev points.
    fn interpolate() -> Self {
        let samples: [_; TERMS] = from_fn(|j| {
            let angle = PI * (j as f64 + 0.5) / TERMS as f64;
            let z = MIDDLE / (0.5 * angle).tan().powi(2);
            let hazard = -log_survival(z).1[0];
            (angle, (z + MIDDLE) / hazard)
        });
        Self(from_fn(|k| {
            let products = samples.iter().map(|(angle, value)| value * (k as f64 * angle).cos());
            products.sum::<f64>() * if k == 0 { 1.0 } else { 2.0 } / TERMS as f64
        }))
    }

    /// R at a `z` that is not negative, by Clenshaw's recurrence.
    #[inline(always)]
    fn at(&self, z: f64) -> f64 {
        let reciprocal = (z + MIDDLE).recip();
        let t = reciprocal.mul_add(-2.0 * MIDDLE, 1.0);
        let (mut last, mut before) = (0.0, 0.0);
        for k in (1..TERMS).rev() {
            (last, before) = ((2.0 * t).mul_add(last, self.0[k] - before), last);
        }
        reciprocal * t.mul_add(last, self.0[0] - before)
    }

    /// log P(Z > z) and its derivative. Call it inside a vectorised loop.
    #[inline(always)]
    pub fn log_survival(&self, z: f64) -> (f64, f64) {
        let log_density = -0.5 * (z * z + TAU.ln());
        let (density, ratio) = (exp(log_density), self.at(z.abs()));
        // Above zero the density is kept apart as a logarithm, since it would underflow in the far tail.
        let (log_factor, rest) = if z < 0.0 { (0.0, 1.0 - density * ratio) } else { (log_density, ratio) };
        let inverse = rest.recip();
        // R is at most 1.26, so doubling the inverse keeps the logarithm's argument in its range.
        (log_factor + (LN_2 - ln_1p(2.0 * inverse - 1.0)), -inverse * if z < 0.0 { density } else { 1.0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_agrees_with_the_error_function_and_the_continued_fraction() {
        let far = (0..100).map(|k| 30.0 * 1.3_f64.powi(k));
        for z in (-3000..3000).map(|k| f64::from(k) / 100.0).chain(far) {
            let ((value, slope), (expected, [expected_slope, ..])) = (MILLS_RATIO.log_survival(z), log_survival(z));
            assert!((value - expected).abs() < 1e-13 * expected.abs().max(1.0), "at {z}");
            assert!((slope / expected_slope - 1.0).abs() < 1e-13, "at {z}");
        }
        let at = |z| MILLS_RATIO.log_survival(z).0;
        assert_eq!(at(f64::INFINITY), f64::NEG_INFINITY);
        assert!(at(f64::NEG_INFINITY).abs() < f64::EPSILON && at(f64::NAN).is_nan());
    }
}
