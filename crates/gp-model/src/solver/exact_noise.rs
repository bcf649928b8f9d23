//! The exact terms of a Gaussian model, as correlated noise C = K + σ²I = LLᵀ.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{ColRef, Mat};
use gp_base::linalg::{column, column_mut, multiply, multiply_add};
use gp_base::{Breakdown, Error};
use gp_exact::internal::{Factored, Whitener, Workload};
use gp_hsgp::internal::{Quadratic, WeightPosterior, WeightPrior};
use gp_kernels::internal::Points;

use crate::compiled::Compiled;
use crate::design::ExactSum;

pub(super) struct ExactNoise<'a> {
    matrix: &'a Mat<f64>,
    pub sum: ExactSum,
    points: Points,
    /// The columns of Φ that the stable route whitens from their formula.
    polynomials: Vec<(usize, Vec<(usize, f64)>)>,
    pub space: Whitener,
    /// L⁻¹Φ and L⁻¹ times the residuals, and the log likelihood that they make.
    pub whitened: Mat<f64>,
    pub alpha: Vec<f64>,
    pub likelihood: Quadratic,
    root: Mat<f64>,
    integrated: Mat<f64>,
    gradient: Vec<f64>,
    diagonal: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> ExactNoise<'a> {
    /// `matrix` is Φ, and `likelihood` brings the anchor of the weights.
    pub fn new(
        sum: ExactSum,
        compiled: &Compiled,
        matrix: &'a Mat<f64>,
        likelihood: Quadratic,
        workload: Workload,
    ) -> Result<Self, Error> {
        let ((rows, size), points) = (matrix.shape(), sum.points(compiled.training.inputs.as_ref())?);
        Ok(Self {
            matrix,
            polynomials: compiled.design.polynomial_columns(),
            space: Whitener::new(&sum.covariance, &points, workload),
            points,
            diagonal: vec![0.0; rows],
            scratch: Vec::new(),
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
        // The last column, which is that of log σ, is zero.
        self.space.whiten(self.whitened.subcols_mut(0, self.matrix.ncols() - 1));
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

    /// The average information of the logarithms of some `parameters`: (∂C α)ᵀ P (∂C α)/2, where P is the precision
    /// once the weights of this `root` are fitted. `by_sigma` gives ∂C in each row, for a parameter that no term has.
    ///
    /// It is the mean of the observed and the expected information, and costs O(n²) where each of them costs O(n³).
    pub fn information(
        &self,
        values: &[f64],
        parameters: &[usize],
        by_sigma: impl Fn(usize) -> f64,
        root: &Mat<f64>,
    ) -> Mat<f64> {
        const STEP: f64 = 1e-5;
        let (mut sum, mut moved, mut changes) =
            (self.sum.clone(), values.to_vec(), Mat::zeros(self.alpha.len(), parameters.len()));
        let here = sum.covariance.times_vector(&self.points, &self.alpha);
        for (k, &parameter) in parameters.iter().enumerate() {
            let change = changes.col_as_slice_mut(k).iter_mut().enumerate();
            if sum.parameters.contains(&parameter) {
                moved[parameter] *= STEP.exp();
                sum.set(&moved);
                moved[parameter] = values[parameter];
                let there = sum.covariance.times_vector(&self.points, &self.alpha);
                change.for_each(|(row, change)| *change = (there[row] - here[row]) / STEP);
            } else {
                change.for_each(|(row, change)| *change = by_sigma(row) * self.alpha[row]);
            }
        }
        self.space.whiten(changes.as_mut());
        let explained = root.transpose() * (self.whitened.transpose() * &changes);
        0.5 * (changes.transpose() * &changes - explained.transpose() * &explained)
    }

    /// Adds the evidence's `slopes` by the exact terms' parameters, and returns twice its derivative by each row's
    /// noise.
    pub fn add_slopes(
        &mut self,
        posterior: &WeightPosterior,
        prior: &WeightPrior,
        precision: f64,
        slopes: &mut [f64],
    ) -> &[f64] {
        let root = posterior.covariance_root(prior, &mut self.root);
        let rank = root.ncols();
        let mut integrated = self.integrated.as_mut().subcols_mut(0, rank);
        multiply(integrated.rb_mut(), self.whitened.as_ref(), root.rb());
        self.space.finish_solve(integrated.rb_mut());
        if let Factored::StateSpace(space) = self.space.factored() {
            self.gradient.fill(0.0);
            space.add_trace(&mut self.scratch, &mut self.gradient, &mut self.diagonal);
            self.diagonal.iter_mut().for_each(|entry| *entry = -*entry);
            for (alpha, weight) in
                (0..rank).map(|k| (self.integrated.col_as_slice(k), 1.0)).chain([(&self.alpha[..], precision)])
            {
                space.add_quadratic(alpha, weight, &mut self.gradient);
                self.diagonal.iter_mut().zip(alpha).for_each(|(entry, alpha)| *entry += weight * alpha * alpha);
            }
        } else {
            let sensitivity = self.space.cholesky_mut().sensitivity(precision, &self.alpha, integrated.rb());
            self.sum.covariance.contract(&self.points, sensitivity, &mut self.gradient);
            self.gradient.iter_mut().for_each(|slope| *slope *= 0.5);
            self.diagonal.iter_mut().enumerate().for_each(|(row, entry)| *entry = sensitivity[(row, row)]);
        }
        self.sum.parameters.iter().zip(&self.gradient).for_each(|(&parameter, slope)| slopes[parameter] += slope);
        &self.diagonal
    }
}
