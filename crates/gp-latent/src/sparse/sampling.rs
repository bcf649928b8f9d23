//! Draws by perturbation, which need only solves.
//!
//! Add noise of covariance W to the likelihood's gradient in the rows, and noise of the prior's own covariance to the
//! prior's equations. The mode of that perturbed problem is then an exact draw from the posterior.

use gp_base::Random;
use gp_base::sparse::Care;

use super::inversion::Through;
use super::row_matrices::RowMatrices;
use super::workspace::{Scratch, SparseBackEnd};
use crate::back_end::BackEnd;
use crate::quadratic::Quadratic;

impl SparseBackEnd<'_> {
    /// The weights that are neither pinned nor flat, and so have noise of their own.
    pub fn noisy_weights(&self) -> Vec<usize> {
        let mut weights = self.priors.random_weights();
        weights.retain(|&j| self.priors.current.roles[j].is_normal());
        weights
    }

    /// Finds the roots R of the covariances of the prior's noise, unless they are at hand.
    pub(super) fn find_roots(&mut self) {
        if self.roots.is_empty() {
            let mut next = self.engine.independent;
            for block in &self.priors.correlated {
                block.append_roots((&self.prior_values, &mut next), &mut self.scratch.unit, &mut self.roots);
            }
        }
    }

    /// x ← Rx or Rᵀx. Independent weights are left as they are.
    fn multiply_by_roots(&mut self, is_transposed: bool, x: &mut [f64]) {
        self.find_roots();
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
        let mut drawn = self.place_prior_noise(weights);
        self.solve(likelihood, row_noise, &mut drawn, Care::Full);
        self.finish_draw(drawn, weights);
    }

    /// Writes a draw of the `weights` with its spread multiplied by `scale`. The dense weights come from their own
    /// factor, and only the nodes are perturbed, given those. That spares a solve and a pass over the dense columns.
    pub(super) fn draw_in_two_steps(
        &mut self,
        likelihood: &Quadratic,
        scale: f64,
        random: &mut Random,
        weights: &mut [f64],
    ) {
        let (engine, shape) = (self.engine, self.shape());
        weights.fill_with(|| scale * random.normal());
        let mut drawn = self.place_prior_noise(weights);
        let (nodes, dense) = drawn.split_at_mut(engine.nodes.count());
        self.dense.spread(dense);

        let Scratch { rows: row_noise, weighted: normals, nodes: projected, .. } = &mut self.scratch;
        normals.resize(shape.varying * shape.rows, 0.0);
        normals.fill_with(|| random.normal());
        row_noise.clear();
        row_noise.resize(shape.length(), 0.0);
        let rows = &likelihood.sparse.rows;
        let roots = likelihood.sparse.roots.get_or_init(|| RowMatrices::new(shape, &rows.curvature).roots());
        roots.multiply_add(row_noise, scale * self.precision.sqrt(), false, normals);
        engine.training.project_on_nodes(row_noise, projected);
        nodes.iter_mut().zip(&*projected).zip(&self.scales).for_each(|((x, noise), scale)| *x += scale * noise);
        self.factor.solve(nodes, Care::Full);
        self.follow_dense(dense, nodes);
        self.finish_draw(drawn, weights);
    }

    /// The right-hand side in standard coordinates that comes of each weight's standard normal `noise`, which is spoilt.
    fn place_prior_noise(&mut self, noise: &mut [f64]) -> Vec<f64> {
        self.multiply_by_roots(false, noise);
        let mut drawn = std::mem::take(&mut self.drawn);
        drawn.clear();
        drawn.resize(self.mode.len(), 0.0);
        self.for_each_noise(|j, place| drawn[place] = noise[j]);
        drawn
    }

    /// Adds the mode to a `departure` from it, and writes the `weights` there.
    pub(super) fn finish_draw(&mut self, mut departure: Vec<f64>, weights: &mut [f64]) {
        departure.iter_mut().zip(&self.mode).for_each(|(drawn, mode)| *drawn += mode);
        self.write_weights(&departure, weights);
        self.drawn = departure;
    }

    /// Solves for the adjoint of an objective that has this gradient `by_predictors`.
    pub(super) fn solve_adjoint(&mut self, likelihood: &Quadratic, by_predictors: &[f64]) {
        let mut adjoint = std::mem::take(&mut self.adjoint);
        adjoint.clear();
        adjoint.resize(self.mode.len(), 0.0);
        self.solve(likelihood, by_predictors, &mut adjoint, Care::Full);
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

    /// Just after that, writes the `gradient` by the parameters of the same function plus the log evidence of that
    /// likelihood. Returns the degrees of freedom.
    pub fn pull_back_draw(&mut self, prior_noise: &[f64], gradient: &mut [f64]) -> f64 {
        self.write_gradient(1.0, Through::Draw(prior_noise), gradient)
    }

    /// Standard normal noise times `scale` for each weight that has any.
    pub(super) fn prior_noise(&self, scale: f64, random: &mut Random) -> Vec<f64> {
        let roles = self.priors.current.roles.iter();
        roles.map(|role| if role.is_normal() { scale * random.normal() } else { 0.0 }).collect()
    }
}
