//! The joint density on the sparse back end, which needs no derivative of its factor.
//!
//! Let ℓ be the true log likelihood, ℓ̃ the frozen one, and Z̃ the evidence under ℓ̃. The coordinates z are the noise
//! that makes a perturbed mode w(z) an exact draw under ℓ̃: one number for each row, and one for each weight. Weighting
//! those draws by exp(ℓ - ℓ̃) gives the true posterior, so the density is log Z̃ + ℓ(w) - ℓ̃(w) - ‖z‖²/2.

use gp_base::Breakdown;
use gp_base::linalg::squared_norm;

use super::evidence::Response;
use super::joint::{Expansion, JointSolver};
use crate::back_end::BackEnd;
use crate::block::Role;
use crate::sparse::{RowMatrices, SparseBackEnd};

pub(super) struct PerturbedSolver<'a> {
    back_end: SparseBackEnd<'a>,
    response: Response<'a>,
    frozen: FrozenRows<'a>,
    /// The weights that have a coordinate.
    noisy: Vec<usize>,
    prior_noise: Vec<f64>,
    by_prior_noise: Vec<f64>,
    weights: Vec<f64>,
    row_noise: Vec<f64>,
    eta: Vec<f64>,
    by_eta: Vec<f64>,
}

/// ℓ̃ in the predictors.
struct FrozenRows<'a> {
    expansion: &'a Expansion,
    anchor: Vec<f64>,
    curvature: RowMatrices,
    roots: RowMatrices,
    /// Its gradient at the last predictors.
    gradient: Vec<f64>,
}

impl FrozenRows<'_> {
    /// ℓ̃ at the predictors `eta`, which become their distance from the anchor.
    fn evaluate(&mut self, precision: f64, eta: &mut [f64]) -> f64 {
        let at_anchor = &self.expansion.likelihood.sparse.rows.gradient;
        eta.iter_mut().zip(&self.anchor).for_each(|(eta, anchor)| *eta -= anchor);
        self.gradient.iter_mut().zip(at_anchor).for_each(|(gradient, at_anchor)| *gradient = precision * at_anchor);
        self.curvature.multiply_add(&mut self.gradient, -precision, false, eta);
        let both = self.gradient.iter().zip(at_anchor).map(|(here, at_anchor)| here + precision * at_anchor);
        0.5 * both.zip(&*eta).map(|(both, shift)| both * shift).sum::<f64>()
    }
}

impl<'a> PerturbedSolver<'a> {
    pub fn new(mut back_end: SparseBackEnd<'a>, response: Response<'a>, expansion: &'a Expansion) -> Self {
        let [mut anchor, gradient, row_noise, eta, by_eta] = [(); 5].map(|()| vec![0.0; back_end.shape().length()]);
        let [prior_noise, by_prior_noise, weights] = [(); 3].map(|()| vec![0.0; back_end.prior().size()]);
        back_end.multiply(&expansion.likelihood.anchor, &mut anchor);
        let curvature = RowMatrices::new(back_end.shape(), &expansion.likelihood.sparse.rows.curvature);
        let frozen = FrozenRows { expansion, anchor, roots: curvature.roots(), curvature, gradient };
        Self {
            noisy: back_end.noisy_weights(),
            back_end,
            response,
            frozen,
            prior_noise,
            by_prior_noise,
            weights,
            row_noise,
            eta,
            by_eta,
        }
    }

    /// Finds the weights, and returns what scales the frozen likelihood.
    fn transform(&mut self, values: &[f64], z: &[f64]) -> Result<f64, Breakdown> {
        let (of_weights, of_rows) = z.split_at(self.noisy.len());
        let (likelihood, precision) = (&self.frozen.expansion.likelihood, self.frozen.expansion.precision(values));
        self.back_end.set_parameters(values)?;
        self.back_end.factor(likelihood, precision)?;
        self.noisy.iter().zip(of_weights).for_each(|(&j, &z)| self.prior_noise[j] = z);
        self.row_noise.fill(0.0);
        self.frozen.roots.multiply_add(&mut self.row_noise, precision.sqrt(), false, of_rows);
        self.back_end.perturb(likelihood, &self.row_noise, &self.prior_noise, &mut self.weights);
        Ok(precision)
    }

    /// ℓ̃ at the mode.
    fn frozen_at_mode(&mut self, precision: f64) -> f64 {
        let mode = &mut self.by_prior_noise;
        self.back_end.mode(mode);
        self.back_end.multiply(mode, &mut self.eta);
        self.frozen.evaluate(precision, &mut self.eta)
    }
}

impl JointSolver for PerturbedSolver<'_> {
    fn dimension(&self) -> usize {
        let shape = self.back_end.shape();
        self.noisy.len() + shape.varying * shape.rows
    }

    fn weights(&mut self, values: &[f64], z: &[f64]) -> Result<&[f64], Breakdown> {
        self.transform(values, z)?;
        Ok(&self.weights)
    }

    fn log_density(
        &mut self,
        values: &[f64],
        z: &[f64],
        gradient: &mut [f64],
        by_z: &mut [f64],
    ) -> Result<f64, Breakdown> {
        let precision = self.transform(values, z)?;
        let at_mode = self.frozen_at_mode(precision);
        let mode = self.back_end.standard_mode();
        let log_evidence =
            at_mode - 0.5 * (self.back_end.prior_product(mode, mode, Role::Normal) + self.back_end.log_determinant());

        self.back_end.multiply(&self.weights, &mut self.eta);
        let log_likelihood =
            self.response.family.log_likelihood(self.response.observations, &self.eta, &mut self.by_eta);
        let at_draw = self.frozen.evaluate(precision, &mut self.eta);
        self.by_eta.iter_mut().zip(&self.frozen.gradient).for_each(|(by_eta, frozen)| *by_eta -= frozen);
        let likelihood = &self.frozen.expansion.likelihood;
        let degrees_of_freedom = self.back_end.pull_back_draw(
            likelihood,
            &self.prior_noise,
            &mut self.by_eta,
            &mut self.by_prior_noise,
            gradient,
        );

        // The precision scales the frozen gradient in the rows, and its root scales their noise.
        let by_row_noise = &self.by_eta;
        let changes = self.frozen.gradient.iter().zip(&self.row_noise).map(|(frozen, noise)| frozen + 0.5 * noise);
        let through_draw: f64 = changes.zip(by_row_noise).map(|(change, by)| change * by).sum();
        self.frozen.expansion.pull_back(at_mode - at_draw - 0.5 * degrees_of_freedom + through_draw, gradient);

        by_z.iter_mut().zip(z).for_each(|(by_z, z)| *by_z = -z);
        let (of_weights, of_rows) = by_z.split_at_mut(self.noisy.len());
        of_weights.iter_mut().zip(&self.noisy).for_each(|(by_z, &j)| *by_z += self.by_prior_noise[j]);
        self.frozen.roots.multiply_add(of_rows, precision.sqrt(), true, by_row_noise);
        Ok(log_evidence + log_likelihood + self.response.log_constant - at_draw - 0.5 * squared_norm(z))
    }
}
