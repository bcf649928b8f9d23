//! The weights that stay whitened among non-centred ones, as many rows inform each: the dense weights, and the values of
//! curves that have a kernel matrix.
//!
//! The data pin such a curve's few smooth innovations and tie them to each other and to the intercept. Beside binary
//! groups, scaling them one by one took six to eight times as many gradients.

use gp_base::linalg::{Factorisation, Singular};

use super::engine::SparseEngine;
use crate::dense::{PriorGradient, WeightPosterior};
use crate::prior::{BlockPriors, Correlated, WeightPrior};
use crate::quadratic::Quadratic;
use crate::sparsity::Units;

/// One factor over more curves than this would cost many times what their own roots do, and each has fewer of the rows.
const MOST_CURVES: usize = 4;

/// The groups can stand in for much of a curve, so the data pin it less than its curvature says. Beside binary groups, this
/// share of that gave a lengthscale about 1.7 times the effective draws.
const INFORMED_CURVATURE_SHARE: f64 = 0.4;

impl Correlated {
    /// Whether its weights are among these.
    pub(super) fn is_informed(&self) -> bool {
        matches!(*self.units, Units::Matrices { .. }) && self.units.count() <= MOST_CURVES
    }
}

pub(super) struct InformedWeights {
    /// Each one's place among all the weights. The values at so many `sites` come before the dense weights.
    places: Vec<usize>,
    sites: usize,
    prior: WeightPrior,
    /// With the other weights held at their anchor.
    likelihood: Quadratic,
    posterior: WeightPosterior,
    by_prior: PriorGradient,
    scratch: Factorisation,
    z: Vec<f64>,
    by_z: Vec<f64>,
    /// The weights, or the gradient by them.
    values: Vec<f64>,
}

impl InformedWeights {
    pub fn new(engine: &SparseEngine, whole: &Quadratic) -> Self {
        let blocks = || engine.priors.correlated.iter().filter(|block| block.is_informed());
        let places: Vec<usize> = blocks().flat_map(Correlated::weights).chain(engine.dense_weights.clone()).collect();
        let (size, sites) = (places.len(), places.len() - engine.dense_weights.len());
        let roles = places.iter().map(|&j| engine.priors.current.roles[j]).collect();
        let [z, by_z, values] = [(); 3].map(|()| vec![0.0; size]);
        Self {
            likelihood: restrict(engine, whole, &places, sites),
            places,
            sites,
            prior: WeightPrior { roles, ..WeightPrior::standard(size) },
            posterior: WeightPosterior::new(size, sites),
            by_prior: PriorGradient::new(size, sites),
            scratch: Factorisation::new(blocks().map(Correlated::largest_unit).max().unwrap_or(0)),
            z,
            by_z,
            values,
        }
    }

    pub fn count(&self) -> usize {
        self.places.len()
    }

    /// Factors their posterior under these `priors`, where the likelihood is `precision` times the expanded one.
    pub fn update(&mut self, priors: &mut BlockPriors, precision: f64) -> Result<(), Singular> {
        for (first, block) in blocks(priors) {
            block.write_roots((&mut self.posterior, first), &mut self.scratch, true)?;
        }
        for (k, &j) in self.places.iter().enumerate() {
            (self.prior.mean[k], self.prior.scale[k]) = (priors.current.mean[j], priors.current.scale[j]);
        }
        self.posterior.update(&self.prior, &self.likelihood, precision)
    }

    /// Writes its part of the `weights` at `z`. Returns twice the log prior density of its own z, and the dense weights.
    pub fn transform(&mut self, z: &[f64], weights: &mut [f64]) -> (f64, &[f64]) {
        self.z.iter_mut().zip(&self.places).for_each(|(own, &j)| *own = z[j]);
        let squares = self.posterior.transform(&self.prior, &self.z, &mut self.values);
        self.places.iter().zip(&self.values).for_each(|(&j, weight)| weights[j] = *weight);
        (-squares - self.posterior.log_determinant(&self.prior), &self.values[self.sites..])
    }

    /// Where the gradient by the dense weights must be written before [`Self::pull_back`].
    pub fn by_dense(&mut self) -> &mut [f64] {
        &mut self.values[self.sites..]
    }

    /// Given the gradient `by_local` weights too, writes its part of those `by_z` and `by_log_scale`, and adds to the
    /// `gradient` by the kernels' parameters. Returns that by the logarithm of the precision.
    pub fn pull_back(
        &mut self,
        (priors, by_local): (&mut BlockPriors, &[f64]),
        [by_z, by_log_scale, gradient]: [&mut [f64]; 3],
    ) -> f64 {
        self.values.iter_mut().zip(&self.places[..self.sites]).for_each(|(own, &j)| *own = by_local[j]);
        self.posterior.invert();
        let by_log_precision =
            self.posterior.whitened_gradient(&self.prior, &self.z, &self.values, &mut self.by_z, &mut self.by_prior);
        for (k, &j) in self.places.iter().enumerate() {
            (by_z[j], by_log_scale[j]) = (self.by_z[k], self.by_prior.log_scale[k]);
        }
        for (first, block) in blocks(priors) {
            block.pull_back_matrices((&self.by_prior, first), &mut self.scratch.matrix, gradient);
        }
        by_log_precision
    }

    /// Just after that, the gradient by the mean of the pinned weight `j`.
    pub fn by_mean(&self, j: usize) -> f64 {
        let k = self.sites + self.places[self.sites..].partition_point(|&other| other < j);
        self.values[k] + self.posterior.indirect_mean_gradient(&self.likelihood, k)
    }
}

/// The informed blocks, each with the place of its first weight.
fn blocks(priors: &mut BlockPriors) -> impl Iterator<Item = (usize, &mut Correlated)> {
    let informed = priors.correlated.iter_mut().filter(|block| block.is_informed());
    informed.scan(0, |next, block| Some((std::mem::replace(next, *next + block.weights().len()), block)))
}

/// The `whole` likelihood in the weights at some `places` alone, of which the first so many are the values at `sites`.
fn restrict(engine: &SparseEngine, whole: &Quadratic, places: &[usize], sites: usize) -> Quadratic {
    let pick = |values: &[f64]| places.iter().map(|&j| values[j]).collect();
    let mut part =
        Quadratic { anchor: pick(&whole.anchor), gradient: pick(&whole.gradient), ..Quadratic::zeros(places.len()) };
    let site_of = |node: u32| places[..sites].binary_search(&(engine.nodes.weight[node as usize] as usize)).ok();
    for (&[a, b], value) in engine.entries[engine.likelihood.clone()].iter().zip(&whole.sparse.entries) {
        if let Some((i, j)) = site_of(a).zip(site_of(b)) {
            part.curvature[(i.max(j), i.min(j))] += value;
        }
    }
    let mut of_dense = part.curvature.subrows_mut(sites, places.len() - sites);
    for (&node, coupling) in engine.touched.iter().zip(engine.coupling(whole).col_iter()) {
        site_of(node).into_iter().for_each(|site| of_dense.as_mut().col_mut(site).copy_from(coupling));
    }
    of_dense.subcols_mut(sites, places.len() - sites).copy_from(&whole.curvature);
    super::mirror_lower(&mut part.curvature);
    part.curvature *= INFORMED_CURVATURE_SHARE;
    part
}
