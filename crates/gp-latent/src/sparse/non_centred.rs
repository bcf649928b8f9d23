//! Weights as a function of standard normal coordinates z, with no sparse factorisation.
//!
//! Where the rows say little about each local weight, its posterior is close to its prior and far from any Laplace
//! approximation. A correlated block is then best built from its innovations. An independent weight of scale s and
//! curvature h is s z/√(1 + s²h), which suits it whether the data are weak or strong. The innovations of a kernel matrix
//! are scaled in the same way. The few dense weights are whitened.

use gp_base::linalg::Singular;

use super::engine::SparseEngine;
use super::innovations::Innovations;
use super::row_columns::RowColumns;
use crate::block::Shape;
use crate::dense::{PriorGradient, WeightPosterior};
use crate::prior::{BlockPriors, WeightPrior};
use crate::quadratic::Quadratic;

/// Only this share of the curvature at the mode counts as h. An sd moves most freely at a half if the rows are normal,
/// and a skewed likelihood is flatter where a large sd takes the weights. With one or two binary rows in a group, the
/// whole curvature made an effective draw take over ten times as long.
const CURVATURE_SHARE: f64 = 0.2;

pub(crate) struct NonCentred<'a> {
    engine: &'a SparseEngine,
    pub priors: BlockPriors,
    innovations: Vec<Innovations>,
    /// The independent local weights, and the h of every local one.
    independent: Vec<usize>,
    curvatures: Vec<f64>,
    /// For each of those and each innovation: the share of its prior variance that the data leave, and its value in
    /// prior sds.
    shares: Vec<f64>,
    standard: Vec<f64>,
    columns: RowColumns,
    precision: f64,
    dense_prior: WeightPrior,
    dense_likelihood: Quadratic,
    dense: WeightPosterior,
    by_dense_prior: PriorGradient,
    /// The local weights over their scales, and a gradient by those.
    unscaled: Vec<f64>,
    by_unscaled: Vec<f64>,
    by_log_scale: Vec<f64>,
    /// For the dense weights: z, the weights or the gradient by them, and the gradient by z.
    on_dense: [Vec<f64>; 3],
}

impl SparseEngine {
    /// Nearest neighbours have no such coordinates, as each gradient would have to factor all their blocks.
    pub(crate) fn has_non_centred(&self) -> bool {
        self.priors.neighboured.is_empty()
    }

    /// For a `likelihood` that has been expanded at a typical value of the weights.
    pub(crate) fn non_centred(&self, likelihood: &Quadratic) -> NonCentred<'_> {
        let (all, size, weight_of) =
            (&self.priors.current, self.dense_weights.len(), |node: u32| self.nodes.weight[node as usize] as usize);
        let mut curvatures = vec![0.0; all.size()];
        for (&[i, j], value) in self.entries[self.likelihood.clone()].iter().zip(&likelihood.sparse.entries) {
            curvatures[weight_of(i)] += if i == j { CURVATURE_SHARE * value.max(0.0) } else { 0.0 };
        }
        let independent = self.entries[..self.independent].iter().map(|&[node, _]| weight_of(node));
        let of_dense = |values: &[f64]| self.dense_weights.iter().map(|&j| values[j]).collect();
        let (anchor, gradient) = (of_dense(&likelihood.anchor), of_dense(&likelihood.gradient));
        let roles = self.dense_weights.iter().map(|&j| all.roles[j]).collect();
        let [standard, unscaled, by_unscaled, by_log_scale] = [(); 4].map(|()| vec![0.0; all.size()]);
        NonCentred {
            engine: self,
            priors: self.priors.clone(),
            innovations: self.priors.correlated.iter().map(Innovations::new).collect(),
            independent: independent.collect(),
            curvatures,
            shares: vec![1.0; all.size()],
            standard,
            columns: self.training.over_weights(&self.nodes.weight),
            precision: 1.0,
            dense_prior: WeightPrior { roles, ..WeightPrior::standard(size) },
            dense_likelihood: Quadratic {
                anchor,
                gradient,
                curvature: likelihood.curvature.clone(),
                ..Quadratic::zeros(size)
            },
            dense: WeightPosterior::new(size, 0),
            by_dense_prior: PriorGradient::new(size, 0),
            unscaled,
            by_unscaled,
            by_log_scale,
            on_dense: [(); 3].map(|()| vec![0.0; size]),
        }
    }
}

