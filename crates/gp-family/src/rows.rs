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

/// The logit log likelihood of `responses` with one trial each, writing its `gradient`.
///
/// Half the time of a row would go to log(1 + e^-|η|). Those are the logarithms of numbers from 1 to 2, so a few hundred
/// of them share one logarithm of their product. What is kept is the product less 1, so that small terms are not lost.
pub(crate) fn sum_binary_rows(responses: &[f64], eta: &[f64], gradient: &mut [f64]) -> f64 {
    const RUN: usize = 256 * BLOCK;
    let runs = responses.chunks(RUN).zip(eta.chunks(RUN)).zip(gradient.chunks_mut(RUN));
    let of_run = |((responses, eta), gradient): ((&[f64], &[f64]), &mut [f64])| {
        vectorized(
            #[inline(always)]
            || {
                let [mut sums, mut excesses] = [[0.0; BLOCK]; 2];
                for ((responses, eta), gradient) in
                    responses.chunks(BLOCK).zip(eta.chunks(BLOCK)).zip(gradient.chunks_mut(BLOCK))
                {
                    for ((((sum, excess), entry), &y), &eta) in
                        sums.iter_mut().zip(&mut excesses).zip(gradient).zip(responses).zip(eta)
                    {
                        let small = exp(-eta.abs());
                        let (p, q) = from_smaller_odds(eta, small);
                        *sum += y * eta - if eta > 0.0 { eta } else { 0.0 };
                        (*excess, *entry) = (excess.mul_add(small, *excess + small), y * q - (1.0 - y) * p);
                    }
                }
                for (sum, excess) in sums.iter_mut().zip(excesses) {
                    *sum -= ln_1p(excess);
                }
                sum(&sums)
            },
        )
    };
    runs.map(of_run).sum()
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
