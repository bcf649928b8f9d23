use faer::Mat;
use gp_base::linalg::{Factorisation, Singular, squared_norm};
use gp_base::{Breakdown, Error, Random};

use super::columns::{Columns, Scratch};
use super::gradient::PriorGradient;
use super::posterior::WeightPosterior;
use crate::back_end::{BackEnd, WeightSummary};
use crate::block::{Block, Role, Shape};
use crate::prior::{BlockPriors, WeightPrior};
use crate::quadratic::Quadratic;
use crate::sparsity::Units;

/// The fewest and the most columns of the covariance root that pass through Φ at once. Each pass reads all of Φ, so it
/// takes an eighth as many columns as Φ has.
const PANELS: (usize, usize) = (16, 96);

/// What the dense back ends of one model share.
pub struct DenseEngine {
    shape: Shape,
    priors: BlockPriors,
    columns: Columns,
    /// How many weights have covariance matrices, and the size of the largest of those.
    correlated: usize,
    largest_matrix: usize,
}

impl DenseEngine {
    /// Blocks of covariance matrices must have unit scales and come first.
    ///
    /// # Errors
    ///
    /// If they do not come first, or if there is a Markov chain.
    pub fn new(shape: Shape, blocks: Vec<Block>) -> Result<Self, Error> {
        let (priors, placed) = BlockPriors::split(blocks);
        let (mut correlated, mut largest_matrix) = (0, 0);
        for block in &priors.correlated {
            if block.first_weight != correlated || matches!(*block.units, Units::Chain(_)) {
                let problem = "the dense back end takes no Markov chains, and covariance matrices only first".into();
                return Err(Error::Request { problem });
            }
            correlated += block.units.weight_count();
            largest_matrix = largest_matrix.max(block.largest_unit());
        }
        let columns = Columns::new(shape, priors.current.size(), placed);
        Ok(Self { shape, priors, columns, correlated, largest_matrix })
    }

    /// Φ, with a row for each row of each predictor.
    pub fn to_matrix(&self) -> Mat<f64> {
        self.columns.to_matrix()
    }

    /// Completes the `likelihood` of Gaussian `responses` with unit noise, around its anchor. They become the residuals.
    pub fn least_squares(&self, responses: &mut [f64], likelihood: &mut Quadratic) {
        let (mut fitted, mut scratch) = (responses.to_vec(), Scratch::default());
        self.columns.multiply(&likelihood.anchor, &mut fitted);
        responses.iter_mut().zip(&fitted).for_each(|(response, fitted)| *response -= fitted);
        likelihood.squares = squared_norm(responses);
        self.columns.project(responses, &mut scratch, &mut likelihood.gradient);
        fitted.fill(1.0);
        self.columns.gram(&fitted, &mut scratch, &mut likelihood.curvature);
    }

    pub(crate) fn back_end(&self) -> DenseBackEnd<'_> {
        let size = self.priors.current.size();
        DenseBackEnd {
            engine: self,
            priors: self.priors.clone(),
            posterior: WeightPosterior::new(size, self.correlated),
            by_prior: PriorGradient::new(size, self.correlated),
            precision: 1.0,
            prior_factor: Factorisation::new(self.largest_matrix),
            root: Mat::new(),
            vectors: [(); 3].map(|()| vec![0.0; size]),
            panels: Default::default(),
            scratch: Scratch::default(),
        }
    }
}

pub(crate) struct DenseBackEnd<'a> {
    engine: &'a DenseEngine,
    pub priors: BlockPriors,
    pub posterior: WeightPosterior,
    pub by_prior: PriorGradient,
    precision: f64,
    /// Room for one covariance matrix of the prior.
    prior_factor: Factorisation,
    root: Mat<f64>,
    vectors: [Vec<f64>; 3],
    panels: [Vec<f64>; 2],
    scratch: Scratch,
}

