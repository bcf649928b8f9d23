//! Draws by perturbation, which need only solves.
//!
//! Add noise of covariance W to the likelihood's gradient in the rows, and noise of the prior's own covariance to the
//! prior's equations. The mode of that perturbed problem is then an exact draw from the posterior.

use super::inversion::Through;
use super::workspace::SparseBackEnd;
use crate::quadratic::Quadratic;

impl SparseBackEnd<'_> {
    /// The weights that are neither pinned nor flat, and so have noise of their own.
    pub fn noisy_weights(&self) -> Vec<usize> {
        let mut weights = self.priors.random_weights();
        weights.retain(|&j| self.priors.current.roles[j].is_normal());
        weights
    }

    /// x ← Rx or Rᵀx for the roots R of the covariances of the prior's noise. Independent weights are left as they are.
    fn multiply_by_roots(&mut self, is_transposed: bool, x: &mut [f64]) {
        if self.roots.is_empty() {
            let mut next = self.engine.independent;
            for block in &self.priors.correlated {
                block.append_roots((&self.prior_values, &mut next), &mut self.scratch.unit, &mut self.roots);
            }
        }
        let mut roots = &self.roots[..];
        self.priors.correlated.iter().for_each(|block| block.multiply_by_roots(&mut roots, is_transposed, x));
        self.multiply_by_neighboured_roots(is_transposed, x);
    }

    /// Calls `visit` with each weight and the place in standard coordinates where its noise enters.
    fn for_each_noise(&self, mut visit: impl FnMut(usize, usize)) {
        let nodes = &self.engine.nodes;
        // A correlated weight's multiplier is the equation of its innovation.
        let places =
            nodes.state.iter().zip(&nodes.multiplier).map(|(&state, &multiplier)| {
                (if multiplier == super::engine::NONE { state } else { multiplier }) as usize
            });
        places.enumerate().filter(|&(_, node)| node < nodes.count()).for_each(|(j, node)| visit(j, node));
        self.engine.dense_weights.iter().zip(nodes.count()..).for_each(|(&j, place)| visit(j, place));
    }

    /// Writes the `weights` of the draw that has this noise in the gradient of the rows, and this standard normal
    /// noise for each weight.
    pub fn perturb(&mut self, likelihood: &Quadratic, row_noise: &[f64], prior_noise: &[f64], weights: &mut [f64]) {
        weights.copy_from_slice(prior_noise);
        self.multiply_by_roots(false, weights);
        let mut drawn = std::mem::take(&mut self.drawn);
        drawn.clear();
        drawn.resize(self.mode.len(), 0.0);
        self.for_each_noise(|j, place| drawn[place] = weights[j]);
        self.solve(likelihood, row_noise, &mut drawn);
        drawn.iter_mut().zip(&self.mode).for_each(|(drawn, mode)| *drawn += mode);
        self.write_weights(&drawn, weights);
        self.drawn = drawn;
    }

    /// Solves for the adjoint of an objective that has this gradient `by_predictors`.
    pub(super) fn solve_adjoint(&mut self, likelihood: &Quadratic, by_predictors: &[f64]) {
        let mut adjoint = std::mem::take(&mut self.adjoint);
        adjoint.clear();
        adjoint.resize(self.mode.len(), 0.0);
        self.solve(likelihood, by_predictors, &mut adjoint);
        self.adjoint = adjoint;
    }

    /// Differentiates a function of the last draw by its noise. `by_predictors` holds that function's gradient, and is
    /// replaced by the gradient by the rows' noise.
    pub fn pull_back_noise(&mut self, likelihood: &Quadratic, by_predictors: &mut [f64], by_prior_noise: &mut [f64]) {
        self.solve_adjoint(likelihood, by_predictors);
        self.for_each_noise(|j, place| by_prior_noise[j] = self.adjoint[place]);
        self.multiply_by_roots(true, by_prior_noise);
        Self::unstandardise(&mut self.scratch, (&self.scales, &self.dense_prior), &self.adjoint, false);
        self.engine.training.multiply(&self.scratch.nodes, &self.scratch.dense, by_predictors);
    }

    /// Just after that, writes the `gradient` by the parameters of the same function plus the log evidence of the
    /// `likelihood`. Returns the degrees of freedom.
    pub fn pull_back_draw(&mut self, likelihood: &Quadratic, prior_noise: &[f64], gradient: &mut [f64]) -> f64 {
        self.write_gradient(likelihood, 1.0, Through::Draw(prior_noise), gradient)
    }

    /// Standard normal noise times `scale` for each weight that has any.
    pub(super) fn prior_noise(&self, scale: f64, random: &mut gp_base::Random) -> Vec<f64> {
        let roles = self.priors.current.roles.iter();
        roles.map(|role| if role.is_normal() { scale * random.normal() } else { 0.0 }).collect()
    }
}
