//! Exact terms as correlated noise, C = K + σ²I = LLᵀ. The dense back end then works on L⁻¹Φ.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{ColRef, Mat};
use gp_base::Breakdown;
use gp_base::linalg::{column, column_mut, multiply, multiply_add};
use gp_base::threads::map;
use gp_exact::internal::{Factored, Whitener, Workload};
use gp_kernels::Covariance;

use super::gaussian_data::{ExactTerms, GaussianData};
use super::noise::{Fitted, Noise, Precision};
use super::skeleton::Skeleton;
use crate::back_end::{BackEnd, INFORMATION_STEP, Informed};
use crate::dense::DenseBackEnd;
use crate::quadratic::Quadratic;

pub(super) struct ExactNoise<'a> {
    data: &'a GaussianData,
    terms: &'a ExactTerms,
    /// Φ. If it has a skeleton, only that is whitened.
    columns: &'a Mat<f64>,
    skeleton: Option<&'a Skeleton>,
    back_end: DenseBackEnd<'a>,
    covariance: Covariance,
    variance: f64,
    whitener: Whitener,
    /// L⁻¹Φ and L⁻¹ times the residuals, and the log likelihood that they make.
    whitened: Mat<f64>,
    alpha: Vec<f64>,
    likelihood: Quadratic,
    rounding_error: f64,
    /// Whether `alpha` has been turned into C⁻¹ times the residuals at the mode.
    is_finished: bool,
    shift: Vec<f64>,
    integrated: Mat<f64>,
    by_covariance: Vec<f64>,
    by_noise: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> ExactNoise<'a> {
    pub fn new(
        data: &'a GaussianData,
        (terms, columns): &'a (ExactTerms, Mat<f64>),
        back_end: DenseBackEnd<'a>,
        workload: Workload,
    ) -> Self {
        let skeleton = data.skeleton.as_ref();
        let (rows, size) = skeleton.map_or(columns, |skeleton| &skeleton.columns).shape();
        Self {
            data,
            terms,
            columns,
            skeleton,
            back_end,
            covariance: terms.covariance.clone(),
            variance: 1.0,
            whitener: Whitener::new(&terms.covariance, &terms.points, workload),
            whitened: Mat::zeros(rows, size),
            alpha: vec![0.0; rows],
            likelihood: data.unit.clone(),
            rounding_error: 0.0,
            is_finished: false,
            shift: vec![0.0; columns.ncols()],
            integrated: Mat::zeros(rows, size),
            by_covariance: vec![0.0; terms.parameters.len()],
            by_noise: vec![0.0; rows],
            scratch: Vec::new(),
        }
    }

    fn whiten(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        self.covariance.set_parameters(self.terms.parameters.iter().map(|&parameter| values[parameter]));
        let noise = |row| self.data.rows.noise_variance(row, self.variance);
        self.whitener.factor(&self.covariance, &self.terms.points, noise)?;
        self.whitened.copy_from(self.skeleton.map_or(self.columns, |skeleton| &skeleton.columns));
        // The last column, which is that of log σ, is zero.
        self.whitener.whiten(self.whitened.subcols_mut(0, self.integrated.ncols() - 1));
        self.alpha.copy_from_slice(&self.data.residuals);
        self.whitener.whiten(column_mut(&mut self.alpha));
        self.rounding_error = self.whitener.error();
        if let Some(stable) = self.whitener.stable() {
            for (j, factors) in &self.terms.polynomials {
                let place = self.skeleton.map_or(*j, |skeleton| skeleton.place_of(*j));
                self.whitened.col_mut(place).copy_from(stable.whiten_monomial(factors));
            }
            // Smooth residuals are far smaller once whitened, and that cancellation adds its own error.
            let (largest, norm) =
                (ColRef::from_slice(&self.data.residuals).norm_max(), ColRef::from_slice(&self.alpha).norm_l2());
            if norm > 0.0 {
                self.rounding_error += f64::EPSILON * ((largest / norm).ln() - stable.log_least()).exp();
            }
        }
        match self.skeleton {
            Some(skeleton) => skeleton.set_least_squares(self.whitened.as_ref(), &self.alpha, &mut self.likelihood),
            None => self.likelihood.set_least_squares(self.whitened.as_ref(), &self.alpha),
        }
        Ok(())
    }

    /// Turns the whitened residuals at the anchor into C⁻¹ times those at the mode.
    fn finish_alpha(&mut self) {
        if std::mem::replace(&mut self.is_finished, true) {
            return;
        }
        self.back_end.mode(&mut self.shift);
        self.shift.iter_mut().zip(&self.likelihood.anchor).for_each(|(shift, anchor)| *shift -= anchor);
        let gathered = self.skeleton.map(|skeleton| skeleton.gather(column(&self.shift)));
        let shift = gathered.as_ref().map_or(column(&self.shift), Mat::as_ref);
        multiply_add(column_mut(&mut self.alpha), -1.0, self.whitened.as_ref(), shift);
        self.whitener.finish_solve(column_mut(&mut self.alpha));
    }

    /// Kα at the current parameters, and at these `values` with each of some exact terms' `parameters` moved.
    fn times_alpha(&self, values: &[f64], parameters: impl Iterator<Item = Informed>) -> Vec<Vec<f64>> {
        let Self { terms, alpha, .. } = self;
        let space = if let Factored::StateSpace(space) = self.whitener.factored() { Some(space) } else { None };
        let moved = parameters.map(|informed| {
            let (mut covariance, moved) = (self.covariance.clone(), informed.moved(values));
            covariance.set_parameters(terms.parameters.iter().map(|&parameter| moved[parameter]));
            covariance
        });
        map(std::iter::once(self.covariance.clone()).chain(moved), |covariance| match space {
            Some(space) => space.times_vector(&covariance, alpha),
            None => covariance.times_vector(&terms.points, alpha),
        })
    }

    /// ∂C α for each of some `parameters`, where C counts the weights' prior covariance too.
    fn changes(&mut self, values: &[f64], parameters: &[Informed]) -> Mat<f64> {
        let is_exact = |informed: &Informed| self.terms.parameters.contains(&informed.parameter);
        let mut products = self.times_alpha(values, parameters.iter().copied().filter(is_exact)).into_iter();
        let (rows, here) = (&self.data.rows, products.next().unwrap_or_default());
        let by_weights = self.columns.transpose() * ColRef::from_slice(&self.alpha);
        let mut priors = self.back_end.priors.clone();
        let mut changes = Mat::zeros(self.alpha.len(), parameters.len());
        for (k, informed @ &Informed { parameter, .. }) in parameters.iter().enumerate() {
            let change = changes.col_as_slice_mut(k);
            if let Some(there) = is_exact(informed).then(|| products.next()).flatten() {
                (0..change.len()).for_each(|row| change[row] = (there[row] - here[row]) / INFORMATION_STEP);
            } else if rows.sigma == Some(parameter) {
                (0..change.len())
                    .for_each(|row| change[row] = 2.0 * self.variance / rows.counts[row] * self.alpha[row]);
            } else {
                priors.set(&informed.moved(values));
                let variances = priors.current.variances().zip(self.back_end.prior().variances());
                let weights: Vec<f64> = variances
                    .zip(by_weights.iter())
                    .map(|((there, here), by)| (there - here) / INFORMATION_STEP * by)
                    .collect();
                multiply(column_mut(change), self.columns.as_ref(), column(&weights));
            }
        }
        changes
    }

    /// Writes the evidence's gradient by the covariance's parameters, and twice that by each row's noise variance.
    fn differentiate_covariance(&mut self, fit_weight: f64) {
        let root = self.back_end.covariance_root();
        let gathered = self.skeleton.map(|skeleton| skeleton.gather_root(root));
        let root = gathered.as_ref().map_or(root, Mat::as_ref);
        let rank = root.ncols();
        let mut integrated = self.integrated.as_mut().subcols_mut(0, rank);
        multiply(integrated.rb_mut(), self.whitened.as_ref(), root);
        let explained = self.whitener.stable().map_or(0.0, |_| integrated.squared_norm_l2());
        self.whitener.finish_solve(integrated.rb_mut());

        if let Some(stable) = self.whitener.stable() {
            // Scaling all of C has a known effect, and a lone sd accounts for whatever part of it the noise does not.
            let misfit = self.back_end.residual_squares(&self.likelihood);
            self.by_covariance.fill(0.0);
            self.by_covariance[0] = fit_weight * misfit + explained - self.alpha.len() as f64;
            for (row, inverse) in stable.inverse_diagonal().into_iter().enumerate() {
                let noise = self.data.rows.noise_variance(row, self.variance);
                let by_noise =
                    fit_weight * self.alpha[row].powi(2) + integrated.rb().row(row).squared_norm_l2() - inverse;
                // Without noise these terms can overflow, and are not needed.
                self.by_noise[row] = if noise > 0.0 { by_noise } else { 0.0 };
                self.by_covariance[0] -= noise * self.by_noise[row];
            }
        } else if let Factored::StateSpace(space) = self.whitener.factored() {
            self.by_covariance.fill(0.0);
            space.add_trace(&mut self.scratch, &mut self.by_covariance, &mut self.by_noise);
            self.by_noise.iter_mut().for_each(|entry| *entry = -*entry);
            space.add_quadratic(integrated.rb(), 1.0, &mut self.by_covariance);
            space.add_quadratic(column(&self.alpha), fit_weight, &mut self.by_covariance);
            let of_weights = (0..rank).map(|k| (self.integrated.col_as_slice(k), 1.0));
            for (alpha, weight) in of_weights.chain([(&self.alpha[..], fit_weight)]) {
                self.by_noise.iter_mut().zip(alpha).for_each(|(entry, alpha)| *entry += weight * alpha * alpha);
            }
        } else {
            let sensitivity = self.whitener.cholesky_mut().sensitivity(fit_weight, &self.alpha, integrated.rb());
            self.covariance.contract(&self.terms.points, sensitivity, &mut self.by_covariance);
            self.by_covariance.iter_mut().for_each(|gradient| *gradient *= 0.5);
            self.by_noise.iter_mut().enumerate().for_each(|(row, entry)| *entry = sensitivity[(row, row)]);
        }
    }

    /// A root of the covariance of the whitened columns' weights.
    fn root_with_profiled(&mut self) -> Mat<f64> {
        let root = self.back_end.posterior.root_with_profiled(&self.back_end.priors.current);
        self.skeleton.map(|skeleton| skeleton.gather(root.as_ref())).unwrap_or(root)
    }
}

