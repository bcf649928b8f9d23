//! From the predictors at a row to the mean, the sd and an interval of what was asked for.
//!
//! Every row uses the same random numbers, so that its answer does not depend on its neighbours.

use std::ops::Range;

use faer::Mat;
use gp_base::simd::{dot, sum, vectorized};
use gp_base::{Error, Random};
use gp_exact::Marginal;
use gp_exact::internal::normal_quantile;
use gp_family::internal::{Detail, draw_truncated, log_odds};
use gp_family::{Family, Observation, Observations};

use super::evaluated::EvaluatedRow;
use super::interval::Interval;
use super::moments::{mixture_moments, normal_moments};
use super::prediction::Predicted;
use super::quantity::Observing;
use super::request::{Predict, Quantity};
use crate::posterior::{Form, Posterior};

/// The stratified draws that stand in for a point fit's normal posterior where no closed form does.
const STRATA: usize = 8192;

pub(super) struct Digest<'a> {
    posterior: &'a Posterior,
    family: &'a dyn Family,
    quantity: Quantity,
    predictors: Range<usize>,
    is_whole: bool,
    interval: Interval,
    /// A point fit's upper quantile and sd, at unit scale.
    standard: Option<(f64, f64)>,
    /// For each predictor, the midpoints of equally likely strata of a standard normal, shuffled.
    noise: Vec<Vec<f64>>,
    /// The parameter σ, if a Gaussian response is wanted and has one.
    gaussian_sigma: Option<usize>,
    /// σ² in each set, for a sampled fit's Gaussian response whose noise has no formula.
    noise_variances: Option<Vec<f64>>,
    /// For any other response of a sampled fit that is η plus the same noise in every row.
    added_noise: Option<AddedNoise>,
}

/// The noise's variance averaged over the sets, and one draw of it for each set.
struct AddedNoise {
    variance: f64,
    draws: Vec<f64>,
}

impl AddedNoise {
    fn new(posterior: &Posterior, sets: usize) -> Self {
        let (design, mut random) = (&posterior.design, Random::new(2, 0));
        let (mut predictors, mut noise) = (vec![0.0; design.predictors], Self { variance: 0.0, draws: Vec::new() });
        for set in 0..sets {
            for (component, weights) in design.layout(posterior.latent_count()).filter(|(own, _)| own.predictor > 0) {
                predictors[component.predictor] = posterior.weights()[(weights.start, set)];
            }
            noise.variance += design.family.moments(&predictors, 1.0).1 / sets as f64;
            noise.draws.push(design.family.draw(&predictors, 1.0, &mut random));
        }
        noise
    }
}

struct Summary {
    mean: f64,
    sd: f64,
    ends: [f64; 2],
}

impl<'a> Digest<'a> {
    pub fn new(posterior: &'a Posterior, request: &Predict, predictors: Range<usize>) -> Result<Self, Error> {
        let interval = Interval::new(request);
        let (count, standard) = match posterior.form {
            Form::Draws { count } => (count, None),
            Form::Point { degrees_of_freedom, .. } => {
                let unit = Marginal::new(0.0, 1.0, degrees_of_freedom);
                let fault = |_| Error::Setting {
                    setting: "the level",
                    expected: "between 0 and 1".into(),
                    value: request.level,
                };
                (STRATA, Some((-unit.quantile(interval.tail).map_err(fault)?, unit.sd())))
            }
        };
        let strata: Vec<f64> = (0..count).map(|k| normal_quantile((k as f64 + 0.5) / count as f64)).collect();
        let shuffled = |predictor: usize| {
            let mut noise = strata.clone();
            Random::new(1, predictor as u64).shuffle(&mut noise);
            noise
        };
        let (family, noise): (&dyn Family, _) = (&*posterior.design.family, predictors.clone().map(shuffled).collect());
        let quantity = posterior.design.quantity(request)?;
        let adds_noise =
            quantity == Quantity::Response && family.has_identity_link() && !posterior.design.additions.is_truncated();
        let gaussian_sigma = posterior.design.sigma().filter(|_| adds_noise && family.is_gaussian());
        let is_added = adds_noise && !family.is_gaussian() && standard.is_none() && posterior.design.varying == 1;
        let sigma = gaussian_sigma.filter(|_| standard.is_none());
        Ok(Self {
            noise_variances: sigma.map(|sigma| (0..count).map(|set| posterior.values(set)[sigma].powi(2)).collect()),
            added_noise: is_added.then(|| AddedNoise::new(posterior, count)),
            posterior,
            family,
            quantity,
            gaussian_sigma,
            predictors,
            is_whole: request.term.is_none(),
            interval,
            standard,
            noise,
        })
    }

