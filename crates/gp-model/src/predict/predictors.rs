//! Predictors at new rows, for every column of weights.

use std::ops::Range;

use faer::{ColRef, Mat, MatMut, MatRef};
use gp_base::Error;
use gp_base::memory::zeros_to_add_to;
use rayon::prelude::*;

use super::conditioner::{Conditioner, conditioners};
use super::continuation::Continuation;
use super::evaluated::Evaluated;
use super::sparse::SparseFit;
use super::weighted::selected_columns;
use crate::posterior::Posterior;
use crate::terms::Selection;

/// The largest matrix of one batch of rows has about so many entries, and so takes 32 MB.
const BATCH_ENTRIES: usize = 1 << 22;

/// Evaluates a selection of the terms of some predictors.
pub struct Evaluator<'a> {
    posterior: &'a Posterior,
    selection: Selection<'a>,
    predictors: Vec<OnePredictor<'a>>,
    sparse: Option<SparseFit<'a>>,
}

pub(super) struct OnePredictor<'a> {
    posterior: &'a Posterior,
    predictor: usize,
    selection: Selection<'a>,
    /// One for each thread, if exact terms of the dense back end are selected.
    conditioners: Vec<Box<dyn Conditioner + 'a>>,
    continuations: Vec<Continuation<'a>>,
}

impl<'a> Evaluator<'a> {
    /// For the current thread pool.
    pub fn new(posterior: &'a Posterior, predictors: Range<usize>, selection: Selection<'a>) -> Result<Self, Error> {
        let threads = rayon::current_num_threads().min(posterior.shape().0);
        let predictors = predictors.map(|predictor| OnePredictor::new(posterior, predictor, selection, threads));
        Ok(Self {
            posterior,
            selection,
            predictors: predictors.collect::<Result<_, _>>()?,
            sparse: SparseFit::new(posterior)?,
        })
    }

    /// How many rows to evaluate in one call.
    pub fn rows_at_once(&self) -> usize {
        let of_terms = self.posterior.row_width() + self.sparse.as_ref().map_or(0, SparseFit::row_width);
        match self.sparse.as_ref().and_then(SparseFit::refactored) {
            // Each call factors the posterior again, so it should take no fewer rows than that cost is worth.
            Some(fit) => (BATCH_ENTRIES / of_terms).max(fit.shape.rows.min(16 * BATCH_ENTRIES / of_terms)),
            None => {
                (BATCH_ENTRIES / of_terms.max(self.predictors.len() * self.posterior.weights().ncols())).clamp(1, 4096)
            }
        }
    }

    /// Each predictor's means and variances at `inputs`.
    pub fn evaluate(&mut self, inputs: MatRef<'_, f64>) -> Result<Vec<Evaluated>, Error> {
        gp_base::cancel::checkpoint();
        let Some((sparse, fit)) = self.sparse.as_ref().and_then(|sparse| Some((sparse, sparse.refactored()?))) else {
            return self
                .predictors
                .iter_mut()
                .map(|predictor| predictor.evaluate(inputs, self.sparse.as_ref()))
                .collect();
        };
        let varying = self.predictors.partition_point(|one| one.predictor < self.posterior.design.varying);
        let (varying, constant) = self.predictors.split_at_mut(varying);
        let parts = varying.iter_mut().map(|one| {
            let variances = one.unseen_variances(inputs);
            (one.predictor, &mut one.continuations[..], variances)
        });
        let parts: Vec<_> = parts.collect();
        let mut evaluated =
            if parts.is_empty() { Vec::new() } else { sparse.evaluate_point(fit, parts, inputs, self.selection)? };
        for predictor in constant {
            evaluated.push(predictor.evaluate(inputs, None)?);
        }
        Ok(evaluated)
    }
}

impl Posterior {
    /// One whole predictor at `inputs`, in one call.
    pub fn evaluate(&self, predictor: usize, inputs: MatRef<'_, f64>) -> Result<Evaluated, Error> {
        Ok(Evaluator::new(self, predictor..predictor + 1, Selection::default())?.evaluate(inputs)?.swap_remove(0))
    }

    /// The most numbers that one new row takes in its terms' columns, or in its covariances with their sites.
    pub(super) fn row_width(&self) -> usize {
        let of_terms = self.design.components.iter().map(|component| component.kind.width()).sum();
        let supports = self.supports.iter().filter(|_| self.design.filter_size().is_none());
        let most = self.design.neighbours.as_ref().map_or(usize::MAX, |neighbours| neighbours.for_prediction);
        supports.map(|support| support.rows.min(most)).fold(of_terms, usize::max).max(1)
    }

    /// How many rows of joint draws to make at once, if only the weights tie them together.
    pub(super) fn rows_drawn_at_once(&self) -> usize {
        (BATCH_ENTRIES / self.row_width().max(self.weights().ncols())).clamp(1, 4096)
    }
}

impl<'a> OnePredictor<'a> {
    pub fn new(
        posterior: &'a Posterior,
        predictor: usize,
        selection: Selection<'a>,
        threads: usize,
    ) -> Result<Self, Error> {
        let conditioners = conditioners(posterior, predictor, selection, threads)?;
        let continuations = Continuation::of_terms(posterior, predictor, selection);
        Ok(Self { posterior, predictor, selection, conditioners, continuations })
    }

