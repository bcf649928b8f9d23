//! Weights as a function of standard normal coordinates z, with no sparse factorisation.
//!
//! Where the rows say little about each local weight, its posterior is close to its prior and far from any Laplace
//! approximation. A correlated block is then best built from its innovations. An independent weight of scale s and
//! curvature h is s z/√(1 + s²h), which suits it whether the data are weak or strong. The few dense weights are whitened.

use gp_base::linalg::Singular;

use super::engine::SparseEngine;
use super::innovations::Innovations;
use super::row_columns::RowColumns;
use crate::block::Shape;
use crate::dense::{PriorGradient, WeightPosterior};
use crate::prior::{BlockPriors, WeightPrior};
use crate::quadratic::Quadratic;

pub(crate) struct NonCentred<'a> {
    engine: &'a SparseEngine,
    pub priors: BlockPriors,
    innovations: Vec<Innovations>,
    /// Each independent local weight, with its h.
    independent: Vec<(usize, f64)>,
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
            curvatures[weight_of(i)] += if i == j { *value } else { 0.0 };
        }
        let independent = self.entries[..self.independent].iter().map(|&[node, _]| weight_of(node));
        let of_dense = |values: &[f64]| self.dense_weights.iter().map(|&j| values[j]).collect();
        let (anchor, gradient) = (of_dense(&likelihood.anchor), of_dense(&likelihood.gradient));
        let roles = self.dense_weights.iter().map(|&j| all.roles[j]).collect();
        let [unscaled, by_unscaled, by_log_scale] = [(); 3].map(|()| vec![0.0; all.size()]);
        NonCentred {
            engine: self,
            priors: self.priors.clone(),
            innovations: self.priors.correlated.iter().map(Innovations::new).collect(),
            independent: independent.map(|j| (j, curvatures[j].max(0.0))).collect(),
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
        self.innovations.iter_mut().zip(&mut self.priors.correlated).for_each(|(own, block)| own.update(block));
        for (k, &j) in self.engine.dense_weights.iter().enumerate() {
            (self.dense_prior.mean[k], self.dense_prior.scale[k]) =
                (self.priors.current.mean[j], self.priors.current.scale[j]);
        }
        self.dense.update(&self.dense_prior, &self.dense_likelihood, precision)
    }

    /// 1/(1 + s²h) for an independent weight, which is the share of its prior variance that the data leave.
    fn share(&self, (j, curvature): (usize, f64)) -> f64 {
        (1.0 + self.precision * self.priors.current.scale[j].powi(2) * curvature).recip()
    }

    /// Writes the `weights` and the `predictors` at `z`, which has an entry for each weight. Returns the logarithm of
    /// the prior density of z.
    pub fn transform(&mut self, z: &[f64], weights: &mut [f64], predictors: &mut [f64]) -> f64 {
        let mut twice_log_prior = 0.0;
        for &(j, curvature) in &self.independent {
            let share = self.share((j, curvature));
            self.unscaled[j] = share.sqrt() * z[j];
            twice_log_prior += share.ln() - self.unscaled[j].powi(2);
        }
        for (innovations, block) in self.innovations.iter().zip(&self.priors.correlated) {
            innovations.forward(&z[block.weights()], &mut self.unscaled[block.weights()]);
            twice_log_prior -= gp_base::linalg::squared_norm(&z[block.weights()]);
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
        for &(j, curvature) in &self.independent {
            let (share, by_x) = (self.share((j, curvature)), self.by_unscaled[j] - self.unscaled[j]);
            let through_share = (share - 1.0) * (by_x * self.unscaled[j] + 1.0);
            by_z[j] = share.sqrt() * by_x;
            self.by_log_scale[j] += through_share;
            by_log_precision += 0.5 * through_share;
        }
        gradient.fill(0.0);
        for (innovations, block) in self.innovations.iter_mut().zip(&mut self.priors.correlated) {
            let own = block.weights();
            let adjoints = (&self.by_unscaled[own.clone()], &mut by_z[own.clone()]);
            innovations.backward(block, (&z[own.clone()], &self.unscaled[own.clone()]), adjoints, gradient);
            by_z[own.clone()].iter_mut().zip(&z[own]).for_each(|(by_z, z)| *by_z -= z);
        }
        let by_mean = |j: usize| {
            let k = self.engine.dense_weights.partition_point(|&other| other < j);
            self.on_dense[1][k] + self.dense.indirect_mean_gradient(&self.dense_likelihood, k)
        };
        self.priors.pull_back(by_mean, &self.by_log_scale, gradient);
        by_log_precision
    }
}
