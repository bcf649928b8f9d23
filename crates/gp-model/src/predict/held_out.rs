//! A Gaussian response with exact terms, one training row at a time given all the others.
//!
//! No draw holds the exact terms' values, so the likelihood does not factor over rows. What takes
//! a row's place is p(y_i | y_-i, draw), whose reciprocal is still the ratio of the posterior
//! without that row to the whole one. With C the covariance of the responses t and α = C⁻¹t, it is
//! normal with mean t_i - α_i/(C⁻¹)_ii and variance 1/(C⁻¹)_ii.

use std::collections::HashMap;

use gp_base::{Breakdown, Error};
use rayon::prelude::*;

use super::exact::Conditioner;
use crate::design::ObservedRows;
use crate::posterior::{Observed, Posterior};
use crate::terms::Selection;

pub(super) struct HeldOut<'a> {
    posterior: &'a Posterior,
    observed: &'a ObservedRows,
    /// The mean and the number of the responses in each merged row, and where each row went.
    means: &'a [f64],
    counts: &'a [f64],
    merged_into: Vec<usize>,
    /// α and the diagonal of C⁻¹, for each draw.
    solved: Vec<(Vec<f64>, Vec<f64>)>,
}

impl<'a> HeldOut<'a> {
    /// `None` unless these are the training rows of such a model.
    pub fn new(posterior: &'a Posterior, observed: &'a ObservedRows) -> Result<Option<Self>, Error> {
        let found = posterior.supports.iter().find_map(|support| match &support.observed {
            Observed::Responses { means, counts } if observed.are_training => Some((support.inputs(), means, counts)),
            _ => None,
        });
        let Some((inputs, means, counts)) = found else { return Ok(None) };

        // Rows with known noise are not merged, so it takes their responses to tell them apart.
        let key = |inputs: faer::RowRef<'_, f64>, response: Option<f64>| {
            inputs.iter().copied().chain(response).map(|value| (value + 0.0).to_bits()).collect::<Vec<_>>()
        };
        let places: HashMap<_, _> =
            (0..means.len()).map(|j| (key(inputs.row(j), (counts[j] == 1.0).then_some(means[j])), j)).collect();
        let place = |(i, &row)| {
            let responses = [Some(posterior.design.family.rough_predictor(row)), None];
            responses.into_iter().find_map(|response| places.get(&key(observed.inputs.row(i), response)).copied())
        };
        let Some(merged_into) = observed.observations.iter().enumerate().map(place).collect() else { return Ok(None) };

        let sets: Vec<usize> = (0..posterior.shape().0).collect();
        let solve = |sets: &[usize]| {
            let mut conditioner = Conditioner::new(posterior, 0, Selection::default())?.ok_or(Breakdown::NotFinite)?;
            sets.iter().map(|&set| conditioner.held_out(set)).collect::<Result<Vec<_>, Error>>()
        };
        let shares = sets.par_chunks(sets.len().div_ceil(rayon::current_num_threads())).map(solve);
        let solved = shares.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();
        Ok(Some(Self { posterior, observed, means, counts, merged_into, solved }))
    }

    /// The mean and the variance of row `i`'s response, noise included, in one draw.
    pub fn predictive(&self, i: usize, set: usize) -> (f64, f64) {
        let (design, values, j) = (&self.posterior.design, self.posterior.values(set), self.merged_into[i]);
        let (alpha, precision, count) = (self.solved[set].0[j], self.solved[set].1[j], self.counts[j]);
        let (mean, variance) = (self.means[j] - alpha / precision, self.posterior.variance_unit(values) / precision);
        if count == 1.0 {
            return (mean, variance);
        }
        // That left out all the rows at these inputs, so the mean of the others comes back in.
        let noise = design.sigma().map_or(0.0, |sigma| values[sigma].powi(2));
        let response = design.family.rough_predictor(self.observed.observations[i]);
        let (others, their_noise) = (self.means[j] + (self.means[j] - response) / (count - 1.0), noise / (count - 1.0));
        let latent = (variance - noise / count).max(0.0);
        let gain = latent / (latent + their_noise);
        (mean + gain * (others - mean), gain * their_noise + noise)
    }
}
