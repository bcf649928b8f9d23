//! A term less its own average.
//!
//! A curve's level trades off against the intercept, so its intervals can be wide even where its shape is well known.
//! Taking away the average of each joint draw leaves the shape's own uncertainty, which is what mgcv shows.

use gp_base::simd::dot;
use gp_exact::internal::band_multiple;

use super::interval::Interval;
use super::joint::Curves;
use super::prediction::Predicted;
use super::request::{Bounds, Predict};

impl Curves {
    /// Takes from each draw its average under the `weights` of the rows, which add to 1.
    pub(super) fn centre(&mut self, weights: &[f64]) {
        for draw in 0..self.values.ncols() {
            let curve = self.values.col_as_slice_mut(draw);
            let average = dot(curve, weights);
            curve.iter_mut().for_each(|value| *value -= average);
        }
    }
}

pub(super) fn equal_weights(rows: usize) -> Vec<f64> {
    vec![1.0 / rows as f64; rows]
}

/// Centres the `values` of a `request`. Their means stay exact, and the rest comes from the `curves`, which are joint draws
/// of the same rows.
pub(super) fn centre(values: &mut [Predicted], mut curves: Curves, weights: &[f64], request: &Predict) {
    curves.centre(weights);
    let interval = Interval::new(request);
    let average: f64 = values.iter().zip(weights).map(|(value, weight)| value.mean * weight).sum();
    for (value, draws) in values.iter_mut().zip(curves.values.row_iter()) {
        value.mean -= average;
        value.sd = (draws.iter().map(|own| (own - value.mean).powi(2)).sum::<f64>() / draws.ncols() as f64).sqrt();
        [value.lower, value.upper] = interval.ends(draws.iter().copied().collect());
    }
    if request.bounds == Bounds::Band {
        let centres: Vec<(f64, f64)> = values.iter().map(|value| (value.mean, value.sd)).collect();
        let multiple = band_multiple(curves.values.as_ref(), &centres, request.level);
        for value in values {
            (value.lower, value.upper) = (value.mean - multiple * value.sd, value.mean + multiple * value.sd);
        }
    }
}
