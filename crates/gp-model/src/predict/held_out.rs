//! A Gaussian response with exact terms, one training row at a time given all the others.
//!
//! No draw holds the exact terms' values, so the likelihood does not factor over rows. What takes
//! a row's place is p(y_i | y_-i, draw), whose reciprocal is still the ratio of the posterior
//! without that row to the whole one. With C the covariance of the responses t and α = C⁻¹t, it is
//! normal with mean t_i - α_i/(C⁻¹)_ii and variance 1/(C⁻¹)_ii.

use std::collections::HashMap;

use gp_base::{Breakdown, Error};
use gp_family::Observation;
use gp_latent::GaussianSolver;
use rayon::prelude::*;

use super::exact::ByMatrix;
use crate::compiled::Compiled;
use crate::design::{Design, ObservedRows};
use crate::parameter::Purpose;
use crate::posterior::{Observed, Posterior};
use crate::terms::Selection;
use crate::training::Training;

/// Where noise is this share of a row's predictive variance, rounding leaves about four digits of that variance. Ten
/// times the σ changes it by no more.
const LEAST_NOISE_SHARE: f64 = 1e-6;
const MOST_RAISES: usize = 6;

pub(super) struct HeldOut<'a> {
    posterior: &'a Posterior,
    observed: &'a ObservedRows,
    /// The mean and the number of the responses in each merged row, and where each row went.
    means: Vec<f64>,
    counts: Vec<f64>,
    merged_into: Vec<usize>,
    /// α and the diagonal of C⁻¹, for each draw.
    solved: Vec<(Vec<f64>, Vec<f64>)>,
}

impl<'a> HeldOut<'a> {
    /// `None` unless these are the training rows of such a model.
    pub fn new(posterior: &'a Posterior, observed: &'a ObservedRows) -> Result<Option<Self>, Error> {
        let has_no_matrix = posterior.sparse.is_some() || posterior.design.neighbours.is_some();
        if observed.are_training && posterior.design.is_collapsed && has_no_matrix {
            return Self::integrated(posterior, observed).map(Some);
        }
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

        let solve = |sets: &[usize]| {
            let mut conditioner = ByMatrix::new(posterior, 0, Selection::default())?.ok_or(Breakdown::NotFinite)?;
            sets.iter().map(|&set| conditioner.held_out(set)).collect::<Result<Vec<_>, Error>>()
        };
        let solved = in_shares(posterior, solve)?;
        Ok(Some(Self { posterior, observed, means: means.clone(), counts: counts.clone(), merged_into, solved }))
    }

    /// With all the weights integrated out again, for the training rows. On the sparse back end a draw does hold the
    /// exact terms' values. But a row can all but fix its own value, which would make its importance ratios useless.
    pub fn integrated(posterior: &'a Posterior, observed: &'a ObservedRows) -> Result<Self, Error> {
        let design = Design { required_back_end: Some(posterior.design.back_end), ..posterior.design.clone() };
        let means: Vec<f64> = observed.observations.iter().map(|&row| design.family.rough_predictor(row)).collect();
        let training = Training {
            inputs: observed.inputs.clone(),
            observations: means.iter().map(|&mean| Observation::new(mean, 1.0, false)).collect(),
            within_squares: 0.0,
            log_constant: 0.0,
            spread: 1.0,
            structures: Default::default(),
        };
        let compiled = Compiled::assemble(design, training.into(), Purpose::Sample)?;
        let solve = |sets: &[usize]| {
            let mut solver = compiled.gaussian_solver(false)?;
            let mut solved = Vec::new();
            for run in sets.chunk_by(|&earlier, &set| posterior.repeats_hyperparameters(earlier, set)) {
                let shared = solve_by_rows(&mut solver, &compiled.design, posterior.values(run[0]))?;
                solved.extend(std::iter::repeat_n(shared, run.len()));
            }
            Ok(solved)
        };
        let (counts, merged_into) = (vec![1.0; means.len()], (0..means.len()).collect());
        Ok(Self { posterior, observed, solved: in_shares(posterior, solve)?, means, counts, merged_into })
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

/// α and the diagonal of C⁻¹, at these `values` of the parameters.
///
/// On the sparse back end (C⁻¹)_ii is a difference of two terms of size 1/σ², so it is lost to rounding where σ is a negligible part of
/// a row's predictive sd. Such a row is solved again with a larger σ, which is still negligible to it.
fn solve_by_rows(
    solver: &mut GaussianSolver<'_>,
    design: &Design,
    values: &[f64],
) -> Result<(Vec<f64>, Vec<f64>), Error> {
    let mut values = values.to_vec();
    if let Some(sigma) = design.conjugate.and(design.sigma()) {
        // The Student-t process is solved in units of its σ.
        values[sigma] = 1.0;
    }
    let residuals = solver.residuals(&values)?;
    let (mut alpha, mut precisions) = (residuals.alpha.clone(), residuals.precisions());
    let Some(sigma) = design.sigma().filter(|_| design.known_noise.is_none()) else { return Ok((alpha, precisions)) };
    let mut lost: Vec<usize> = (0..alpha.len()).collect();
    for _ in 0..MOST_RAISES {
        lost.retain(|&row| precisions[row] * values[sigma].powi(2) < LEAST_NOISE_SHARE);
        if lost.is_empty() {
            break;
        }
        values[sigma] *= 10.0;
        let residuals = solver.residuals(&values)?;
        let found = residuals.precisions();
        lost.iter().for_each(|&row| (alpha[row], precisions[row]) = (residuals.alpha[row], found[row]));
    }
    Ok((alpha, precisions))
}

/// What `solve` makes of every draw, with a share of them on each thread.
fn in_shares<T: Send>(
    posterior: &Posterior,
    solve: impl Fn(&[usize]) -> Result<Vec<T>, Error> + Sync,
) -> Result<Vec<T>, Error> {
    let sets: Vec<usize> = (0..posterior.shape().0).collect();
    let shares = sets.par_chunks(sets.len().div_ceil(rayon::current_num_threads())).map(&solve);
    Ok(shares.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect())
}
