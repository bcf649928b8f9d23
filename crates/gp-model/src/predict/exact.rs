//! Exact terms at new rows, given what was observed of their sum.
//!
//! With WᵀW the inverse covariance of the observed values t, and k their covariance with a new value, that has mean
//! (Wk)ᵀWt and variance k(x, x) - ‖Wk‖². The stable route finds both from contrasts, and the state-space route from
//! the two nearest rows.

use faer::{Mat, MatMut, MatRef};
use gp_base::linalg::{multiply_add, semidefinite_root};
use gp_base::{Breakdown, Error, Random};
use gp_exact::internal::{Factored, Messages, Query, Targets, Variances, Whitener, Workload};
use gp_kernels::internal::Points;

use super::conditioner::Conditioner;
use super::distinct::add_by_distinct_rows;
use super::weighted::{Weighted, selected_columns};
use crate::design::ExactSum;
use crate::nugget::nuggets;
use crate::posterior::{Observed, Posterior, Support};
use crate::terms::{Component, Selection};

/// The other terms' columns are multiplied by so many sets at once, if they are at least as many. One set alone would
/// take as long as reading them does.
const SETS_AT_ONCE: usize = 16;

pub(super) struct ByMatrix<'a> {
    posterior: &'a Posterior,
    support: &'a Support,
    derivative: Option<usize>,
    /// Which of the exact terms are selected, unless all of the predictor is.
    mask: Vec<bool>,
    /// All the predictor's exact terms and the selected ones, each with its view of the support.
    all: (ExactSum, Points),
    selected: (ExactSum, Points),
    /// The other terms at the support, which a Gaussian response also holds.
    others: Weighted,
    /// The first of a few sets, and those terms' sum in each.
    sums_of_others: Option<(usize, Mat<f64>)>,
    space: Whitener,
    /// In state-space form: those for the variances, and then for each column of means.
    variances: Option<Variances>,
    messages: Vec<Messages>,
    /// Wt, or t as the stable route balances it, and the set of values that it belongs to.
    targets: Mat<f64>,
    current_set: Option<usize>,
}

impl<'a> ByMatrix<'a> {
    pub fn new(posterior: &'a Posterior, predictor: usize, selection: Selection<'_>) -> Result<Option<Self>, Error> {
        let is_in_predictor = |component: &Component| component.predictor == predictor;
        let (Some(support), Some(all), Some(selected)) = (
            posterior.supports.iter().find(|support| support.predictor == predictor),
            posterior.design.exact_sum(is_in_predictor),
            posterior.design.exact_sum(|component| is_in_predictor(component) && selection.includes(component)),
        ) else {
            return Ok(None);
        };
        let with_points = |sum: ExactSum| sum.points(support.inputs()).map(|points| (sum, points));
        let others = match support.observed {
            Observed::Latent { .. } => Weighted::new(Vec::new()),
            Observed::Responses { .. } => {
                selected_columns(posterior, predictor, support.inputs(), Selection::default())
            }
        };
        let exact = posterior.design.exact_terms().map(|(index, _)| &posterior.design.components[index]);
        let mask = exact
            .filter(|component| is_in_predictor(component) && selection.term.is_some())
            .map(|component| selection.includes(component))
            .collect();
        let all = with_points(all)?;
        Ok(Some(Self {
            posterior,
            support,
            mask,
            derivative: selection.derivative,
            selected: with_points(selected)?,
            others,
            sums_of_others: None,
            space: Whitener::new(
                &all.0.covariance,
                &all.1,
                if posterior.shape().0 > 1 { Workload::Sampling } else { Workload::Once },
            ),
            all,
            variances: None,
            messages: Vec::new(),
            targets: Mat::zeros(support.rows, posterior.shape().1),
            current_set: None,
        }))
    }