impl Noise for ExactNoise<'_> {
    fn weights(&mut self) -> (&mut dyn BackEnd, &Quadratic) {
        (&mut self.back_end, &self.likelihood)
    }

    fn factor(&mut self, values: &[f64], variance: f64) -> Result<Fitted, Breakdown> {
        (self.variance, self.is_finished) = (variance, false);
        self.back_end.set_parameters(values)?;
        self.whiten(values)?;
        self.back_end.factor(&self.likelihood, 1.0)?;
        // The sum of misfit and penalty is least at the mode, so the solve's error is squared.
        let (rows, misfit) = (&self.data.rows, self.back_end.residual_squares(&self.likelihood));
        Ok(Fitted::of_merged_rows(rows, variance, self.whitener.log_determinant(), misfit))
    }

    fn pull_back(&mut self, _: Fitted, fit_weight: f64, gradient: &mut [f64]) -> f64 {
        self.back_end.pull_back(&self.likelihood, fit_weight, None, gradient);
        self.finish_alpha();
        self.differentiate_covariance(fit_weight);
        self.terms.parameters.iter().zip(&self.by_covariance).for_each(|(&parameter, by)| gradient[parameter] += by);
        let rows = &self.data.rows;
        let between: f64 = self.by_noise.iter().zip(&rows.counts).map(|(by_noise, count)| by_noise / count).sum();
        self.variance * between + rows.gradient_within(self.variance)
    }

    /// On the stable route, the sum that gives a gradient from C⁻¹ would cancel, but for those of σ and of a lone sd.
    fn inaccurate_gradients(&self) -> Vec<usize> {
        if self.whitener.stable().is_none() {
            return Vec::new();
        }
        let lone_sd = (self.covariance.summands().count() == 1).then(|| self.terms.parameters[0]);
        self.terms.free.iter().copied().filter(|&own| ![lone_sd, self.data.rows.sigma].contains(&Some(own))).collect()
    }

    fn average_information(&mut self, values: &[f64], parameters: &[Informed]) -> Option<Mat<f64>> {
        self.whitener.stable().is_none().then(|| {
            self.finish_alpha();
            let root = self.root_with_profiled();
            let mut changes = self.changes(values, parameters);
            self.whitener.whiten(changes.as_mut());
            let explained = root.transpose() * (self.whitened.transpose() * &changes);
            0.5 * (changes.transpose() * &changes - explained.transpose() * &explained)
        })
    }

    fn alpha(&mut self) -> Vec<f64> {
        self.finish_alpha();
        self.alpha.clone()
    }

    fn precision(&mut self) -> Precision<'_> {
        let root = self.root_with_profiled();
        let mut explained = &self.whitened * root;
        self.whitener.finish_solve(explained.as_mut());
        // With no noise at the flat limit, a fold's block of the precision is singular to rounding.
        let is_noiseless = (0..self.alpha.len()).any(|row| self.data.rows.noise_variance(row, self.variance) == 0.0);
        let is_singular = is_noiseless && self.whitener.stable().is_some();
        let (diagonal, inverse) = self.whitener.invert();
        Precision { diagonal, inverse, explained, has_blocks: inverse.is_some() && !is_singular }
    }

    fn inverse_trace(&mut self) -> Option<f64> {
        Some(self.whitener.invert().0.iter().sum())
    }

    fn rounding_error(&self) -> f64 {
        self.rounding_error
    }
}
