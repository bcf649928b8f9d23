//! Vectorised pieces that the families share.

use gp_base::simd::{LANES, exp, ln_1p_unit, sum, vectorized};

use crate::observations::Observations;

/// logistic η and 1 - logistic η, each to relative accuracy, and log(1 + e^η).
#[inline(always)]
pub(crate) fn logistic(eta: f64) -> (f64, f64, f64) {
    let small = exp(-eta.abs());
    let larger = (1.0 + small).recip();
    let (p, q) = if eta > 0.0 { (larger, small * larger) } else { (small * larger, larger) };
    (p, q, if eta > 0.0 { eta } else { 0.0 } + ln_1p_unit(small))
}

/// The first two of those for one row alone, where the standard library's exponential is the faster.
pub(crate) fn probabilities(eta: f64) -> (f64, f64) {
    let small = (-eta.abs()).exp();
    let larger = (1.0 + small).recip();
    if eta > 0.0 { (larger, small * larger) } else { (small * larger, larger) }
}

/// Σ of the first of `term(response, size, η)` over the rows, writing the second to `gradient`.
#[inline(always)]
pub(crate) fn sum_rows(
    rows: &Observations,
    eta: &[f64],
    gradient: &mut [f64],
    term: impl Fn(f64, f64, f64) -> (f64, f64),
) -> f64 {
    const BLOCK: usize = 8 * LANES;
    vectorized(
        #[inline(always)]
        || {
            let mut sums = [0.0; BLOCK];
            let data = rows.responses.chunks(BLOCK).zip(rows.sizes.chunks(BLOCK));
            for ((responses, sizes), (eta, gradient)) in data.zip(eta.chunks(BLOCK).zip(gradient.chunks_mut(BLOCK))) {
                for ((((sum, entry), &response), &size), &eta) in
                    sums.iter_mut().zip(gradient).zip(responses).zip(sizes).zip(eta)
                {
                    let (value, derivative) = term(response, size, eta);
                    (*sum, *entry) = (*sum + value, derivative);
                }
            }
            sum(&sums)
        },
    )
}
