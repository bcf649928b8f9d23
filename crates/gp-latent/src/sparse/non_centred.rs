//! Weights as a function of standard normal coordinates z, with no sparse factorisation.
//!
//! Where the rows say little about each local weight, its posterior is close to its prior and far from any Laplace
//! approximation. A correlated block is then best built from its innovations. An independent weight of scale s and
//! curvature h is s z/√(1 + s²h), which suits it whether the data are weak or strong. The innovations of many levels'
//! kernel matrices are scaled in the same way. The few [weights that many rows inform](super::informed_weights) are
//! whitened.

use gp_base::linalg::Singular;

use gp_hsgp::internal::Sums;

use super::engine::SparseEngine;
use super::informed_weights::InformedWeights;
use super::innovations::Innovations;
use super::row_columns::RowColumns;
use crate::block::Shape;
use crate::prior::{BlockPriors, Correlated};
use crate::quadratic::Quadratic;

/// Only this share of the curvature at the mode counts as h. An sd moves most freely at a half if the rows are normal,
/// and a skewed likelihood is flatter where a large sd takes the weights. With one or two binary rows in a group, the
/// whole curvature made an effective draw take over ten times as long.
const CURVATURE_SHARE: f64 = 0.2;

pub(crate) struct NonCentred<'a> {
    engine: &'a SparseEngine,
    pub priors: BlockPriors,
    /// Those of each correlated block that is not whitened.
    innovations: Vec<Innovations>,
    /// The independent local weights, and the h of every local one.
    independent: Vec<usize>,
    curvatures: Vec<f64>,
    /// For each of those and each innovation: the share of its prior variance that the data leave, and its value in
    /// prior sds.
    shares: Vec<f64>,
    standard: Vec<f64>,
    columns: RowColumns,
    sums: Sums,
    precision: f64,
    informed: InformedWeights,
    /// The local weights over their scales, and a gradient by those.
    unscaled: Vec<f64>,
    by_unscaled: Vec<f64>,
    by_log_scale: Vec<f64>,
}

impl SparseEngine {
    /// Nearest neighbours have no such coordinates, as each gradient would have to factor all their blocks.
    pub(crate) fn has_non_centred(&self) -> bool {
        self.priors.neighboured.is_empty()
    }

    /// For a `likelihood` that has been expanded at a typical value of the weights.
    pub(crate) fn non_centred(&self, likelihood: &Quadratic) -> NonCentred<'_> {
        let (all, weight_of) = (&self.priors.current, |node: u32| self.nodes.weight[node as usize] as usize);
        let mut curvatures = vec![0.0; all.size()];
        for (&[i, j], value) in self.entries[self.likelihood.clone()].iter().zip(&likelihood.sparse.entries) {
            curvatures[weight_of(i)] += if i == j { CURVATURE_SHARE * value.max(0.0) } else { 0.0 };
        }
        let independent = self.entries[..self.independent].iter().map(|&[node, _]| weight_of(node));
        let [standard, unscaled, by_unscaled, by_log_scale] = [(); 4].map(|()| vec![0.0; all.size()]);
        NonCentred {
            engine: self,
            priors: self.priors.clone(),
            innovations: self
                .priors
                .correlated
                .iter()
                .filter(|block| !block.is_informed())
                .map(Innovations::new)
                .collect(),
            independent: independent.collect(),
            curvatures,
            shares: vec![1.0; all.size()],
            standard,
            columns: self.training.over_weights(&self.nodes.weight),
            sums: Sums::default(),
            precision: 1.0,
            informed: InformedWeights::new(self, likelihood),
            unscaled,
            by_unscaled,
            by_log_scale,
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
        (self.informed.count() as f64).powi(3) + self.innovations.iter().map(Innovations::root_operations).sum::<f64>()
    }

    /// Moves to these `values` of the parameters, at which the likelihood is `precision` times the expanded one.
    pub fn set_parameters(&mut self, values: &[f64], precision: f64) -> Result<(), Singular> {
        self.priors.set(values);
        self.precision = precision;
        let share = |information: f64| (1.0 + precision * information).recip();
        for &j in &self.independent {
            self.shares[j] = share(self.priors.current.scale[j].powi(2) * self.curvatures[j]);
        }
        for (innovations, block) in with_blocks(&mut self.innovations, &mut self.priors) {
            innovations.update(block);
            if innovations.is_plain() {
                let shares = &mut self.shares[block.weights()];
                innovations.write_curvatures(&self.curvatures[block.weights()], shares);
                shares.iter_mut().for_each(|own| *own = share(*own));
            }
        }
        self.informed.update(&mut self.priors, precision)
    }

    /// Writes the `weights` and the `predictors` at `z`, which has an entry for each weight. Returns the logarithm of
    /// the prior density of z.
    pub fn transform(&mut self, z: &[f64], weights: &mut [f64], predictors: &mut [f64]) -> f64 {
        let mut twice_log_prior = shrink(self.independent.iter().copied(), &self.shares, z, &mut self.unscaled);
        for (innovations, block) in with_blocks(&mut self.innovations, &mut self.priors) {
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

        let (of_informed, dense) = self.informed.transform(z, weights);
        self.columns.multiply(weights, dense, predictors);
        0.5 * (twice_log_prior + of_informed)
    }

    /// Differentiates that log prior plus a function whose gradient is `by_predictors`. Writes the `gradient` by the
    /// parameters and that `by_z`, and returns that by the logarithm of the precision.
    pub fn pull_back(&mut self, z: &[f64], by_predictors: &[f64], gradient: &mut [f64], by_z: &mut [f64]) -> f64 {
        self.columns.project(by_predictors, &mut self.sums, &mut self.by_unscaled, self.informed.by_dense());
        let weights = self.by_unscaled.iter_mut().zip(&self.unscaled).zip(&self.priors.current.scale);
        for (by_log_scale, ((by_x, x), scale)) in self.by_log_scale.iter_mut().zip(weights) {
            *by_x *= scale;
            *by_log_scale = *by_x * x;
        }
        gradient.fill(0.0);
        let mut by_log_precision =
            self.informed.pull_back((&mut self.priors, &self.by_unscaled), [by_z, &mut self.by_log_scale, gradient]);
        for &j in &self.independent {
            let by_log_share;
            (by_z[j], by_log_share) = back_through_shrinking(self.shares[j], self.unscaled[j], self.by_unscaled[j]);
            self.by_log_scale[j] += 2.0 * (self.shares[j] - 1.0) * by_log_share;
            by_log_precision += (self.shares[j] - 1.0) * by_log_share;
        }
        for (innovations, block) in with_blocks(&mut self.innovations, &mut self.priors) {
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
        self.priors.pull_back(|j| self.informed.by_mean(j), &self.by_log_scale, gradient);
        by_log_precision
    }
}

/// Each of the `innovations` with its block.
fn with_blocks<'a>(
    innovations: &'a mut [Innovations],
    priors: &'a mut BlockPriors,
) -> impl Iterator<Item = (&'a mut Innovations, &'a mut Correlated)> {
    innovations.iter_mut().zip(priors.correlated.iter_mut().filter(|block| !block.is_informed()))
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