impl DenseBackEnd<'_> {
    /// As [`BackEnd::set_parameters`], but a gradient by the parameters may follow only `for_gradient`.
    pub fn set_prior(&mut self, values: &[f64], for_gradient: bool) -> Result<(), Breakdown> {
        self.priors.set(values);
        for block in &mut self.priors.correlated {
            block.write_roots((&mut self.posterior, block.first_weight), &mut self.prior_factor, for_gradient)?;
        }
        Ok(())
    }

    /// out = Φᵀ values.
    pub fn project(&mut self, values: &[f64], out: &mut [f64]) {
        self.engine.columns.project(values, &mut self.scratch, out);
    }

    /// Adds to the `gradient` by the parameters what the last one by the prior's covariance matrices implies.
    pub fn pull_back_matrices(&mut self, gradient: &mut [f64]) {
        for block in &mut self.priors.correlated {
            block.pull_back_matrices((&self.by_prior, block.first_weight), &mut self.prior_factor.matrix, gradient);
        }
    }

    /// A root of the covariance of the active weights, given the profiled ones, in memory that is reused.
    pub fn covariance_root(&mut self) -> faer::MatRef<'_, f64> {
        let size = self.priors.current.size();
        self.root.resize_with(size, size, |_, _| 0.0);
        self.posterior.invert();
        let rank = self.posterior.covariance_root(&mut self.root).ncols();
        self.root.subcols(0, rank)
    }

    /// Adds each row's covariances that come from the first `rank` columns of the stored root.
    fn add_row_covariances(&mut self, rank: usize, covariances: &mut [f64]) {
        let (shape, size, [weights, images]) = (self.engine.shape, self.root.nrows(), &mut self.panels);
        let panel = (size / 8).next_multiple_of(8).clamp(PANELS.0, PANELS.1);
        for first in (0..rank).step_by(panel) {
            let count = panel.min(rank - first);
            weights.clear();
            (first..first + count).for_each(|k| weights.extend(self.root.col_as_slice(k)));
            images.resize(count * shape.length(), 0.0);
            self.engine.columns.multiply(&weights[..count * size], images);
            for image in images.chunks(shape.length()) {
                for (a, b) in (0..shape.varying).flat_map(|a| (0..shape.varying).map(move |b| (a, b))) {
                    let products = image[shape.rows_of(a)].iter().zip(&image[shape.rows_of(b)]);
                    let totals = covariances[shape.rows_of_pair(a, b)].iter_mut();
                    totals.zip(products).for_each(|(total, (a, b))| *total += a * b);
                }
            }
        }
    }
}