    /// The predictors that [`Self::summarise`] reads.
    pub fn needed_predictors(&self) -> Range<usize> {
        if self.noise_variances.is_some() || self.added_noise.is_some() { 0..1 } else { self.predictors.clone() }
    }

    /// The values for the table's `row`, from its `evaluated` predictors.
    pub fn summarise(&self, evaluated: &[EvaluatedRow], row: usize, observing: Observing) -> Vec<Predicted> {
        let label =
            |category, Summary { mean, sd, ends: [lower, upper] }| Predicted { row, category, mean, sd, lower, upper };
        let is_categorical = self.family.is_categorical() && self.is_whole;
        if self.quantity == Quantity::Latent || (self.quantity == Quantity::Mean && self.family.has_identity_link()) {
            let categories = self.predictors.clone().map(|predictor| is_categorical.then_some(predictor + 1));
            return categories
                .enumerate()
                .map(|(k, category)| label(category, self.latent(&evaluated[k], &self.noise[k])))
                .collect();
        }
        if self.quantity == Quantity::Probability {
            return self
                .grades(&self.draws(evaluated))
                .into_iter()
                .enumerate()
                .map(|(grade, own)| label(Some(grade), own))
                .collect();
        }
        if !is_categorical {
            let quick = self
                .closed_form(evaluated, observing.size)
                .or_else(|| self.gaussian_response(evaluated, observing.size))
                .or_else(|| self.with_added_noise(&evaluated[0]))
                .or_else(|| self.binary_response(evaluated, observing.size));
            return vec![label(None, quick.unwrap_or_else(|| self.by_draws(self.draws(evaluated), observing)))];
        }
        let draws = self.draws(evaluated);
        let against_the_rest =
            |category| Mat::from_fn(1, draws.ncols(), |_, draw| log_odds(draws.col_as_slice(draw), category));
        (0..=evaluated.len())
            .map(|category| label(Some(category), self.by_draws(against_the_rest(category), observing)))
            .collect()
    }

    fn latent(&self, evaluated: &EvaluatedRow, noise: &[f64]) -> Summary {
        if let Some(standard) = self.standard {
            return symmetric(evaluated.at_point(), standard);
        }
        self.mixture(&evaluated.means, &evaluated.variances, noise)
    }

    /// Of an equal mixture of normal distributions, with one standard normal `noise` for each.
    fn mixture(&self, means: &[f64], variances: &[f64], noise: &[f64]) -> Summary {
        let (mut values, count) = (means.to_vec(), means.len() as f64);
        let (mean, sd) = vectorized(
            #[inline(always)]
            || {
                // Equal means have exactly no spread if they are measured from the first.
                values.iter_mut().for_each(|value| *value -= means[0]);
                let shift = sum(&values) / count;
                values.iter_mut().for_each(|value| *value -= shift);
                let variance = (dot(&values, &values) + sum(variances)) / count;
                let parts = means.iter().zip(variances).zip(noise);
                values
                    .iter_mut()
                    .zip(parts)
                    .for_each(|(value, ((mean, variance), noise))| *value = mean + variance.sqrt() * noise);
                (means[0] + shift, variance.sqrt())
            },
        );
        Summary {
            mean,
            sd,
            ends: self.interval.ends_from_tails(&values, mean, sd).unwrap_or_else(|| self.interval.ends(values)),
        }
    }

