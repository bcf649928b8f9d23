//! A quadratic that follows the log likelihood over the whole posterior, and not only at its mode.
//!
//! A binary row's log likelihood is skewed, so the posterior's mean lies well away from its mode. Expectation
//! propagation (Minka, 2001) looks at one row at a time under its true likelihood, with the others quadratic, and gives
//! it the quadratic that would leave its mean and variance the same. By Stein's lemma, that quadratic's slope is the
//! regression of the true slope on the predictor. The variational quadratic is simpler, but too narrow for a chain to
//! find the tails in.

use super::evidence::Response;
use super::laplace_error::normal_rule;
use crate::back_end::BackEnd;
use crate::quadratic::{Quadratic, RowLikelihood};

/// Each round costs about one gradient, and the last ones change little.
const MOST_ROUNDS: usize = 6;

/// A change in the log density that has a smaller variance than this would not show in a sampler's acceptance.
const SMALL_CHANGE: f64 = 0.01;

/// All rows move at once, so whole steps would overshoot.
const DAMPING: f64 = 0.7;

/// The expansions of a likelihood with one varying predictor, which all have the same anchor.
pub(super) struct Averaging<'a> {
    pub back_end: &'a mut dyn BackEnd,
    pub response: Response<'a>,
    /// The latest, and the predictors at its anchor.
    pub likelihood: &'a mut Quadratic,
    pub anchor: &'a [f64],
}

impl Averaging<'_> {
    /// Improves the likelihood, which has these `rows`, for as long as the rounds converge.
    pub fn improve(mut self, mut rows: RowLikelihood) {
        let (mut earlier, mut last_change) = (rows.clone(), f64::INFINITY);
        for _ in 0..MOST_ROUNDS {
            let Some((change, next)) = self.propagate(&rows).filter(|(change, _)| *change < last_change) else {
                return self.back_end.expand(&earlier.gradient, &earlier.curvature, self.likelihood);
            };
            if change < SMALL_CHANGE {
                return;
            }
            (earlier, last_change) = (std::mem::replace(&mut rows, next), change);
            self.back_end.expand(&rows.gradient, &rows.curvature, self.likelihood);
        }
    }

    /// The next quadratic after these `rows`, with the variance of the change that the rows ask for.
    fn propagate(&mut self, rows: &RowLikelihood) -> Option<(f64, RowLikelihood)> {
        let (back_end, count) = (&mut *self.back_end, self.response.observations.responses().len());
        back_end.factor(self.likelihood, 1.0).ok()?;
        let (mut weights, mut means) = (self.likelihood.anchor.clone(), self.anchor.to_vec());
        back_end.mode(&mut weights);
        back_end.multiply(&weights, &mut means);
        let mut variances = rows.curvature.clone();
        back_end.row_covariances(false, &mut variances);
        let sds: Vec<f64> = variances[..count].iter().map(|variance| variance.max(0.0).sqrt()).collect();

        let (mut eta, mut by_eta, mut tilted) = (means.clone(), means.clone(), vec![Tilted::default(); count]);
        for (z, weight) in normal_rule() {
            eta.iter_mut().zip(&means).zip(&sds).for_each(|((eta, mean), sd)| *eta = mean + z * sd);
            self.response.log_likelihood(&eta, &mut by_eta);
            for (i, tilted) in tilted.iter_mut().enumerate() {
                let of_quadratic = rows.gradient[i] - rows.curvature[i] * (eta[i] - self.anchor[i]);
                tilted.add(z, weight, sds[i] * (by_eta[i] - of_quadratic));
            }
        }
        let (mut next, mut change) = (rows.clone(), 0.0);
        for (i, tilted) in tilted.iter().enumerate().filter(|&(i, _)| sds[i] > 0.0) {
            // A row whose likelihood overflows nearby keeps its quadratic, and no row may become convex.
            let Some((centre, slope, bend)) = tilted.regression() else { continue };
            let bend = bend.min(rows.curvature[i] * variances[i]);
            let lever = (self.anchor[i] - means[i]) / sds[i] - centre;
            next.gradient[i] += DAMPING * (slope + bend * lever) / sds[i];
            next.curvature[i] -= DAMPING * bend / variances[i];
            change += slope * slope + 0.5 * bend * bend;
        }
        Some((change, next))
    }
}

/// Sums under one row's normal posterior times exp(r), where r is the true log likelihood less the quadratic one. The
/// predictor is z, in sds from its mean.
#[derive(Clone, Default)]
struct Tilted {
    /// The last z and r′ there.
    last: Option<(f64, f64)>,
    /// r at that z, less its highest value so far.
    excess: f64,
    /// Those of 1, z, z², r′ and zr′.
    sums: [f64; 5],
}

impl Tilted {
    /// Adds the next point of a rule. Only the `slope` r′ is known row by row, so r is its integral.
    fn add(&mut self, z: f64, weight: f64, slope: f64) {
        if let Some((before, slope_before)) = self.last.replace((z, slope)) {
            self.excess += (z - before) * slope.midpoint(slope_before);
        }
        if self.excess > 0.0 {
            let shrinkage = (-std::mem::take(&mut self.excess)).exp();
            self.sums.iter_mut().for_each(|sum| *sum *= shrinkage);
        }
        let weight = weight * self.excess.exp();
        self.sums.iter_mut().zip([1.0, z, z * z, slope, z * slope]).for_each(|(sum, term)| *sum += weight * term);
    }

    /// The mean of z, that of r′, and the coefficient of r′ on z.
    fn regression(&self) -> Option<(f64, f64, f64)> {
        let [_, centre, square, slope, product] = self.sums.map(|sum| sum / self.sums[0]);
        let bend = (product - centre * slope) / (square - centre * centre);
        bend.is_finite().then_some((centre, slope, bend))
    }
}
