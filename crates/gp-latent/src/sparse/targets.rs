//! A point fit's posterior, factored again in order to predict.

use gp_base::{Breakdown, Error, Random};

use super::engine::{SparseEngine, Targets};
use super::row_columns::RowColumns;
use super::row_matrices::RowMatrices;
use super::workspace::{SparseBackEnd, WIDEST_PANEL};
use crate::back_end::BackEnd;
use crate::block::{Block, Role, Shape};
use crate::quadratic::{Quadratic, RowLikelihood};

/// A draw's iteration runs until it keeps this share of its start, which leaves 1e-4 of error in a variance.
const FORGOTTEN: f64 = 0.01;
const MOST_SWEEPS: usize = 10_000;

/// What a point fit keeps of a posterior on the sparse back end, beside its blocks.
#[derive(Clone, Copy)]
pub struct Refactored<'a> {
    /// The training rows, with the varying predictors alone.
    pub shape: Shape,
    /// The values of the parameters.
    pub values: &'a [f64],
    /// The mean of the weights.
    pub mean: &'a [f64],
    /// The likelihood around that mean.
    pub likelihood: &'a RowLikelihood,
}

/// The posterior of some rows' predictors, stored as a [`Shape`] describes.
#[allow(missing_docs)]
pub struct RowMoments {
    pub means: Vec<f64>,
    pub covariances: Vec<f64>,
}

impl Refactored<'_> {
    /// Factors the posterior under the fit's likelihood, but with this `curvature`.
    fn factor<'a>(self, engine: &'a SparseEngine, curvature: &[f64]) -> Result<(SparseBackEnd<'a>, Quadratic), Error> {
        let mut back_end = engine.back_end();
        if back_end.prior().size() != self.mean.len() {
            return Err(Error::Request { problem: "the fit's weights do not match its terms".into() });
        }
        back_end.set_parameters(self.values)?;
        // Profiled and pinned weights are held where the fit left them.
        let prior = &mut back_end.priors.current;
        for &j in &engine.dense_weights {
            if prior.roles[j].is_profiled() || prior.scale[j] == 0.0 {
                (prior.mean[j], prior.scale[j], prior.roles[j]) = (self.mean[j], 0.0, Role::Normal);
            }
        }
        back_end.update_dense_prior();
        let mut likelihood = back_end.new_likelihood();
        likelihood.anchor.copy_from_slice(self.mean);
        back_end.expand(&self.likelihood.gradient, curvature, &mut likelihood);
        back_end.factor(&likelihood, 1.0).map_err(Breakdown::from)?;
        Ok((back_end, likelihood))
    }

    /// The posterior of the `targets`, at about the cost of one gradient. A target on multipliers has its covariance
    /// less what the prior of those innovations gives it, which may be negative.
    ///
    /// # Errors
    ///
    /// If the `blocks` are not those of the fit.
    pub fn predict(self, blocks: Vec<Block>, targets: Targets) -> Result<RowMoments, Error> {
        let engine = SparseEngine::with_targets(self.shape, blocks, Some(targets))?;
        let (mut back_end, _) = self.factor(&engine, &self.likelihood.curvature)?;
        let columns = engine.targets.as_ref().unwrap_or(&engine.training);
        let length = columns.shape.length();
        let (mut means, mut covariances) = (vec![0.0; length], vec![0.0; columns.shape.predictors * length]);
        let SparseBackEnd { scratch, scales, dense_prior, mode, .. } = &mut back_end;
        SparseBackEnd::unstandardise(scratch, (scales, dense_prior), mode, true);
        columns.multiply(&scratch.nodes, &scratch.dense, &mut means);

        let root = back_end.dense.full_root(&back_end.dense_prior);
        let first = if engine.priors.neighboured.is_empty() {
            back_end.invert(false, Some((columns, &mut covariances)));
            // That leaves the weights that the training rows say nothing about, whose prior new rows may feel.
            back_end.dense.integrated()
        } else {
            back_end.add_solved_covariances(columns, &mut covariances);
            0
        };
        back_end.add_root(root.subcols(first, root.ncols() - first), &mut Some((columns, &mut covariances)));
        Ok(RowMoments { means, covariances })
    }

    /// Calls `visit` with the number and the weights of each of `count` draws. A draw takes its noise from the stream
    /// that `start` gives for it, and its spread is multiplied by the number that comes with that stream.
    ///
    /// A row's curvature W may be indefinite, as under heavy tails. Split it as W₊ - W₋, and let P₊ be the posterior
    /// precision under W₊. The step x ← P₊⁻¹(ΦᵀW₋Φx + ξ), where ξ has the covariance P₊ + ΦᵀW₋Φ, leaves the true
    /// posterior unchanged and converges to it. With no negative part, one step is exact.
    ///
    /// # Errors
    ///
    /// If the `blocks` are not those of the fit, or if `visit` fails.
    pub fn draw(
        self,
        blocks: Vec<Block>,
        count: usize,
        start: impl Fn(usize) -> (Random, f64),
        mut visit: impl FnMut(usize, &[f64]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let curvature = RowMatrices::new(self.shape, &self.likelihood.curvature);
        let engine = SparseEngine::new(self.shape, blocks)?;
        let (back_end, likelihood) = self.factor(&engine, &curvature.map_eigenvalues(|value| value.max(0.0)).values)?;
        let mut chain = Splitting {
            negative: curvature.map_eigenvalues(|value| (-value).max(0.0)),
            roots: curvature.map_eigenvalues(|value| value.abs().sqrt()),
            departure: vec![0.0; self.shape.length()],
            weights: self.mean.to_vec(),
            mean: self.mean,
            back_end,
            likelihood,
        };
        let sweeps = chain.sweeps_to_forget()?;
        for draw in 0..count {
            let (mut random, scale) = start(draw);
            chain.departure.fill(0.0);
            (0..sweeps).for_each(|_| chain.step(scale, &mut random));
            visit(draw, &chain.weights)?;
        }
        Ok(())
    }
}

