//! Vectorised pieces that the families share.

use gp_base::simd::{LANES, exp, ln_1p, ln_1p_unit, sum, vectorized};

use crate::observations::Observations;

/// The rows whose sums are kept apart, so that none waits for another.
pub(crate) const BLOCK: usize = 8 * LANES;

/// logistic η and 1 - logistic η, each to relative accuracy, and log(1 + e^η).
#[inline(always)]
pub(crate) fn logistic(eta: f64) -> (f64, f64, f64) {
    let small = exp(-eta.abs());
    let (p, q) = from_smaller_odds(eta, small);
    (p, q, if eta > 0.0 { eta } else { 0.0 } + ln_1p_unit(small))
}

/// The first two of those for one row alone, where the standard library's exponential is the faster.
pub(crate) fn probabilities(eta: f64) -> (f64, f64) {
    from_smaller_odds(eta, (-eta.abs()).exp())
}

/// The same, given e^-|η|.
#[inline(always)]
fn from_smaller_odds(eta: f64, small: f64) -> (f64, f64) {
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

/// Σ (a - log(1 + b)) over the rows, where `term(response, η)` gives a, b and the entry of the `gradient`.
///
/// Half the time of a row would go to the logarithm, so `SHARING` rows share that of their product. What is kept is the
/// product less 1, so that small terms are not lost.
#[inline(always)]
pub(crate) fn sum_sharing_logarithms<const SHARING: usize>(
    responses: &[f64],
    eta: &[f64],
    gradient: &mut [f64],
    term: impl Fn(f64, f64) -> [f64; 3],
) -> f64 {
    let run = SHARING * BLOCK;
    vectorized(
        #[inline(always)]
        || {
            let mut total = 0.0;
            for ((responses, eta), gradient) in responses.chunks(run).zip(eta.chunks(run)).zip(gradient.chunks_mut(run))
            {
                let [mut sums, mut excesses] = [[0.0_f64; BLOCK]; 2];
                for ((responses, eta), gradient) in
                    responses.chunks(BLOCK).zip(eta.chunks(BLOCK)).zip(gradient.chunks_mut(BLOCK))
                {
                    for ((((sum, excess), entry), &response), &eta) in
                        sums.iter_mut().zip(&mut excesses).zip(gradient).zip(responses).zip(eta)
                    {
                        let [a, b, derivative] = term(response, eta);
                        (*sum, *excess, *entry) = (*sum + a, excess.mul_add(b, *excess + b), derivative);
                    }
                }
                for (sum, excess) in sums.iter_mut().zip(excesses) {
                    *sum -= ln_1p(excess);
                }
                total += sum(&sums);
            }
            total
        },
    )
}

/// The logit log likelihood of `responses` with one trial each, writing its `gradient`.
pub(crate) fn sum_binary_rows(responses: &[f64], eta: &[f64], gradient: &mut [f64]) -> f64 {
    // Each 1 + e^-|η| is at most 2, so the product of a few hundred cannot overflow.
    sum_sharing_logarithms::<256>(
        responses,
        eta,
        gradient,
        #[inline(always)]
        |y, eta| {
            let small = exp(-eta.abs());
            let (p, q) = from_smaller_odds(eta, small);
            [y * eta - if eta > 0.0 { eta } else { 0.0 }, small, y * q - (1.0 - y) * p]
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn binary_rows_add_up_as_they_do_one_at_a_time() {
        // Predictors near zero make the largest products, and those far on the right side the smallest terms.
        for (count, scale, is_fitted) in [(40_001, 1e-3, false), (700, 30.0, false), (300, 200.0, true)] {
            let eta: Vec<f64> = (0..count).map(|i| scale * (0.3 + f64::from(i % 7)) * (-1_f64).powi(i)).collect();
            let responses: Vec<f64> = (0..count).map(|i| f64::from(i % if is_fitted { 2 } else { 3 } == 0)).collect();
            let mut gradient = eta.clone();
            let total = sum_binary_rows(&responses, &eta, &mut gradient);
            let signs = responses.iter().map(|y| 2.0 * y - 1.0);
            let expected: f64 = signs.clone().zip(&eta).map(|(sign, eta)| -(-sign * eta).exp().ln_1p()).sum();
            assert!((total / expected - 1.0).abs() < 1e-12, "{total} {expected}");
            for ((sign, eta), entry) in signs.zip(&eta).zip(gradient) {
                let expected = sign / (1.0 + (sign * eta).exp());
                assert!((entry - expected).abs() <= 1e-14 * expected.abs());
            }
        }
    }
}
