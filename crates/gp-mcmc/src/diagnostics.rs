//! Rank-normalised split R-hat, effective sample sizes and the Monte Carlo error of the mean, as
//! Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) define them and ArviZ computes them.

use gp_base::simd::{dot, vectorized};
use gp_exact::internal::normal_quantile;
use serde::{Deserialize, Serialize};

/// The fewest draws a chain from which anything can be said.
pub(crate) const FEWEST_DRAWS: usize = 4;

/// How well chains have explored one quantity.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Diagnostics {
    mcse: f64,
    rhat: f64,
    ess_bulk: f64,
    ess_tail: f64,
}

impl Diagnostics {
    /// From `chains` chains of one length, laid end to end.
    ///
    /// `None` unless each has at least four draws, and the draws are finite and not all equal.
    pub fn new(draws: &[f64], chains: usize) -> Option<Self> {
        let length = draws
            .len()
            .checked_div(chains)
            .filter(|&length| length >= FEWEST_DRAWS && length * chains == draws.len())?;
        if !draws.iter().all(|draw| draw.is_finite()) || draws.iter().all(|&draw| draw == draws[0]) {
            return None;
        }
        let half = length / 2;
        let split: Vec<f64> = draws
            .chunks(length)
            .flat_map(|chain| [&chain[..half], &chain[length - half..]])
            .flatten()
            .copied()
            .collect();
        let mut ranked: Vec<(f64, usize)> = split.iter().copied().zip(0..).collect();
        ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (scores, mut all) = (normal_scores(&ranked), ranked.iter().map(|draw| draw.0).collect::<Vec<_>>());
        let median = quantile(&all, 0.5);
        // Both lists are now a few sorted runs, which a stable sort merges in one pass.
        all.extend(draws.chunks(length).flat_map(|chain| &chain[half..length - half]));
        all.sort_by(f64::total_cmp);
        let lower_half = ranked.partition_point(|draw| draw.0 < median);
        ranked[..lower_half].reverse();
        ranked.iter_mut().for_each(|draw| draw.0 = (draw.0 - median).abs());
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let below = |probability: f64| {
            let cut = quantile(&all, probability);
            Chains::new(split.iter().map(|&draw| f64::from(draw <= cut)).collect(), half).effective_size()
        };
        let (bulk, spread) = (Chains::new(scores, half), Chains::new(normal_scores(&ranked), half));
        Some(Self {
            rhat: bulk.rhat().max(spread.rhat()),
            ess_bulk: bulk.effective_size(),
            ess_tail: below(0.05).min(below(0.95)),
            mcse: mean_and_variance(draws).1.sqrt() / Chains::new(split, half).effective_size().sqrt(),
        })
    }

    /// The Monte Carlo standard error of the mean.
    pub fn mcse(&self) -> f64 {
        self.mcse
    }

    /// The larger of the split R-hats of the draws' ranks and of their distances from the median.
    pub fn rhat(&self) -> f64 {
        self.rhat
    }

    /// The effective sample size of the ranks.
    pub fn ess_bulk(&self) -> f64 {
        self.ess_bulk
    }

    /// The smaller of the effective sample sizes of the 5% and 95% quantiles.
    pub fn ess_tail(&self) -> f64 {
        self.ess_tail
    }
}

pub(crate) fn sorted(values: &[f64]) -> Vec<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted
}

/// By linear interpolation, as R's default.
pub(crate) fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let place = probability * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[place as usize], sorted[place.ceil() as usize]);
    below + place.fract() * (above - below)
}

/// The variance divides by n - 1.
pub(crate) fn mean_and_variance(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values[0] + values.iter().map(|value| value - values[0]).sum::<f64>() / count;
    (mean, values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0))
}

/// Φ⁻¹((rank - 3/8)/(n + 1/4)) for some `ranked` values, each at the place that it has beside it. Ties share their mean rank.
fn normal_scores(ranked: &[(f64, usize)]) -> Vec<f64> {
    let (mut scores, mut before) = (vec![0.0; ranked.len()], 0.0);
    for ties in ranked.chunk_by(|a, b| a.0 == b.0) {
        let rank = before + 0.5 * (ties.len() + 1) as f64;
        let score = normal_quantile((rank - 0.375) / (ranked.len() as f64 + 0.25));
        ties.iter().for_each(|&(_, index)| scores[index] = score);
        before += ties.len() as f64;
    }
    scores
}

/// Chains of one length, each less its own mean.
struct Chains {
    centred: Vec<f64>,
    length: usize,
    /// The mean variance within a chain, and the estimate of the whole variance.
    within: f64,
    total: f64,
}

impl Chains {
    fn new(mut values: Vec<f64>, length: usize) -> Self {
        let (means, variances): (Vec<f64>, Vec<f64>) = values.chunks(length).map(mean_and_variance).unzip();
        values
            .chunks_mut(length)
            .zip(&means)
            .for_each(|(chain, mean)| chain.iter_mut().for_each(|value| *value -= mean));
        let within = mean_and_variance(&variances).0;
        Self {
            centred: values,
            length,
            within,
            total: within * (1.0 - (length as f64).recip()) + mean_and_variance(&means).1,
        }
    }

    fn rhat(&self) -> f64 {
        (self.total / self.within).sqrt()
    }

    fn autocorrelation(&self, lag: usize) -> f64 {
        let of_chain = |chain: &[f64]| {
            vectorized(
                #[inline(always)]
                || dot(&chain[lag..], &chain[..self.length - lag]),
            )
        };
        let covariance = self.centred.chunks(self.length).map(of_chain).sum::<f64>() / self.centred.len() as f64;
        if lag == 0 { 1.0 } else { 1.0 - (self.within - covariance) / self.total }
    }

    /// Geyer's initial monotone sequence: autocorrelations are summed in pairs while those stay
    /// positive, and no pair counts for more than the one before.
    fn effective_size(&self) -> f64 {
        let count = self.centred.len() as f64;
        if self.total == 0.0 {
            return count;
        }
        let (mut time, mut ceiling) = (-1.0, f64::INFINITY);
        for lag in (0..).step_by(2) {
            let even = self.autocorrelation(lag);
            let pair = even + self.autocorrelation(lag + 1);
            if pair <= 0.0 || lag + 4 >= self.length {
                time += if pair >= 0.0 { even } else { even.max(0.0) };
                break;
            }
            ceiling = ceiling.min(pair);
            time += 2.0 * ceiling;
        }
        count / time.max(count.log10().recip())
    }
}
