//! Softmax: category k > 0 has predictor η_k, the first has zero, and p_k ∝ exp η_k.

use gp_base::Random;

use crate::binomial::Bernoulli;
use crate::family::Family;
use crate::observations::{Observation, Observations};

/// One of several categories, by softmax.
#[derive(Debug, Clone, Copy)]
pub struct Categorical;

fn log_sum_exp(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = values.clone().fold(f64::NEG_INFINITY, f64::max);
    largest + values.map(|value| (value - largest).exp()).sum::<f64>().ln()
}

/// The log odds of one category against all the others, which makes it a Bernoulli outcome.
pub fn log_odds(predictors: &[f64], category: usize) -> f64 {
    let eta = |k: usize| k.checked_sub(1).map_or(0.0, |index| predictors[index]);
    eta(category) - log_sum_exp((0..=predictors.len()).filter(|&k| k != category).map(eta))
}

/// The index of a category, drawn by inversion.
pub fn draw_category(predictors: &[f64], random: &mut Random) -> usize {
    let (normaliser, mut left) = (log_sum_exp(predictors.iter().copied().chain([0.0])), random.uniform());
    let is_reached = |eta: &f64| {
        left -= (eta - normaliser).exp();
        left < 0.0
    };
    predictors.iter().position(is_reached).map_or(0, |index| index + 1)
}

impl Family for Categorical {
    fn name(&self) -> &str {
        "categorical"
    }

    fn check(&self, _: Observation) -> Result<(), String> {
        Ok(())
    }

    fn rough_predictor(&self, _: Observation) -> f64 {
        0.0
    }

    fn log_constant(&self, _: Observation) -> f64 {
        0.0
    }

    fn log_likelihood(&self, rows: &Observations, predictors: &[f64], gradient: &mut [f64]) -> f64 {
        let count = rows.responses.len();
        let mut total = 0.0;
        for (i, &category) in rows.responses.iter().enumerate() {
            let entries = (i..predictors.len()).step_by(count);
            let largest = entries.clone().map(|at| predictors[at]).fold(0.0, f64::max);
            entries.clone().for_each(|at| gradient[at] = (predictors[at] - largest).exp());
            let normaliser = (-largest).exp() + entries.clone().map(|at| gradient[at]).sum::<f64>();
            entries.for_each(|at| gradient[at] /= -normaliser);
            total -= largest + normaliser.ln();
            if let Some(index) = (category as usize).checked_sub(1) {
                total += predictors[index * count + i];
                gradient[index * count + i] += 1.0;
            }
        }
        total
    }

    fn derivatives(&self, _: Observation, predictors: &[f64], second: &mut [f64], third: &mut [f64]) {
        let count = predictors.len();
        let normaliser = log_sum_exp(predictors.iter().copied().chain([0.0]));
        // The first row of `second` holds the probabilities until it is overwritten, last.
        second.iter_mut().zip(predictors).for_each(|(p, eta)| *p = (eta - normaliser).exp());
        let p = &second[..count];
        let jacobian = |a: usize, b: usize| p[a] * (f64::from(a == b) - p[b]);
        for (index, third) in third.iter_mut().enumerate() {
            let (a, b, c) = (index / (count * count), index / count % count, index % count);
            *third = p[a] * jacobian(b, c) - jacobian(a, c) * (f64::from(a == b) - p[b]);
        }
        for index in (0..count * count).rev() {
            let (a, b) = (index / count, index % count);
            second[index] = second[a] * (second[b] - f64::from(a == b));
        }
    }

    fn inverse_link(&self, log_odds: f64) -> f64 {
        Bernoulli.inverse_link(log_odds)
    }

    fn moments(&self, log_odds: &[f64], size: f64) -> (f64, f64) {
        Bernoulli.moments(log_odds, size)
    }

    fn draw(&self, log_odds: &[f64], size: f64, random: &mut Random) -> f64 {
        Bernoulli.draw(log_odds, size, random)
    }

    fn is_categorical(&self) -> bool {
        true
    }
}