impl SparseBackEnd<'_> {
    /// Adds what K⁻¹ brings to the `covariances` of some rows whose `columns` have no entries in the pattern.
    fn add_solved_covariances(&mut self, columns: &RowColumns, covariances: &mut [f64]) {
        const HALF: usize = WIDEST_PANEL / 2;
        let (shape, mut panel) = (columns.shape, vec![[0.0; WIDEST_PANEL]; self.scales.len()]);
        // A panel has one predictor in some rows, or else each of two predictors in half as many.
        for (a, b) in (0..shape.varying).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            let (count, offset) = if a == b { (WIDEST_PANEL, 0) } else { (HALF, HALF) };
            for first in (0..shape.rows).step_by(count) {
                let count = count.min(shape.rows - first);
                let lanes = (0..count).map(|k| (k, a, first + k));
                let lanes = lanes.chain((0..count).map(|k| (offset + k, b, first + k)).filter(|_| a != b));
                let scales = &self.scales;
                let entries = lanes.flat_map(|(lane, predictor, row)| {
                    columns.nodes_of(predictor, row).map(move |(node, value)| {
                        (node, std::array::from_fn(|other| if other == lane { scales[node] * value } else { 0.0 }))
                    })
                });
                let form = self.factor.inverse_form(entries, &mut panel);
                for (a, b) in [(a, b), (b, a)].into_iter().take(if a == b { 1 } else { 2 }) {
                    let out = &mut covariances[shape.rows_of_pair(a, b)][first..][..count];
                    out.iter_mut().enumerate().for_each(|(k, out)| *out += form[k][offset + k]);
                }
            }
        }
    }
}

/// The iteration of [`Refactored::draw`].
struct Splitting<'a> {
    back_end: SparseBackEnd<'a>,
    likelihood: Quadratic,
    /// W₋, and a root of W₊ + W₋.
    negative: RowMatrices,
    roots: RowMatrices,
    mean: &'a [f64],
    weights: Vec<f64>,
    /// Φ times the weights' distance from their mean.
    departure: Vec<f64>,
}

impl Splitting<'_> {
    fn step(&mut self, scale: f64, random: &mut Random) {
        let normals: Vec<f64> = self.departure.iter().map(|_| random.normal()).collect();
        let (mut row_noise, prior_noise) = (vec![0.0; normals.len()], self.back_end.prior_noise(scale, random));
        self.roots.multiply_add(&mut row_noise, scale, false, &normals);
        self.negative.multiply_add(&mut row_noise, 1.0, false, &self.departure);
        self.back_end.perturb(&self.likelihood, &row_noise, &prior_noise, &mut self.weights);
        let shift: Vec<f64> = self.weights.iter().zip(self.mean).map(|(weight, mean)| weight - mean).collect();
        self.back_end.multiply(&shift, &mut self.departure);
    }

    /// How many steps it takes for a typical start to stop mattering.
    fn sweeps_to_forget(&mut self) -> Result<usize, Breakdown> {
        let mut random = Random::new(0, 0);
        self.step(1.0, &mut random);
        let influence = |chain: &Self| {
            let mut pulled = vec![0.0; chain.departure.len()];
            chain.negative.multiply_add(&mut pulled, 1.0, false, &chain.departure);
            pulled.iter().zip(&chain.departure).map(|(a, b)| a * b).sum::<f64>().max(0.0).sqrt()
        };
        let mut is_forgotten = |_: &usize| {
            let is_forgotten = influence(self) <= FORGOTTEN;
            self.step(0.0, &mut random);
            is_forgotten
        };
        (1..MOST_SWEEPS).find(&mut is_forgotten).ok_or(Breakdown::NoMode)
    }
}
