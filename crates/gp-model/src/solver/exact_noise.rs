//! The exact terms of a Gaussian model, as correlated noise C = K + σ²I = LLᵀ.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatRef};
use gp_exact::internal::{FunctionSpace, column, column_mut, multiply, multiply_add};
use gp_hsgp::internal::{Quadratic, WeightPosterior, WeightPrior};
use gp_kernels::internal::Points;

use crate::design::ExactSum;
use crate::{Breakdown, Error};

pub(super) struct ExactNoise<'a> {
    matrix: &'a Mat<f64>,
    sum: ExactSum,
    points: Points,
    pub space: FunctionSpace,
    /// L⁻¹Φ and L⁻¹ times the residuals, and the log likelihood that they make.
    pub whitened: Mat<f64>,
    pub alpha: Vec<f64>,
    pub likelihood: Quadratic,
    root: Mat<f64>,
    integrated: Mat<f64>,
    gradient: Vec<f64>,
}

impl<'a> ExactNoise<'a> {
    /// `matrix` is Φ, and `likelihood` brings the anchor of the weights.
    pub fn new(
        sum: ExactSum,
        inputs: MatRef<'_, f64>,
        matrix: &'a Mat<f64>,
        likelihood: Quadratic,
    ) -> Result<Self, Error> {
        let (rows, size) = matrix.shape();
        Ok(Self {
            matrix,
            points: sum.points(inputs)?,
            space: FunctionSpace::new(rows),
            whitened: Mat::zeros(rows, size),
            alpha: vec![0.0; rows],
            likelihood,
            root: Mat::zeros(size, size),
            integrated: Mat::zeros(rows, size),
            gradient: vec![0.0; sum.parameters.len()],
            sum,
        })
    }

    pub fn whiten(&mut self, values: &[f64], noise: impl Fn(usize) -> f64, residuals: &[f64]) -> Result<(), Breakdown> {
        self.sum.set(values);
        self.space.factor(&self.sum.covariance, &self.points, noise)?;
        self.whitened.copy_from(self.matrix);
        self.space.whiten(self.whitened.as_mut());
        self.alpha.copy_from_slice(residuals);
        self.space.whiten(column_mut(&mut self.alpha));
        multiply(self.likelihood.curvature.as_mut(), self.whitened.transpose(), self.whitened.as_ref());
        multiply(column_mut(&mut self.likelihood.slope), self.whitened.transpose(), column(&self.alpha));
        Ok(())
    }

    /// Makes `alpha` C⁻¹ times the residuals at weights that are `shift` from the anchor.
    pub fn finish_alpha(&mut self, shift: &[f64]) {
        multiply_add(column_mut(&mut self.alpha), -1.0, self.whitened.as_ref(), column(shift));
        self.space.finish_solve(column_mut(&mut self.alpha));
    }

    /// Adds the evidence's `slopes` by the exact terms' parameters, and returns twice its derivative by C.
    pub fn add_slopes(
        &mut self,
        posterior: &WeightPosterior,
        prior: &WeightPrior,
        precision: f64,
        slopes: &mut [f64],
    ) -> &Mat<f64> {
        let root = posterior.covariance_root(prior, &mut self.root);
        let mut integrated = self.integrated.as_mut().subcols_mut(0, root.ncols());
        multiply(integrated.rb_mut(), self.whitened.as_ref(), root.rb());
        self.space.finish_solve(integrated.rb_mut());
        let sensitivity = self.space.sensitivity(precision, &self.alpha, integrated.rb());
        self.sum.covariance.contract(&self.points, sensitivity, &mut self.gradient);
        self.sum.parameters.iter().zip(&self.gradient).for_each(|(&parameter, slope)| slopes[parameter] += 0.5 * slope);
        sensitivity
    }
}