    fn add_at_each_row(
        &mut self,
        inputs: MatRef<'_, f64>,
        first_set: usize,
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        let (rows, width, new) = (inputs.nrows(), self.targets.ncols(), self.selected.0.points(inputs)?);
        // These two depend on the hyperparameters alone, so neighbouring sets may share them.
        let (mut cross, mut unit_variances) = (Mat::new(), vec![0.0; rows]);
        for (set, (means, scaled_variances)) in
            (first_set..).zip(means.chunks_mut(rows * width).zip(variances.chunks_mut(rows)))
        {
            self.move_to(set)?;
            let is_new = set == first_set || !self.posterior.repeats_hyperparameters(set - 1, set);
            let variances = &mut unit_variances[..];
            let means = MatMut::from_column_major_slice_mut(means, rows, width);
            match self.space.factored() {
                Factored::StateSpace(space) => {
                    let x = self.add_filtered_means(inputs, means);
                    if let Some(messages) = self.variances.as_ref().filter(|_| is_new) {
                        variances.fill(0.0);
                        space.write_variances(messages, self.query(&x), variances);
                    }
                }
                Factored::Stable(stable) => {
                    let reduced = stable.targets(inputs, &self.mask);
                    self.add_stable_means(&reduced, inputs, set, means);
                    let unscaled =
                        reduced.variances().into_iter().map(|scaled| (scaled.ln() + 2.0 * reduced.log_unit()).exp());
                    variances.iter_mut().zip(unscaled).for_each(|(variance, unscaled)| *variance = unscaled);
                }
                Factored::Cholesky(space) => {
                    if is_new {
                        self.fill_cross(&new, &mut cross);
                        for (row, variance) in variances.iter_mut().enumerate() {
                            let at = (&new, row, self.derivative);
                            *variance = self.selected.0.covariance.between(at, at);
                        }
                        space.project(&mut cross, variances);
                    }
                    multiply_add(means, 1.0, cross.transpose(), self.targets.as_ref());
                }
            }
            let unit = self.posterior.variance_unit(self.posterior.values(set));
            scaled_variances.iter_mut().zip(&unit_variances).for_each(|(scaled, variance)| *scaled = unit * variance);
        }
        Ok(())
    }

    /// The one input of terms in state-space form. It is empty if their derivative by another is wanted, which is zero.
    fn times(&self, inputs: MatRef<'_, f64>) -> Vec<f64> {
        let column = self.all.0.variables[0];
        inputs.col(column).iter().copied().filter(|_| self.derivative.is_none_or(|by| by == column)).collect()
    }

    fn query<'b>(&'b self, x: &'b [f64]) -> Query<'b> {
        Query { x, selected: &self.mask, is_derivative: self.derivative.is_some() }
    }

    /// Returns the [`Self::times`].
    fn add_filtered_means(&self, inputs: MatRef<'_, f64>, means: MatMut<'_, f64>) -> Vec<f64> {
        let x = self.times(inputs);
        let columns = means.col_iter_mut().filter_map(|column| column.try_as_col_major_mut());
        if let Factored::StateSpace(space) = self.space.factored() {
            columns
                .zip(&self.messages)
                .for_each(|(column, messages)| space.add_means(messages, self.query(&x), column.as_slice_mut()));
        }
        x
    }

    /// The weights whose columns a flat process cancels, if all of the predictor is selected. They can be so large
    /// that only what is left of their columns may be multiplied by them.
    fn cancelled(&self) -> Vec<(usize, Vec<(usize, f64)>)> {
        if self.mask.is_empty() && self.space.stable().is_some() {
            self.posterior.design.polynomial_columns()
        } else {
            Vec::new()
        }
    }

    /// out += scale Φw for one set of weights, without the cancelled ones.
    fn add_others(&self, columns: &Weighted, set: usize, scale: f64, out: MatMut<'_, f64>) {
        let (cancelled, weights) = (self.cancelled(), self.posterior.weights().subcols(set * out.ncols(), out.ncols()));
        if cancelled.is_empty() {
            return columns.multiply_add(out, scale, weights);
        }
        let mut weights = weights.to_owned();
        cancelled.iter().for_each(|&(j, _)| weights.row_mut(j).fill(0.0));
        columns.multiply_add(out, scale, weights.as_ref());
    }