impl NonCentred<'_> {
    pub fn shape(&self) -> Shape {
        self.engine.training.shape
    }

    /// The number of local weights that some row reads.
    pub fn local_weights(&self) -> usize {
        self.engine.touched.len()
    }

    /// About how many multiplications a change of the parameters takes.
    pub fn operations(&self) -> f64 {
        (self.dense_prior.size() as f64).powi(3)
            + self.innovations.iter().map(Innovations::root_operations).sum::<f64>()
    }

    /// Moves to these `values` of the parameters, at which the likelihood is `precision` times the expanded one.
    pub fn set_parameters(&mut self, values: &[f64], precision: f64) -> Result<(), Singular> {
        self.priors.set(values);
        self.precision = precision;
        let share = |information: f64| (1.0 + precision * information).recip();
        for &j in &self.independent {
            self.shares[j] = share(self.priors.current.scale[j].powi(2) * self.curvatures[j]);
        }
        for (innovations, block) in self.innovations.iter_mut().zip(&mut self.priors.correlated) {
            innovations.update(block);
            if innovations.is_plain() {
                let shares = &mut self.shares[block.weights()];
                innovations.write_curvatures(&self.curvatures[block.weights()], shares);
                shares.iter_mut().for_each(|own| *own = share(*own));
            }
        }
        for (k, &j) in self.engine.dense_weights.iter().enumerate() {
            (self.dense_prior.mean[k], self.dense_prior.scale[k]) =
                (self.priors.current.mean[j], self.priors.current.scale[j]);
        }
        self.dense.update(&self.dense_prior, &self.dense_likelihood, precision)
    }

    /// Writes the `weights` and the `predictors` at `z`, which has an entry for each weight. Returns the logarithm of
    /// the prior density of z.
    pub fn transform(&mut self, z: &[f64], weights: &mut [f64], predictors: &mut [f64]) -> f64 {
        let mut twice_log_prior = shrink(self.independent.iter().copied(), &self.shares, z, &mut self.unscaled);
        for (innovations, block) in self.innovations.iter().zip(&self.priors.correlated) {
            let noise = if innovations.is_plain() {
                twice_log_prior += shrink(block.weights(), &self.shares, z, &mut self.standard);
                &self.standard[block.weights()]
            } else {
                twice_log_prior -= gp_base::linalg::squared_norm(&z[block.weights()]);
                &z[block.weights()]
            };
            innovations.forward(noise, &mut self.unscaled[block.weights()]);
        }
        weights
            .iter_mut()
            .zip(&self.unscaled)
            .zip(&self.priors.current.scale)
            .for_each(|((w, x), scale)| *w = scale * x);

        let ([dense_z, dense_weights, _], places) = (&mut self.on_dense, &self.engine.dense_weights);
        dense_z.iter_mut().zip(places).for_each(|(own, &j)| *own = z[j]);
        twice_log_prior -= self.dense.transform(&self.dense_prior, dense_z, dense_weights)
            + self.dense.log_determinant(&self.dense_prior);
        places.iter().zip(&*dense_weights).for_each(|(&j, weight)| weights[j] = *weight);
        self.columns.multiply(weights, dense_weights, predictors);
        0.5 * twice_log_prior
    }

    /// Differentiates that log prior plus a function whose gradient is `by_predictors`. Writes the `gradient` by the
    /// parameters and that `by_z`, and returns that by the logarithm of the precision.
    pub fn pull_back(&mut self, z: &[f64], by_predictors: &[f64], gradient: &mut [f64], by_z: &mut [f64]) -> f64 {
        let [dense_z, by_dense, by_dense_z] = &mut self.on_dense;
        self.columns.project(by_predictors, &mut self.by_unscaled, by_dense);
        self.dense.invert();
        let mut by_log_precision =
            self.dense.whitened_gradient(&self.dense_prior, dense_z, by_dense, by_dense_z, &mut self.by_dense_prior);

        let weights = self.by_unscaled.iter_mut().zip(&self.unscaled).zip(&self.priors.current.scale);
        for (by_log_scale, ((by_x, x), scale)) in self.by_log_scale.iter_mut().zip(weights) {
            *by_x *= scale;
            *by_log_scale = *by_x * x;
        }
        for (k, &j) in self.engine.dense_weights.iter().enumerate() {
            (by_z[j], self.by_log_scale[j]) = (by_dense_z[k], self.by_dense_prior.log_scale[k]);
        }
        for &j in &self.independent {
            let by_log_share;
            (by_z[j], by_log_share) = back_through_shrinking(self.shares[j], self.unscaled[j], self.by_unscaled[j]);
            self.by_log_scale[j] += 2.0 * (self.shares[j] - 1.0) * by_log_share;
            by_log_precision += (self.shares[j] - 1.0) * by_log_share;
        }
        gradient.fill(0.0);
        for (innovations, block) in self.innovations.iter_mut().zip(&mut self.priors.correlated) {
            let (own, noise) = (block.weights(), if innovations.is_plain() { &self.standard[..] } else { z });
            let states = (&noise[own.clone()], &self.unscaled[own.clone()]);
            innovations.backward(states, &self.by_unscaled[own.clone()], &mut by_z[own.clone()]);
            if innovations.is_plain() {
                // The gradient by the states has been used, so its room takes that by the curvatures.
                for j in own.clone() {
                    let by_log_share;
                    (by_z[j], by_log_share) = back_through_shrinking(self.shares[j], noise[j], by_z[j]);
                    self.by_unscaled[j] = -self.precision * self.shares[j] * by_log_share;
                    by_log_precision += (self.shares[j] - 1.0) * by_log_share;
                }
                innovations.back_through_curvatures(&self.curvatures[own.clone()], &self.by_unscaled[own]);
            } else {
                by_z[own.clone()].iter_mut().zip(&z[own]).for_each(|(by_z, z)| *by_z -= z);
            }
            innovations.pull_back(block, gradient);
        }
        let by_mean = |j: usize| {
            let k = self.engine.dense_weights.partition_point(|&other| other < j);
            self.on_dense[1][k] + self.dense.indirect_mean_gradient(&self.dense_likelihood, k)
        };
        self.priors.pull_back(by_mean, &self.by_log_scale, gradient);
        by_log_precision
    }
}

/// Writes x = z√share at some `places`. Returns twice the log density of those z, if each x is standard normal.
fn shrink(places: impl Iterator<Item = usize>, shares: &[f64], z: &[f64], x: &mut [f64]) -> f64 {
    let (mut total, mut product) = (0.0, 1.0);
    for j in places {
        x[j] = shares[j].sqrt() * z[j];
        (total, product) = (total - x[j] * x[j], product * shares[j]);
        // One logarithm serves as many shares as can be multiplied safely.
        if product < 1e-100 {
            (total, product) = (total + product.ln(), 1.0);
        }
    }
    total + product.ln()
}

/// The derivatives by z and by the logarithm of the `share`, of that log density plus a function with this one `by_x`.
fn back_through_shrinking(share: f64, x: f64, by_x: f64) -> (f64, f64) {
    (share.sqrt() * (by_x - x), 0.5 * ((by_x - x) * x + 1.0))
}
