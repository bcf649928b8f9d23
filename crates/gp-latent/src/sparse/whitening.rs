//! The weights as their mode plus a root of their covariance times z, for a model whose factor is one of the posterior
//! precision itself, as it has no multipliers.
//!
//! The dense weights come from their own factor. Given those, the nodes depart from their mode by L⁻ᵀD^(-1/2)z. That
//! takes half a solve, and no noise for the rows. The vectors z are in the order of standard coordinates.

use super::engine::SparseEngine;
use super::workspace::SparseBackEnd;

impl SparseEngine {
    /// Whether its weights can be whitened in this way.
    pub(crate) fn can_whiten(&self) -> bool {
        self.priors.correlated.is_empty()
    }
}

impl SparseBackEnd<'_> {
    /// Writes the `weights` at `z`.
    pub fn transform(&mut self, z: impl Iterator<Item = f64>, weights: &mut [f64]) {
        if self.pivot_roots.is_empty() {
            self.pivot_roots.extend(self.pivots.iter().map(|pivot| pivot.sqrt()));
        }
        let mut departure = std::mem::take(&mut self.drawn);
        departure.clear();
        departure.extend(z.take(self.mode.len()));
        let (nodes, dense) = departure.split_at_mut(self.pivots.len());
        nodes.iter_mut().zip(&self.pivot_roots).for_each(|(node, root)| *node /= root);
        self.factor.solve_backward(nodes);
        self.dense.spread(dense);
        self.follow_dense(dense, nodes);
        self.finish_draw(departure, weights);
    }

    /// At the last [`Self::transform`]: writes the gradient `by_z` of the log prior plus a function that has this
    /// gradient `by_predictors`. Returns that log prior, without its determinant.
    pub fn gradient_by_noise(&mut self, by_predictors: &[f64], by_z: &mut [f64]) -> f64 {
        let (engine, count) = (self.engine, self.pivots.len());
        let (nodes, dense) = by_z.split_at_mut(count);
        engine.training.project(by_predictors, nodes, dense);
        nodes.iter_mut().zip(&self.scales).for_each(|(node, scale)| *node *= scale);
        let mut squares = self.subtract_neighboured_precision(&self.drawn, nodes);
        for node in engine.entries[..engine.independent].iter().map(|&[node, _]| node as usize) {
            nodes[node] -= self.drawn[node];
            squares += self.drawn[node].powi(2);
        }
        self.dependence.subtract_projection(nodes, dense);
        for (k, (entry, &u)) in dense.iter_mut().zip(&self.drawn[count..]).enumerate() {
            let pull = if self.dense_prior.roles[k].is_normal() { u } else { 0.0 };
            *entry = self.dense_prior.scale[k] * *entry - pull;
            squares += pull * u;
        }
        self.dense.pull_back_spread(dense);
        self.factor.solve_forward(nodes);
        nodes.iter_mut().zip(&self.pivot_roots).for_each(|(node, root)| *node *= root);
        -0.5 * squares
    }
}