    /// Subtracts the other terms from the `targets` of one set.
    fn subtract_others(&mut self, set: usize, mut targets: MatMut<'_, f64>) {
        let (weights, first) = (self.posterior.weights(), set - set % SETS_AT_ONCE);
        if targets.ncols() > 1 || weights.nrows() < SETS_AT_ONCE || self.space.stable().is_some() {
            return self.add_others(&self.others, set, -1.0, targets);
        }
        self.sums_of_others.take_if(|(own, _)| *own != first);
        let (_, sums) = self.sums_of_others.get_or_insert_with(|| {
            let mut sums = Mat::zeros(targets.nrows(), SETS_AT_ONCE.min(weights.ncols() - first));
            let count = sums.ncols();
            self.others.multiply_add(sums.as_mut(), 1.0, weights.subcols(first, count));
            (first, sums)
        });
        targets -= sums.subcols(set - first, 1);
    }

    fn add_stable_means(&self, reduced: &Targets<'_>, inputs: MatRef<'_, f64>, set: usize, mut means: MatMut<'_, f64>) {
        if self.mask.is_empty() {
            // What the caller has added holds the cancelled weights.
            means.fill(0.0);
            let columns = selected_columns(self.posterior, self.support.predictor, inputs, Selection::default());
            self.add_others(&columns, set, 1.0, means.as_mut());
        }
        for (j, factors) in self.cancelled() {
            let weights = self.posterior.weights().submatrix(j, set * means.ncols(), 1, means.ncols());
            multiply_add(means.as_mut(), reduced.log_unit().exp(), reduced.residuals(&factors).as_mat(), weights);
        }
        multiply_add(means, 1.0, reduced.weights().transpose(), self.targets.as_ref());
    }

    /// α = C⁻¹t and the diagonal of C⁻¹, for one set of values.
    pub fn held_out(&mut self, set: usize) -> Result<(Vec<f64>, Vec<f64>), Error> {
        self.move_to(set)?;
        self.current_set = None;
        if let Some(stable) = self.space.stable() {
            stable.divide_by_rows(self.targets.as_mut(), 0.0);
            for (j, factors) in self.cancelled() {
                self.targets -= self.posterior.weights()[(j, set)] * stable.whiten_monomial(&factors).as_mat();
            }
        }
        self.space.finish_solve(self.targets.as_mut());
        Ok((self.targets.col_as_slice(0).to_vec(), self.space.invert().0))
    }

    fn fill_cross(&self, new: &Points, cross: &mut Mat<f64>) {
        let (sum, observed) = &self.selected;
        sum.fill_cross(observed, new, self.derivative, cross);
    }

    fn move_to(&mut self, set: usize) -> Result<(), Error> {
        let earlier = self.current_set.take();
        let is_factored = earlier.is_some_and(|earlier| self.posterior.repeats_hyperparameters(earlier, set));
        if earlier == Some(set) {
            self.current_set = earlier;
            return Ok(());
        }
        let (values, mut targets) = (self.posterior.values(set), std::mem::replace(&mut self.targets, Mat::new()));
        self.all.0.set(values);
        self.selected.0.set(values);
        let outcome = if is_factored { Ok(()) } else { self.factor(values) };
        match &self.support.observed {
            &Observed::Latent { first_weight } => {
                targets.copy_from(self.posterior.weights().submatrix(
                    first_weight,
                    set * targets.ncols(),
                    targets.nrows(),
                    targets.ncols(),
                ));
            }
            Observed::Responses { means, .. } => {
                targets.fill(0.0);
                targets.col_as_slice_mut(0).copy_from_slice(means);
                self.subtract_others(set, targets.as_mut());
            }
        }
        self.targets = targets;
        outcome?;
        match self.space.stable() {
            Some(stable) => stable.balance(self.targets.as_mut()),
            None => self.space.whiten(self.targets.as_mut()),
        }
        if let Factored::StateSpace(space) = self.space.factored() {
            let mut alpha = self.targets.clone();
            space.finish_solve(alpha.as_mut());
            self.messages = (0..alpha.ncols()).map(|k| space.mean_messages(alpha.col_as_slice(k))).collect();
            if !is_factored {
                self.variances = Some(space.variance_messages().map_err(Breakdown::from)?);
            }
        }
        self.current_set = Some(set);
        Ok(())
    }

