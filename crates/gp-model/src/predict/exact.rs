//! Exact terms at new rows, given what was observed of their sum.
//!
//! With C = LLᵀ the covariance of the observed values t, and k their covariance with a new
//! value, that has mean (L⁻¹k)ᵀL⁻¹t and variance k(x, x) - ‖L⁻¹k‖².

use faer::{Mat, MatMut, MatRef};
use gp_exact::internal::{FunctionSpace, multiply_add, semidefinite_root};
use gp_kernels::internal::Points;

use super::predictors::{add_weighted, selected_columns};
use crate::design::{Component, ExactSum, Selection};
use crate::posterior::{Observed, Posterior, Support};
use crate::sites::nugget;
use crate::{Breakdown, Error};

pub(super) struct Conditioner<'a> {
    posterior: &'a Posterior,
    support: &'a Support,
    derivative: Option<usize>,
    /// All the predictor's exact terms and the selected ones, each with its view of the support.
    all: (ExactSum, Points),
    selected: (ExactSum, Points),
    /// The other terms at the support, which a Gaussian response also holds.
    others: Vec<(Mat<f64>, usize)>,
    space: FunctionSpace,
    /// L⁻¹t, and the set of values that it belongs to.
    targets: Mat<f64>,
    current_set: Option<usize>,
}

impl<'a> Conditioner<'a> {
    pub fn new(posterior: &'a Posterior, predictor: usize, selection: Selection<'_>) -> Result<Option<Self>, Error> {
        let is_own = |component: &Component| component.predictor == predictor;
        let (Some(support), Some(all), Some(selected)) = (
            posterior.supports.iter().find(|support| support.predictor == predictor),
            posterior.design.exact_sum(is_own),
            posterior.design.exact_sum(|component| is_own(component) && selection.includes(component)),
        ) else {
            return Ok(None);
        };
        let with_points = |sum: ExactSum| sum.points(support.inputs()).map(|points| (sum, points));
        let others = match support.observed {
            Observed::Latent { .. } => Vec::new(),
            Observed::Responses { .. } => {
                selected_columns(posterior, predictor, support.inputs(), Selection::default())
            }
        };
        Ok(Some(Self {
            posterior,
            support,
            derivative: selection.derivative,
            all: with_points(all)?,
            selected: with_points(selected)?,
            others,
            space: FunctionSpace::new(support.rows),
            targets: Mat::zeros(support.rows, posterior.shape().1),
            current_set: None,
        }))
    }

    /// Adds the terms' `means` and writes their `variances`, for the sets of values from `first_set` on.
    pub fn add(
        &mut self,
        inputs: MatRef<'_, f64>,
        first_set: usize,
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        let (rows, width) = (inputs.nrows(), self.targets.ncols());
        let (new, mut cross) = (self.selected.0.points(inputs)?, Mat::zeros(self.support.rows, rows));
        for (set, (means, variances)) in
            (first_set..).zip(means.chunks_mut(rows * width).zip(variances.chunks_mut(rows)))
        {
            self.move_to(set)?;
            self.fill_cross(&new, &mut cross);
            for (row, variance) in variances.iter_mut().enumerate() {
                *variance =
                    self.selected.0.covariance.between((&new, row, self.derivative), (&new, row, self.derivative));
            }
            self.space.project(&mut cross, variances);
            let unit = self.posterior.variance_unit(self.posterior.values(set));
            variances.iter_mut().for_each(|variance| *variance *= unit);
            multiply_add(
                MatMut::from_column_major_slice_mut(means, rows, width),
                1.0,
                cross.transpose(),
                self.targets.as_ref(),
            );
        }
        Ok(())
    }

    /// Adds the terms' `means` for one set of values, and returns a root of their joint covariance.
    pub fn add_joint(
        &mut self,
        inputs: MatRef<'_, f64>,
        set: usize,
        means: MatMut<'_, f64>,
    ) -> Result<Mat<f64>, Error> {
        self.move_to(set)?;
        let (new, rows, covariance) = (self.selected.0.points(inputs)?, inputs.nrows(), &self.selected.0.covariance);
        let (mut cross, mut joint) = (Mat::zeros(self.support.rows, rows), Mat::zeros(rows, rows));
        self.fill_cross(&new, &mut cross);
        match self.derivative {
            None => covariance.fill(&new, &new, &mut joint),
            by => joint = Mat::from_fn(rows, rows, |i, j| covariance.between((&new, i, by), (&new, j, by))),
        }
        self.space.whiten(cross.as_mut());
        multiply_add(means, 1.0, cross.transpose(), self.targets.as_ref());
        multiply_add(joint.as_mut(), -1.0, cross.transpose(), cross.as_ref());
        Ok(semidefinite_root(joint.as_ref()) * self.posterior.variance_unit(self.posterior.values(set)).sqrt())
    }

    /// α = C⁻¹t and the diagonal of C⁻¹, for one set of values.
    pub fn held_out(&mut self, set: usize) -> Result<(Vec<f64>, Vec<f64>), Breakdown> {
        self.move_to(set)?;
        self.current_set = None;
        self.space.finish_solve(self.targets.as_mut());
        Ok((
            self.targets.col_as_slice(0).to_vec(),
            self.space.invert().diagonal().column_vector().iter().copied().collect(),
        ))
    }

    fn fill_cross(&self, new: &Points, cross: &mut Mat<f64>) {
        let (ExactSum { covariance, .. }, observed) = &self.selected;
        match self.derivative {
            None => covariance.fill(observed, new, cross),
            by => {
                *cross = Mat::from_fn(cross.nrows(), cross.ncols(), |i, j| {
                    covariance.between((observed, i, None), (new, j, by))
                })
            }
        }
    }

    fn move_to(&mut self, set: usize) -> Result<(), Breakdown> {
        if self.current_set.replace(set) == Some(set) {
            return Ok(());
        }
        let (values, width) = (self.posterior.values(set), self.targets.ncols());
        self.all.0.set(values);
        self.selected.0.set(values);
        let (ExactSum { covariance, .. }, points) = &self.all;
        match &self.support.observed {
            &Observed::Latent { first_weight } => {
                let nugget = nugget(covariance, points);
                self.space.factor(covariance, points, |_| nugget)?;
                self.targets.copy_from(self.posterior.weights().submatrix(
                    first_weight,
                    set * width,
                    self.support.rows,
                    width,
                ));
            }
            Observed::Responses { means, counts } => {
                let variance = self.posterior.design.sigma().map_or(1.0, |sigma| values[sigma].powi(2))
                    / self.posterior.variance_unit(values);
                self.space.factor(covariance, points, |row| {
                    self.posterior.design.noise_variance(self.support.inputs(), row, counts[row], variance)
                })?;
                self.targets.fill(0.0);
                self.targets.col_as_slice_mut(0).copy_from_slice(means);
                add_weighted(self.posterior, &self.others, set * width, -1.0, self.targets.as_mut());
            }
        }
        self.space.whiten(self.targets.as_mut());
        Ok(())
    }
}
