//! The weights as their mode plus a root of their covariance times z, for a model whose factor is one of the posterior
//! precision itself, as it has no multipliers, or has only those of a [last matrix](super::last_matrix).
//!
//! The dense weights come from their own factor. Given those, the nodes depart from their mode by L⁻ᵀD^(-1/2)z. That
//! takes half a solve, and no noise for the rows. The vectors z are in the order of standard coordinates.

use super::engine::SparseEngine;
use super::workspace::SparseBackEnd;

impl SparseEngine {
    /// Whether its weights can be drawn in this way.
    pub(crate) fn draws_from_factor(&self) -> bool {
        self.can_whiten() || self.last_matrix().is_some()
    }

    /// Whether there is then just one z for each weight.
    pub(crate) fn can_whiten(&self) -> bool {
        self.priors.correlated.is_empty()
    }
}

impl SparseBackEnd<'_> {
    /// Writes the `weights` at `z`.
    pub fn transform(&mut self, z: impl Iterator<Item = f64>, weights: &mut [f64]) {
        if self.pivot_roots.is_empty() {
            let states = self.pivots.len() - self.engine.last_matrix().unwrap_or(0);
            self.pivot_roots.extend(self.pivots[..states].iter().map(|pivot| pivot.sqrt()));
            self.prepare_last_matrix();
        }
        let mut departure = std::mem::take(&mut self.drawn);
        departure.clear();
        departure.extend(z.take(self.mode.len()));
        let (nodes, dense) = departure.split_at_mut(self.pivots.len());
        nodes.iter_mut().zip(&self.pivot_roots).for_each(|(node, root)| *node /= root);
        self.solve_last_rows(nodes);
        self.factor.solve_backward(nodes);
        self.dense.spread(dense);
        self.follow_dense(dense, nodes);
        self.finish_draw(departure, weights);
    }

    /// At the last [`Self::transform`]: writes the gradient `by_z` of a function that has this gradient `by_predictors`.
    pub fn pull_back_transform(&mut self, by_predictors: &[f64], by_z: &mut [f64]) {
        self.project_standard(by_predictors, by_z);
        self.pull_back_departure(by_z, false);
    }

    /// The same with the log prior added to that function, if there are no multipliers. Returns that log prior, without
    /// its determinant.
    pub fn gradient_by_noise(&mut self, by_predictors: &[f64], by_z: &mut [f64]) -> f64 {
        let (engine, count) = (self.engine, self.pivots.len());
        self.project_standard(by_predictors, by_z);
        let mut squares = self.subtract_neighboured_precision(&self.drawn, &mut by_z[..count]);
        for node in engine.entries[..engine.independent].iter().map(|&[node, _]| node as usize) {
            by_z[node] -= self.drawn[node];
            squares += self.drawn[node].powi(2);
        }
        self.pull_back_departure(by_z, true);
        let dense = self.drawn[count..].iter().zip(&self.dense_prior.roles).filter(|(_, role)| role.is_normal());
        -0.5 * dense.fold(squares, |squares, (u, _)| squares + u * u)
    }

    /// Writes the `gradient` by the nodes in standard coordinates, and then by the dense weights in their own units.
    fn project_standard(&mut self, by_predictors: &[f64], gradient: &mut [f64]) {
        let (nodes, dense) = gradient.split_at_mut(self.pivots.len());
        self.engine.training.project(by_predictors, &mut self.scratch.sums, nodes, dense);
        nodes.iter_mut().zip(&self.scales).for_each(|(node, scale)| *node *= scale);
    }

    /// Turns such a `gradient` into that by z, perhaps `with_dense_prior` added.
    fn pull_back_departure(&mut self, gradient: &mut [f64], with_dense_prior: bool) {
        let (nodes, dense) = gradient.split_at_mut(self.pivots.len());
        self.dependence.subtract_projection(nodes, dense);
        for (k, (entry, &u)) in dense.iter_mut().zip(&self.drawn[nodes.len()..]).enumerate() {
            let pull = if with_dense_prior && self.dense_prior.roles[k].is_normal() { u } else { 0.0 };
            *entry = self.dense_prior.scale[k] * *entry - pull;
        }
        self.dense.pull_back_spread(dense);
        self.factor.solve_forward(nodes);
        self.pull_back_last_rows(nodes);
        nodes.iter_mut().zip(&self.pivot_roots).for_each(|(node, root)| *node *= root);
    }
}