    /// A sampled fit's Gaussian response is such a mixture.
    fn gaussian_response(&self, evaluated: &[EvaluatedRow], size: f64) -> Option<Summary> {
        let (location, known) = (&evaluated[0], self.known_variance(size));
        let variances = location.variances.iter().zip(self.noise_variances.as_ref()?);
        let variances: Vec<f64> = variances.map(|(latent, noise)| latent + noise + known).collect();
        Some(self.mixture(&location.means, &variances, &self.noise[0]))
    }

    fn with_added_noise(&self, location: &EvaluatedRow) -> Option<Summary> {
        let noise = self.added_noise.as_ref()?;
        let (mean, sd) = mixture_moments(location.means.iter().copied().zip(location.variances.iter().copied()));
        let values: Vec<f64> =
            self.predictor_draws(location, 0).zip(&noise.draws).map(|(eta, own)| eta + own).collect();
        Some(Summary { mean, sd: (sd * sd + noise.variance).sqrt(), ends: self.interval.ends(values) })
    }

    /// The mean probability of success settles all of a single trial's distribution.
    fn binary_response(&self, evaluated: &[EvaluatedRow], size: f64) -> Option<Summary> {
        let is_binary = self.quantity == Quantity::Response && self.family.counts_successes() && size == 1.0;
        (is_binary && self.standard.is_none() && !self.interval.is_shortest).then(|| {
            let total: f64 = self.predictor_draws(&evaluated[0], 0).map(|eta| self.family.inverse_link(eta)).sum();
            let mean = total / self.noise[0].len() as f64;
            let ends = [1.0 - mean <= self.interval.tail, mean > self.interval.tail].map(f64::from);
            Summary { mean, sd: (mean * (1.0 - mean)).sqrt(), ends }
        })
    }

    /// One draw of the `k`th predictor for each set of a sampled fit.
    fn predictor_draws(&self, evaluated: &EvaluatedRow, k: usize) -> impl Iterator<Item = f64> {
        let normals = evaluated.means.iter().zip(&evaluated.variances).zip(&self.noise[k]);
        normals.map(|((mean, variance), noise)| mean + variance.sqrt() * noise)
    }

    /// What a point fit can give without draws: an inverse link's mean, and a Gaussian response.
    fn closed_form(&self, evaluated: &[EvaluatedRow], size: f64) -> Option<Summary> {
        let (standard, (mean, variance)) = (self.standard?, evaluated[0].at_point());
        if self.quantity == Quantity::Mean {
            let ends = match self.interval.is_shortest {
                true => self.interval.ends(
                    self.noise[0]
                        .iter()
                        .map(|noise| self.family.inverse_link(mean + variance.sqrt() * noise))
                        .collect(),
                ),
                false => symmetric((mean, variance), standard).ends.map(|end| self.family.inverse_link(end)),
            };
            let (mean, sd) = normal_moments(mean, variance.sqrt(), |eta| self.family.inverse_link(eta));
            return Some(Summary { mean, sd, ends });
        }
        let sigma = self.gaussian_sigma?;
        Some(symmetric(
            (mean, variance + self.posterior.values(0)[sigma].powi(2) + self.known_variance(size)),
            standard,
        ))
    }

    /// In a model with known noise, a row's `size` is its sd.
    fn known_variance(&self, size: f64) -> f64 {
        self.posterior.design.known_noise.map_or(0.0, |_| size * size)
    }

