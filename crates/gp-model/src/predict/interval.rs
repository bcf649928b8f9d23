//! The ends of an interval, from draws.

use gp_exact::internal::normal_quantile;

use super::request::{Bounds, Predict};

/// The kind and the level of the intervals that were asked for.
pub(super) struct Interval {
    /// The probability beyond each end.
    pub tail: f64,
    pub is_shortest: bool,
    /// For equal tails: the sds beyond which a normal distribution has twice that probability.
    tail_cut: Option<f64>,
}

impl Interval {
    pub fn new(request: &Predict) -> Self {
        let (tail, is_shortest) = (0.5 * (1.0 - request.level), request.bounds == Bounds::HighestDensity);
        Self { tail, is_shortest, tail_cut: (!is_shortest && tail < 0.2).then(|| -normal_quantile(2.0 * tail)) }
    }

    /// Order statistics, so that an interval for a count has whole ends.
    pub fn ends(&self, mut values: Vec<f64>) -> [f64; 2] {
        let last = values.len() - 1;
        let rank = ((self.tail * values.len() as f64) as usize).min(last / 2);
        if self.is_shortest {
            values.sort_unstable_by(f64::total_cmp);
            let windows = values.iter().zip(&values[last - 2 * rank..]).map(|(&lower, &upper)| [lower, upper]);
            return windows.min_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0]))).unwrap_or_default();
        }
        [rank, last - rank].map(|rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1)
    }

    /// The same as [`Self::ends`], from just the `values` that lie well out from their `mean`, if there are enough. Most
    /// mixtures are near enough to normal for that, and then only a tenth of the values are compared.
    pub fn ends_from_tails(&self, values: &[f64], mean: f64, sd: f64) -> Option<[f64; 2]> {
        let (rank, cut) = ((self.tail * values.len() as f64) as usize, self.tail_cut? * sd);
        let (mut tails, mut count) = (vec![0.0; values.len()], 0);
        // Each value is written, and kept only if it counts, which spares a branch that could not be predicted.
        for &value in values {
            tails[count] = value;
            count += usize::from((value - mean).abs() > cut);
        }
        let below = tails[..count].iter().filter(|&&value| value < mean).count();
        (below > rank && count - below > rank).then(|| {
            [rank, count - 1 - rank].map(|rank| *tails[..count].select_nth_unstable_by(rank, f64::total_cmp).1)
        })
    }
}