impl BackEnd for DenseBackEnd<'_> {
    fn shape(&self) -> Shape {
        self.engine.shape
    }

    fn prior(&self) -> &WeightPrior {
        &self.priors.current
    }

    fn flat_count(&self) -> usize {
        self.priors.flat_count
    }

    fn set_parameters(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        self.set_prior(values, true)
    }

    fn multiply(&mut self, weights: &[f64], predictors: &mut [f64]) {
        self.engine.columns.multiply(weights, predictors);
    }

    fn new_likelihood(&self) -> Quadratic {
        Quadratic::zeros(self.priors.current.size())
    }

    fn expand(&mut self, gradient: &[f64], curvature: &[f64], likelihood: &mut Quadratic) {
        self.project(gradient, &mut likelihood.gradient);
        self.engine.columns.gram(curvature, &mut self.scratch, &mut likelihood.curvature);
    }

    /// A factorisation needs the gradient at the prior mean, which is a product with H unless that is the anchor.
    fn prepare_for_reuse(&mut self, likelihood: &mut Quadratic) {
        let ([shift, gradient, _], mean) = (&mut self.vectors, &self.priors.current.mean);
        likelihood.evaluate(mean, shift, gradient);
        likelihood.gradient.copy_from_slice(gradient);
        likelihood.anchor.copy_from_slice(mean);
    }

    fn factor(&mut self, likelihood: &Quadratic, precision: f64) -> Result<(), Singular> {
        self.precision = precision;
        self.posterior.update(&self.priors.current, likelihood, precision)
    }

    fn log_determinant(&self) -> f64 {
        self.posterior.log_determinant(&self.priors.current)
    }

    fn mode(&self, weights: &mut [f64]) {
        self.posterior.mode(&self.priors.current, weights);
    }

    fn standard_mode(&self) -> &[f64] {
        &self.posterior.mode_by_weight
    }

    fn shifted_mode(&mut self, _: &Quadratic, by_predictors: &[f64], standard: &mut [f64], weights: &mut [f64]) {
        self.engine.columns.project(by_predictors, &mut self.scratch, &mut self.vectors[0]);
        self.posterior.shifted_mode(&self.priors.current, &self.vectors[0], standard, weights);
    }

    fn prior_product(&self, a: &[f64], b: &[f64], role: Role) -> f64 {
        let entries = a.iter().zip(b).zip(&self.priors.current.roles);
        entries.map(|((a, b), other)| if *other == role { a * b } else { 0.0 }).sum()
    }

    fn residual_squares(&mut self, likelihood: &Quadratic) -> f64 {
        let [mode, shift, gradient] = &mut self.vectors;
        self.posterior.mode(&self.priors.current, mode);
        likelihood.squares - 2.0 * likelihood.evaluate(mode, shift, gradient)
    }

    fn row_covariances(&mut self, with_profiled: bool, covariances: &mut [f64]) {
        let rank = if with_profiled {
            self.root = self.posterior.root_with_profiled(&self.priors.current);
            self.root.ncols()
        } else {
            self.covariance_root().ncols()
        };
        covariances.fill(0.0);
        let (root, variances) = (self.root.subcols(0, rank), &mut covariances[..self.engine.shape.rows]);
        if !self.engine.columns.add_surface_variances(root, &mut self.scratch, variances) {
            variances.fill(0.0);
            self.add_row_covariances(rank, covariances);
        }
    }

    fn root_among_rows(&mut self) -> Option<Mat<f64>> {
        Some(self.engine.columns.to_matrix() * self.posterior.root_with_profiled(&self.priors.current))
    }

    fn pull_back(
        &mut self,
        likelihood: &Quadratic,
        fit_weight: f64,
        by_predictors: Option<&[f64]>,
        gradient: &mut [f64],
    ) -> f64 {
        let (prior, [mode, by_mode, _]) = (&self.priors.current, &mut self.vectors);
        self.posterior.invert();
        self.posterior.mode(prior, mode);
        match by_predictors {
            None => self.posterior.evidence_gradient(prior, fit_weight, &mut self.by_prior),
            Some(by_predictors) => {
                self.engine.columns.project(by_predictors, &mut self.scratch, by_mode);
                self.posterior.laplace_gradient(prior, by_mode, &mut self.by_prior);
            }
        }
        let by_mean = |j: usize| {
            let through_mode = by_predictors.map(|_| by_mode[j] + self.posterior.indirect_mean_gradient(likelihood, j));
            fit_weight * self.precision * likelihood.derivative(mode, j) + through_mode.unwrap_or(0.0)
        };
        gradient.fill(0.0);
        self.priors.pull_back(by_mean, &self.by_prior.log_scale, gradient);
        self.pull_back_matrices(gradient);
        self.by_prior.degrees_of_freedom
    }

    fn draw(&mut self, _: &Quadratic, scale: f64, random: &mut Random, weights: &mut [f64]) {
        self.vectors[0].fill_with(|| scale * random.normal());
        self.posterior.transform(&self.priors.current, &self.vectors[0], weights);
    }

    fn summarise(&mut self, _: &Quadratic, scale: f64) -> WeightSummary {
        let prior = &self.priors.current;
        let (mut mean, mut root) = (prior.mean.clone(), self.posterior.full_root(prior));
        self.posterior.mode(prior, &mut mean);
        root *= scale;
        let (dense_weights, profiled_root) = ((0..prior.size()).collect(), self.posterior.profiled_root(prior) * scale);
        WeightSummary { mean, dense_weights, root, profiled_root, likelihood: None }
    }
}