    /// Joint draws of the predictors, one in each column.
    fn draws(&self, evaluated: &[EvaluatedRow]) -> Mat<f64> {
        let mut draws = Mat::zeros(evaluated.len(), self.noise[0].len());
        if self.standard.is_none() {
            for (k, evaluated) in evaluated.iter().enumerate() {
                self.predictor_draws(evaluated, k).enumerate().for_each(|(draw, value)| draws[(k, draw)] = value);
            }
            return draws;
        }
        let root = covariance_root(evaluated);
        for (k, evaluated) in evaluated.iter().enumerate() {
            let mean = evaluated.at_point().0;
            (0..draws.ncols()).for_each(|draw| {
                draws[(k, draw)] = mean + (0..=k).map(|j| root[(k, j)] * self.noise[j][draw]).sum::<f64>()
            });
        }
        draws
    }

    fn by_draws(&self, mut predictors: Mat<f64>, Observing { size, truncation }: Observing) -> Summary {
        if self.quantity == Quantity::Response && self.known_variance(size) > 0.0 {
            predictors.row_mut(1).iter_mut().for_each(|log_sigma| *log_sigma = log_sigma.exp().hypot(size).ln());
        }
        let (mut random, certain) = (Random::new(2, 0), |value: f64| ((value, 0.0), value));
        let of_draw = |predictors: &[f64]| match self.quantity {
            Quantity::Expected => certain(self.family.moments(predictors, size).0),
            // A truncated distribution has no moments in closed form, so those of its draws stand in.
            Quantity::Response if truncation != Detail::ANYWHERE => {
                certain(draw_truncated(self.family, predictors, size, truncation, &mut random))
            }
            Quantity::Response => {
                (self.family.moments(predictors, size), self.family.draw(predictors, size, &mut random))
            }
            _ => certain(self.family.inverse_link(predictors[0])),
        };
        self.of_parts((0..predictors.ncols()).map(|draw| predictors.col_as_slice(draw)).map(of_draw))
    }

    /// The probability of each grade of an ordinal response, which is its likelihood.
    fn grades(&self, predictors: &Mat<f64>) -> Vec<Summary> {
        let mut gradient = vec![0.0; predictors.nrows()];
        let of_grade = |value: f64| {
            let row = Observations::from_iter([Observation::new(value, 1.0, false)]);
            let shares = (0..predictors.ncols())
                .map(|draw| self.family.log_likelihood(&row, predictors.col_as_slice(draw), &mut gradient).exp());
            self.of_parts(shares.map(|share| ((share, 0.0), share)))
        };
        self.family.settings().grades.unwrap_or_default().values.into_iter().map(of_grade).collect()
    }

    /// Of an equal mixture, from the mean and the variance of each part and a draw from it.
    fn of_parts(&self, parts: impl Iterator<Item = ((f64, f64), f64)>) -> Summary {
        let (moments, values): (Vec<(f64, f64)>, Vec<f64>) = parts.unzip();
        let (mean, sd) = mixture_moments(moments.into_iter());
        Summary { mean, sd, ends: self.interval.ends(values) }
    }
}

fn symmetric((mean, squared_scale): (f64, f64), (quantile, sd): (f64, f64)) -> Summary {
    let scale = squared_scale.sqrt();
    Summary {
        mean,
        sd: if scale > 0.0 { sd * scale } else { scale },
        ends: [mean - quantile * scale, mean + quantile * scale],
    }
}

/// The Cholesky factor of the covariance among a point fit's predictors, of which some may be constant.
fn covariance_root(evaluated: &[EvaluatedRow]) -> Mat<f64> {
    let mut root = Mat::<f64>::zeros(evaluated.len(), evaluated.len());
    for a in 0..evaluated.len() {
        for b in 0..=a {
            let explained: f64 = (0..b).map(|j| root[(a, j)] * root[(b, j)]).sum();
            let shared: f64 = evaluated[a].means.iter().zip(&evaluated[b].means).skip(1).map(|(x, y)| x * y).sum();
            root[(a, b)] = match root[(b, b)] {
                _ if a == b => (evaluated[a].at_point().1 - explained).max(0.0).sqrt(),
                0.0 => 0.0,
                pivot => (shared - explained) / pivot,
            };
        }
    }
    root
}
