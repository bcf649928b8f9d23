//! The exact terms of a Gaussian model, as correlated noise C = K + σ²I = LLᵀ.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{ColRef, Mat};
use gp_exact::internal::{FunctionSpace, column, column_mut, multiply, multiply_add};
use gp_hsgp::internal::{Quadratic, WeightPosterior, WeightPrior};
use gp_kernels::internal::Points;

use crate::compiled::Compiled;
use crate::design::{ExactSum, Purpose};
use crate::{Breakdown, Error};

pub(super) struct ExactNoise<'a> {
    matrix: &'a Mat<f64>,
    pub sum: ExactSum,
    points: Points,
    /// The columns of Φ that the stable route whitens from their formula.
    polynomials: Vec<(usize, Vec<(usize, f64)>)>,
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
    pub fn new(sum: ExactSum, compiled: &Compiled, matrix: &'a Mat<f64>, likelihood: Quadratic) -> Result<Self, Error> {
        let (rows, size) = matrix.shape();
        Ok(Self {
            matrix,
            points: sum.points(compiled.training.inputs.as_ref())?,
            polynomials: compiled.design.polynomial_columns(),
            space: FunctionSpace::new(rows).for_draws(compiled.purpose == Purpose::Sample),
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
        if let Some(stable) = self.space.stable() {
            self.polynomials
                .iter()
                .for_each(|(j, factors)| self.whitened.col_mut(*j).copy_from(stable.whiten_monomial(factors)));
        }
        self.alpha.copy_from_slice(residuals);
        self.space.whiten(column_mut(&mut self.alpha));
        multiply(self.likelihood.curvature.as_mut(), self.whitened.transpose(), self.whitened.as_ref());
        multiply(column_mut(&mut self.likelihood.slope), self.whitened.transpose(), column(&self.alpha));
        Ok(())
    }

    /// The relative rounding error of the last [`Self::whiten`], to which smooth `residuals` add their own.
    pub fn rounding_error(&self, residuals: &[f64]) -> f64 {
        let (largest, norm) = (ColRef::from_slice(residuals).norm_max(), ColRef::from_slice(&self.alpha).norm_l2());
        let cancellation =
            self.space.stable().filter(|_| norm > 0.0).map(|stable| ((largest / norm).ln() - stable.log_least()).exp());
        self.space.error() + f64::EPSILON * cancellation.unwrap_or(0.0)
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
