//! The log likelihood of each row in each draw.

use gp_base::{Error, Random, Warning};
use gp_family::{Observation, Observations};
use gp_table::Table;
use rayon::prelude::*;

use super::held_out::HeldOut;
use super::predictors::Evaluator;
use crate::design::ObservedRows;
use crate::posterior::Posterior;
use crate::terms::Selection;

/// Something for each complete row of a table.
#[derive(Debug, Clone, PartialEq)]
pub struct Pointwise<T> {
    /// Where each came from in the table.
    pub rows: Vec<usize>,
    /// Each one's response, or the index of its category.
    pub responses: Vec<f64>,
    /// What was made of each.
    pub values: Vec<T>,
    /// Whether rows were left out.
    pub warnings: Vec<Warning>,
}

impl Posterior {
    /// The name of the response.
    pub fn response(&self) -> &str {
        &self.design.response
    }

    /// Whether `table` has just the rows that were fitted, in any order.
    pub fn was_fitted_to(&self, table: &Table) -> Result<bool, Error> {
        Ok(self.design.observe(table)?.are_training)
    }

    /// What `summarise` makes of each row's log likelihoods over the draws, with all their constants.
    ///
    /// It runs on the current thread pool, and holds only some rows' draws at a time.
    pub fn map_log_likelihood<T: Send>(
        &self,
        table: &Table,
        summarise: impl Fn(Vec<f64>) -> T + Sync,
    ) -> Result<Pointwise<T>, Error> {
        let observed = self.design.observe(table)?;
        self.map_rows(&observed, HeldOut::new(self, &observed)?, summarise)
    }

    /// The same for the training rows of a Gaussian model, each given the others, at some `values` of the parameters.
    pub fn map_held_out<'a, T: Send>(
        &self,
        table: &Table,
        values: impl ExactSizeIterator<Item = &'a [f64]>,
        summarise: impl Fn(Vec<f64>) -> T + Sync,
    ) -> Result<Pointwise<T>, Error> {
        let (observed, posterior) = (self.design.observe(table)?, self.without_weights(values));
        posterior.map_rows(&observed, Some(HeldOut::integrated(&posterior, &observed)?), summarise)
    }

    fn map_rows<T: Send>(
        &self,
        observed: &ObservedRows,
        held_out: Option<HeldOut<'_>>,
        summarise: impl Fn(Vec<f64>) -> T + Sync,
    ) -> Result<Pointwise<T>, Error> {
        let finish = |i: usize, write_predictors: &mut dyn FnMut(usize, &mut [f64])| {
            let values = self.log_likelihoods(observed.observations[i], write_predictors);
            if values.iter().all(|value| value.is_finite()) {
                return Ok(summarise(values));
            }
            let problem = "its log likelihood is not finite: it has no noise, or some draw makes it impossible";
            Err(Error::cell(observed.rows[i], &self.design.response, problem))
        };
        let (count, mut values) = (observed.rows.len(), Vec::new());
        if let Some(held_out) = held_out {
            let of_row = |i: usize| {
                finish(i, &mut |set, predictors| {
                    let (mean, variance) = held_out.predictive(i, set);
                    predictors.copy_from_slice(&[mean, 0.5 * variance.ln()]);
                })
            };
            values.par_extend((0..count).into_par_iter().map(of_row));
        } else {
            let mut evaluator = Evaluator::new(self, 0..self.design.predictors, Selection::default())?;
            let at_once = evaluator.rows_at_once();
            for first in (0..count).step_by(at_once) {
                let inputs = observed.inputs.subrows(first, at_once.min(count - first));
                let evaluated = evaluator.evaluate(inputs)?;
                let of_row = |k: usize| {
                    let mut random = Random::new(3, observed.rows[first + k] as u64);
                    finish(first + k, &mut |set, predictors| {
                        self.write_predictors(
                            observed,
                            first + k,
                            evaluated.iter().map(|predictor| predictor.in_draw(k, set)),
                            &mut random,
                            predictors,
                        );
                    })
                };
                values.par_extend((0..inputs.nrows()).into_par_iter().map(of_row));
            }
        }
        Ok(Pointwise {
            values: values.into_iter().collect::<Result<_, _>>()?,
            responses: observed.observations.iter().map(Observation::response).collect(),
            warnings: observed.warning.iter().cloned().collect(),
            rows: observed.rows.clone(),
        })
    }

    fn log_likelihoods(&self, row: Observation, write_predictors: &mut dyn FnMut(usize, &mut [f64])) -> Vec<f64> {
        let (family, alone) = (&self.design.family, Observations::from_iter([row]));
        let (constant, [mut predictors, mut gradient]) =
            (row.log_constant(&**family), [(); 2].map(|()| vec![0.0; self.design.predictors]));
        let of_draw = |set: usize| {
            write_predictors(set, &mut predictors);
            constant + family.log_likelihood(&alone, &predictors, &mut gradient)
        };
        (0..self.shape().0).map(of_draw).collect()
    }

    /// Row `i`'s predictors in one draw, from their `normals`. At a new row an exact term is still
    /// uncertain: that joins a Gaussian response's noise, and is drawn under any other.
    fn write_predictors(
        &self,
        observed: &ObservedRows,
        i: usize,
        normals: impl Iterator<Item = (f64, f64)>,
        random: &mut Random,
        predictors: &mut [f64],
    ) {
        let mut more_noise = self.design.known_noise.map_or(0.0, |variable| observed.inputs[(i, variable)].powi(2));
        for (k, (mean, variance)) in normals.enumerate() {
            predictors[k] = mean;
            match variance {
                _ if observed.are_training || variance == 0.0 => {}
                _ if k == 0 && self.design.family.is_gaussian() && observed.observations[i].detail().is_none() => {
                    more_noise += variance
                }
                _ => predictors[k] += variance.sqrt() * random.normal(),
            }
        }
        if more_noise > 0.0 {
            predictors[1] = predictors[1].exp().hypot(more_noise.sqrt()).ln();
        }
    }
}