    fn evaluate(&mut self, inputs: MatRef<'_, f64>, sparse: Option<&SparseFit<'_>>) -> Result<Evaluated, Error> {
        let (posterior, rows, (sets, width)) = (self.posterior, inputs.nrows(), self.posterior.shape());
        let mut is_certain = self.conditioners.is_empty() && sparse.is_none();
        let mut means = zeros_to_add_to(rows * sets * width);
        let mut variances = if is_certain { vec![0.0; rows * sets] } else { zeros_to_add_to(rows * sets) };
        let out = MatMut::from_column_major_slice_mut(&mut means, rows, sets * width);
        selected_columns(posterior, self.predictor, inputs, self.selection).multiply_add(out, 1.0, posterior.weights());
        if !self.conditioners.is_empty() {
            let share = sets.div_ceil(self.conditioners.len());
            let parts = means.par_chunks_mut(share * rows * width).zip(variances.par_chunks_mut(share * rows));
            let work = self.conditioners.par_iter_mut().zip(parts).enumerate();
            work.try_for_each(|(index, (conditioner, (means, variances)))| {
                conditioner.add(inputs, index * share, means, variances)
            })?;
        }
        if let Some(sparse) = sparse {
            let share = sets.div_ceil(rayon::current_num_threads());
            let parts = means.par_chunks_mut(share * rows).zip(variances.par_chunks_mut(share * rows)).enumerate();
            parts.try_for_each(|(index, (means, variances))| {
                sparse.add_conditional((self.predictor, self.selection), inputs, index * share, means, variances)
            })?;
        }
        for term in &mut self.continuations {
            is_certain &= !term.correct(inputs, &mut means, &mut variances)?;
        }
        is_certain &= !self.add_unseen_levels(inputs, &mut variances);
        Ok(Evaluated { rows, means, variances, is_certain })
    }

    /// Calls `visit` with each label, and with the mean and a root of the joint covariance for its set of values.
    /// Exact terms that need no kernel matrix are not in that root, and are drawn from their conditioner.
    pub fn for_each_joint<T>(
        &mut self,
        inputs: MatRef<'_, f64>,
        sets: impl Iterator<Item = (usize, T)>,
        mut visit: impl FnMut(T, ColRef<'_, f64>, MatRef<'_, f64>, Option<&dyn Conditioner>),
    ) -> Result<(), Error> {
        let (columns, width) =
            (selected_columns(self.posterior, self.predictor, inputs, self.selection), self.posterior.shape().1);
        for (set, label) in sets {
            let (mut joined, weights) =
                (Mat::zeros(inputs.nrows(), width), self.posterior.weights().subcols(set * width, width));
            columns.multiply_add(joined.as_mut(), 1.0, weights);
            if let Some(conditioner) = self.conditioners.first_mut() {
                let root = conditioner.add_joint(inputs, set, joined.as_mut())?;
                joined.resize_with(inputs.nrows(), width + root.ncols(), |i, j| root[(i, j - width)]);
            }
            for continuation in &mut self.continuations {
                for continued in continuation.jointly(inputs, set)? {
                    continued.correct_means(weights, joined.subcols_mut(0, width));
                    let (first, count) = (joined.ncols(), continued.root.ncols());
                    joined.resize_with(inputs.nrows(), first + count, |_, _| 0.0);
                    for (&row, root) in continued.rows.iter().zip(continued.root.row_iter()) {
                        joined.row_mut(row).subcols_mut(first, count).copy_from(root);
                    }
                }
            }
            visit(
                label,
                joined.col(0),
                joined.subcols(1, joined.ncols() - 1),
                self.conditioners.first().map(|own| &**own as _),
            );
        }
        Ok(())
    }

    fn unseen_variances(&self, inputs: MatRef<'_, f64>) -> Vec<f64> {
        let mut variances = vec![0.0; inputs.nrows()];
        self.add_unseen_levels(inputs, &mut variances);
        variances
    }

    /// Adds the prior variance of each selected term in the rows whose level it has not seen, for each set of values.
    /// Returns whether there were any.
    fn add_unseen_levels(&self, inputs: MatRef<'_, f64>, variances: &mut [f64]) -> bool {
        let (design, mut has_unseen) = (&self.posterior.design, false);
        let selected = design.components.iter().filter(|component| {
            component.predictor == self.predictor
                && self.selection.includes(component)
                && self.selection.derivative.is_none()
        });
        for (component, by) in selected.filter_map(|component| Some((component, component.kind.level_variable()?))) {
            let unseen = design.variables[by].level_count() as f64;
            for row in (0..inputs.nrows()).filter(|&row| inputs[(row, by)] == unseen) {
                has_unseen = true;
                for (set, variances) in variances.chunks_mut(inputs.nrows()).enumerate() {
                    let values = self.posterior.values(set);
                    let sd = component.kind.unseen_level_sd(inputs, row, values).unwrap_or(0.0);
                    variances[row] += sd * sd * self.posterior.variance_unit(values);
                }
            }
        }
        has_unseen
    }
}
