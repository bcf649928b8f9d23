//! The joint density on the sparse back end, which needs no derivative of its factor.
//!
//! Let ℓ be the true log likelihood, ℓ̃ the frozen one, and Z̃ the evidence under ℓ̃. The coordinates z are the noise
//! that makes a perturbed mode w(z) an exact draw under ℓ̃: one number for each row, and one for each weight. Weighting
//! those draws by exp(ℓ - ℓ̃) gives the true posterior, so the density is log Z̃ + ℓ(w) - ℓ̃(w) - ‖z‖²/2.

use gp_base::Breakdown;
use gp_base::linalg::squared_norm;

use super::evidence::Response;
use super::joint::{ConditionalSolver, Expansion, JointSolver};
use crate::back_end::BackEnd;
use crate::block::Role;
use crate::sparse::{RowMatrices, SparseBackEnd};

pub(super) struct PerturbedSolver<'a> {
    back_end: SparseBackEnd<'a>,
    response: Response<'a>,
    frozen: FrozenRows<'a>,
    /// At the last factorisation: what scales the frozen likelihood, log Z̃, and ℓ̃ at the mode and at the last draw.
    precision: f64,
    log_evidence: f64,
    at_mode: f64,
    at_draw: f64,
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
            precision: 1.0,
            log_evidence: 0.0,
            at_mode: 0.0,
            at_draw: 0.0,
            prior_noise,
            by_prior_noise,
            weights,
            row_noise,
            eta,
            by_eta,
        }
    }

    /// Finds the weights.
    fn transform(&mut self, z: &[f64]) {
        let (of_weights, of_rows) = z.split_at(self.noisy.len());
        self.noisy.iter().zip(of_weights).for_each(|(&j, &z)| self.prior_noise[j] = z);
        self.row_noise.fill(0.0);
        self.frozen.roots.multiply_add(&mut self.row_noise, self.precision.sqrt(), false, of_rows);
        self.back_end.perturb(&self.frozen.expansion.likelihood, &self.row_noise, &self.prior_noise, &mut self.weights);
    }

    /// log Z̃ + ℓ - ℓ̃ at the weights. It leaves behind the gradient of that by the predictors.
    fn log_weight(&mut self) -> f64 {
        self.back_end.multiply(&self.weights, &mut self.eta);
        let log_likelihood = self.response.log_likelihood(&self.eta, &mut self.by_eta);
        self.at_draw = self.frozen.evaluate(self.precision, &mut self.eta);
        self.by_eta.iter_mut().zip(&self.frozen.gradient).for_each(|(by_eta, frozen)| *by_eta -= frozen);
        self.log_evidence + log_likelihood - self.at_draw
    }
}

/// The same density where the back end can draw from its factor. Then z has one number for each node and each dense
/// weight, and there is no gradient by the parameters.
pub(super) struct FromFactor<'a>(pub PerturbedSolver<'a>);

impl ConditionalSolver for FromFactor<'_> {
    fn dimension(&self) -> usize {
        self.0.back_end.standard_mode().len()
    }

    fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        self.0.factor(values)
    }

    fn place(&mut self, z: &[f64]) {
        self.0.back_end.transform(z.iter().copied(), &mut self.0.weights);
    }

    fn weights(&self) -> &[f64] {
        &self.0.weights
    }

    fn conditional_density(&mut self, z: &[f64], by_z: &mut [f64]) -> f64 {
        self.place(z);
        let log_weight = self.0.log_weight();
        self.0.back_end.pull_back_transform(&self.0.by_eta, by_z);
        by_z.iter_mut().zip(z).for_each(|(by_z, z)| *by_z -= z);
        log_weight - 0.5 * squared_norm(z)
    }
}

impl ConditionalSolver for PerturbedSolver<'_> {
    fn dimension(&self) -> usize {
        let shape = self.back_end.shape();
        self.noisy.len() + shape.varying * shape.rows
    }

    fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        self.precision = self.frozen.expansion.precision(values);
        self.back_end.set_parameters(values)?;
        self.back_end.factor(&self.frozen.expansion.likelihood, self.precision)?;
        self.back_end.mode(&mut self.weights);
        self.back_end.multiply(&self.weights, &mut self.eta);
        self.at_mode = self.frozen.evaluate(self.precision, &mut self.eta);
        let mode = self.back_end.standard_mode();
        let penalty = self.back_end.prior_product(mode, mode, Role::Normal);
        self.log_evidence = self.at_mode - 0.5 * (penalty + self.back_end.log_determinant());
        Ok(())
    }

    fn place(&mut self, z: &[f64]) {
        self.transform(z);
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }

    fn conditional_density(&mut self, z: &[f64], by_z: &mut [f64]) -> f64 {
        self.transform(z);
        let log_weight = self.log_weight();
        self.back_end.pull_back_noise(&self.frozen.expansion.likelihood, &mut self.by_eta, &mut self.by_prior_noise);

        by_z.iter_mut().zip(z).for_each(|(by_z, z)| *by_z = -z);
        let (of_weights, of_rows) = by_z.split_at_mut(self.noisy.len());
        of_weights.iter_mut().zip(&self.noisy).for_each(|(by_z, &j)| *by_z += self.by_prior_noise[j]);
        self.frozen.roots.multiply_add(of_rows, self.precision.sqrt(), true, &self.by_eta);
        log_weight - 0.5 * squared_norm(z)
    }
}

impl JointSolver for PerturbedSolver<'_> {
    fn log_density(
        &mut self,
        values: &[f64],
        z: &[f64],
        gradient: &mut [f64],
        by_z: &mut [f64],
    ) -> Result<f64, Breakdown> {
        self.factor(values)?;
        let (log_density, expansion) = (self.conditional_density(z, by_z), self.frozen.expansion);
        let degrees_of_freedom = self.back_end.pull_back_draw(&self.prior_noise, gradient);

        // The precision scales the frozen gradient in the rows, and its root scales their noise.
        let by_row_noise = &self.by_eta;
        let changes = self.frozen.gradient.iter().zip(&self.row_noise).map(|(frozen, noise)| frozen + 0.5 * noise);
        let through_draw: f64 = changes.zip(by_row_noise).map(|(change, by)| change * by).sum();
        expansion.pull_back(self.at_mode - self.at_draw - 0.5 * degrees_of_freedom + through_draw, gradient);
        Ok(log_density)
    }
}
