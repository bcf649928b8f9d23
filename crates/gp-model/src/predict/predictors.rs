//! One predictor at new rows, for every column of weights.

use faer::{ColRef, Mat, MatMut, MatRef};
use gp_base::Error;
use rayon::prelude::*;

use super::continuation::Continuation;
use super::exact::Conditioner;
use super::weighted::{add_weighted, selected_columns};
use crate::posterior::Posterior;
use crate::terms::{Component, Selection};

/// Given a set of values and its weights, a predictor is normal. Only exact terms, continued terms and
/// unseen levels give it any variance.
pub struct Evaluated {
    rows: usize,
    /// Every row, for one column of weights after another.
    means: Vec<f64>,
    /// Every row, for one set of values after another.
    variances: Vec<f64>,
}

impl Evaluated {
    pub fn means(&self, row: usize) -> impl Iterator<Item = f64> + Clone {
        self.means[row..].iter().step_by(self.rows).copied()
    }

    pub fn variances(&self, row: usize) -> impl Iterator<Item = f64> + Clone {
        self.variances[row..].iter().step_by(self.rows).copied()
    }

    /// The mean and the variance at a row in one draw of a sampled fit.
    pub fn in_draw(&self, row: usize, draw: usize) -> (f64, f64) {
        (self.means[draw * self.rows + row], self.variances[draw * self.rows + row])
    }

    /// The mean and the squared scale at a row of a point fit.
    pub fn at_point(&self, row: usize) -> (f64, f64) {
        (self.means[row], self.variances[row] + self.means(row).skip(1).map(|entry| entry * entry).sum::<f64>())
    }
}

/// Evaluates a selection of the terms of one predictor.
pub struct Evaluator<'a> {
    posterior: &'a Posterior,
    predictor: usize,
    selection: Selection<'a>,
    /// One for each thread, if exact terms are selected.
    conditioners: Vec<Conditioner<'a>>,
    continuations: Vec<Continuation<'a>>,
}

impl<'a> Evaluator<'a> {
    /// For the current thread pool.
    pub fn new(posterior: &'a Posterior, predictor: usize, selection: Selection<'a>) -> Result<Self, Error> {
        Self::with_threads(posterior, predictor, selection, rayon::current_num_threads().min(posterior.shape().0))
    }

    pub(super) fn with_threads(
        posterior: &'a Posterior,
        predictor: usize,
        selection: Selection<'a>,
        threads: usize,
    ) -> Result<Self, Error> {
        let conditioners = (0..threads)
            .filter_map(|_| Conditioner::new(posterior, predictor, selection).transpose())
            .collect::<Result<_, _>>()?;
        let continuations = Continuation::of_terms(posterior, predictor, selection);
        Ok(Self { posterior, predictor, selection, conditioners, continuations })
    }

    /// The means and the variances at `inputs`.
    pub fn evaluate(&mut self, inputs: MatRef<'_, f64>) -> Result<Evaluated, Error> {
        let (rows, (sets, width)) = (inputs.nrows(), self.posterior.shape());
        let (mut means, mut variances) = (vec![0.0; rows * sets * width], vec![0.0; rows * sets]);
        let columns = selected_columns(self.posterior, self.predictor, inputs, self.selection);
        add_weighted(
            self.posterior,
            &columns,
            0,
            1.0,
            MatMut::from_column_major_slice_mut(&mut means, rows, sets * width),
        );
        if !self.conditioners.is_empty() {
            let share = sets.div_ceil(self.conditioners.len());
            let parts = means.par_chunks_mut(share * rows * width).zip(variances.par_chunks_mut(share * rows));
            let work = self.conditioners.par_iter_mut().zip(parts).enumerate();
            work.try_for_each(|(index, (conditioner, (means, variances)))| {
                conditioner.add(inputs, index * share, means, variances)
            })?;
        }
        self.continuations.iter_mut().try_for_each(|own| own.correct(inputs, &mut means, &mut variances))?;
        let selected = self
            .posterior
            .design
            .components
            .iter()
            .filter(|own| own.predictor == self.predictor && self.selection.includes(own));
        selected
            .filter(|_| self.selection.derivative.is_none())
            .for_each(|component| self.add_unseen_levels(component, inputs, &mut variances));
        Ok(Evaluated { rows, means, variances })
    }

    /// Calls `visit` with each label, and with the mean and a root of the joint covariance for its set of values.
    /// Exact terms in state-space form are not in that root, and are drawn from their conditioner.
    pub(super) fn for_each_joint<T>(
        &mut self,
        inputs: MatRef<'_, f64>,
        sets: impl Iterator<Item = (usize, T)>,
        mut visit: impl FnMut(T, ColRef<'_, f64>, MatRef<'_, f64>, Option<&Conditioner<'_>>),
    ) -> Result<(), Error> {
        let (columns, width) =
            (selected_columns(self.posterior, self.predictor, inputs, self.selection), self.posterior.shape().1);
        for (set, label) in sets {
            let mut joined = Mat::zeros(inputs.nrows(), width);
            add_weighted(self.posterior, &columns, set * width, 1.0, joined.as_mut());
            let mut roots = Vec::new();
            if let Some(conditioner) = self.conditioners.first_mut() {
                roots.push(conditioner.add_joint(inputs, set, joined.as_mut())?);
            }
            for continuation in &mut self.continuations {
                roots.push(continuation.correct_joint(inputs, set, joined.as_mut())?);
            }
            for root in roots {
                let first = joined.ncols();
                joined.resize_with(inputs.nrows(), first + root.ncols(), |i, j| root[(i, j - first)]);
            }
            visit(label, joined.col(0), joined.subcols(1, joined.ncols() - 1), self.conditioners.first());
        }
        Ok(())
    }

    fn add_unseen_levels(&self, component: &Component, inputs: MatRef<'_, f64>, variances: &mut [f64]) {
        let Some(variable) = component.kind.level_variable() else { return };
        let unseen = self.posterior.design.variables[variable].level_count() as f64;
        for row in (0..inputs.nrows()).filter(|&row| inputs[(row, variable)] == unseen) {
            for (set, variances) in variances.chunks_mut(inputs.nrows()).enumerate() {
                let values = self.posterior.values(set);
                let Some(sd) = component.kind.unseen_level_sd(inputs, row, values) else { return };
                variances[row] += sd.powi(2) * self.posterior.variance_unit(values);
            }
        }
    }
}