    fn factor(&mut self, values: &[f64]) -> Result<(), Error> {
        let ((ExactSum { covariance, .. }, points), design) = (&self.all, &self.posterior.design);
        let Observed::Responses { counts, .. } = &self.support.observed else {
            let nuggets = nuggets(covariance, points);
            return Ok(self
                .space
                .factor_by_cholesky(covariance, points, |site| nuggets[site])
                .map_err(Breakdown::from)?);
        };
        let variance = design.sigma().map_or(1.0, |sigma| values[sigma].powi(2)) / self.posterior.variance_unit(values);
        let noise = |row| design.noise_variance(self.support.inputs(), row, counts[row], variance);
        self.space.factor(covariance, points, noise).map_err(Breakdown::from)?;
        let needs_cholesky = self.derivative.is_some() && self.space.stable().is_some();
        if needs_cholesky
            && (self.space.factor_by_cholesky(covariance, points, noise).is_err() || self.space.error() > 1e-4)
        {
            return Err(Error::Request { problem: gp_exact::Error::ValuesOnly.to_string() });
        }
        Ok(())
    }
}

impl Conditioner for ByMatrix<'_> {
    fn add(
        &mut self,
        inputs: MatRef<'_, f64>,
        first_set: usize,
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        // The stable route, which only responses take, reads the inputs of the other terms too.
        if let Observed::Responses { .. } = self.support.observed {
            return self.add_at_each_row(inputs, first_set, means, variances);
        }
        add_by_distinct_rows(inputs, &self.all.0.variables.clone(), (means, variances), |inputs, means, variances| {
            self.add_at_each_row(inputs, first_set, means, variances)
        })
    }

    fn add_joint(&mut self, inputs: MatRef<'_, f64>, set: usize, means: MatMut<'_, f64>) -> Result<Mat<f64>, Error> {
        self.move_to(set)?;
        let (rows, scale) = (inputs.nrows(), self.posterior.variance_unit(self.posterior.values(set)).sqrt());
        if let Factored::StateSpace(_) = self.space.factored() {
            self.add_filtered_means(inputs, means);
            return Ok(Mat::zeros(rows, 0));
        }
        super::limits::check_exact_rows(rows)?;
        if let Some(stable) = self.space.stable() {
            let reduced = stable.targets(inputs, &self.mask);
            self.add_stable_means(&reduced, inputs, set, means);
            return Ok(semidefinite_root(reduced.covariance(0, rows).as_ref()) * (scale * reduced.log_unit().exp()));
        }
        let (new, covariance) = (self.selected.0.points(inputs)?, &self.selected.0.covariance);
        let (mut cross, mut joint) = (Mat::new(), Mat::zeros(rows, rows));
        self.fill_cross(&new, &mut cross);
        match self.derivative {
            None => covariance.fill(&new, &new, &mut joint),
            by => joint = Mat::from_fn(rows, rows, |i, j| covariance.between((&new, i, by), (&new, j, by))),
        }
        self.space.whiten(cross.as_mut());
        multiply_add(means, 1.0, cross.transpose(), self.targets.as_ref());
        multiply_add(joint.as_mut(), -1.0, cross.transpose(), cross.as_ref());
        Ok(semidefinite_root(joint.as_ref()) * scale)
    }

    fn draw_departure(&self, inputs: MatRef<'_, f64>, random: &mut Random) -> Option<Vec<f64>> {
        let Factored::StateSpace(space) = self.space.factored() else { return None };
        let scale = self.posterior.variance_unit(self.posterior.values(self.current_set?)).sqrt();
        Some(space.draw_departure(self.query(&self.times(inputs)), &mut || scale * random.normal()))
    }
}
