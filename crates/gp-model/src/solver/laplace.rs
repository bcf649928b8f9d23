//! The Laplace approximation to the evidence, for likelihoods that are not Gaussian.
//!
//! At the mode û of the weights, log evidence ≈ log p(y | û) - ‖û‖²/2 - log det A/2.

use std::f64::consts::TAU;

use faer::Mat;
use gp_base::{Breakdown, Error};
use gp_family::internal::has_sigma;
use gp_hsgp::internal::{PriorGradient, Quadratic, Role, WeightPosterior};

use super::prior_map::PriorMap;
use super::{Conditional, EvidenceSolver, Frozen};
use crate::columns::Scratch;
use crate::compiled::Compiled;

const MAX_NEWTON_STEPS: usize = 200;
const MAX_HALVINGS: usize = 40;

/// Columns of the covariance root that pass through Φ at once.
const PANEL: usize = 16;

/// Weights w and their standardised form u, which is affine in them.
#[derive(Clone)]
struct Point {
    weights: Vec<f64>,
    standard: Vec<f64>,
}

pub struct LaplaceSolver<'a> {
    compiled: &'a Compiled,
    map: PriorMap<'a>,
    posterior: WeightPosterior,
    gradient: PriorGradient,
    /// The expansion at the last mode, from which the next search starts if it `is_warm`.
    likelihood: Quadratic,
    is_warm: bool,
    current: Point,
    target: Point,
    trial: Point,
    /// Row by row: the predictors, the slopes, and a value for each pair of predictors.
    eta: Vec<f64>,
    slopes: Vec<f64>,
    pairs: Vec<f64>,
    /// One row's predictors and derivatives.
    row: [Vec<f64>; 3],
    root: Mat<f64>,
    panels: [Vec<f64>; 2],
    scratch: Scratch,
}

impl<'a> LaplaceSolver<'a> {
    pub fn new(compiled: &'a Compiled) -> Result<Self, Error> {
        let map = PriorMap::new(compiled)?;
        let (size, predictors) = (map.prior.size(), compiled.design.predictors);
        let length = predictors * compiled.training.row_count();
        let point = Point { weights: vec![0.0; size], standard: vec![0.0; size] };
        Ok(Self {
            compiled,
            posterior: WeightPosterior::new(&map.prior),
            gradient: PriorGradient::new(&map.prior),
            map,
            likelihood: Quadratic::zeros(size),
            is_warm: false,
            current: point.clone(),
            target: point.clone(),
            trial: point,
            eta: vec![0.0; length],
            slopes: vec![0.0; length],
            pairs: vec![0.0; predictors * length],
            row: [1, 2, 3].map(|order| vec![0.0; predictors.pow(order)]),
            root: Mat::zeros(size, size),
            panels: [vec![0.0; PANEL * size], vec![0.0; PANEL * length]],
            scratch: Scratch::default(),
        })
    }

    /// The concave expansion of the likelihood at its mode, for whitening.
    pub fn freeze(mut self, values: &[f64]) -> Result<Frozen, Breakdown> {
        self.find_mode(values)?;
        self.expand(true);
        Ok(Frozen {
            likelihood: self.likelihood,
            sigma: self.compiled.design.sigma().map(|sigma| (sigma, values[sigma])),
            weak: Vec::new(),
        })
    }

    /// log p(y | w) - ‖u‖²/2 at the trial point, whose predictors and slopes it leaves behind.
    fn evaluate_trial(&mut self) -> f64 {
        let Compiled { design, training, columns, .. } = self.compiled;
        columns.multiply(&self.trial.weights, &mut self.eta);
        let normal = self.trial.standard.iter().zip(&self.map.prior.roles).filter(|(_, role)| role.is_normal());
        let value = design.family.log_likelihood(&training.observations, &self.eta, &mut self.slopes)
            - 0.5 * normal.map(|(u, _)| u * u).sum::<f64>();
        if value.is_nan() { f64::NEG_INFINITY } else { value }
    }

    /// Calls `visit` with each row's index, second derivatives and third derivatives.
    fn for_each_row(
        compiled: &Compiled,
        eta: &[f64],
        row: &mut [Vec<f64>; 3],
        concave: bool,
        mut visit: impl FnMut(usize, &[f64], &[f64]),
    ) {
        let (family, observations) = (&compiled.design.family, &compiled.training.observations);
        let [at, second, third] = row;
        for (i, observation) in observations.iter().enumerate() {
            at.iter_mut().zip(eta[i..].iter().step_by(observations.responses().len())).for_each(|(at, eta)| *at = *eta);
            second.fill(0.0);
            third.fill(0.0);
            family.derivatives(observation, at, second, third);
            if concave {
                family.make_concave(observation, at, second);
            }
            visit(i, second, third);
        }
    }

    /// Writes W at `eta` to `pairs`. The `concave` form leaves out the constant predictors.
    fn find_curvature(&mut self, concave: bool) {
        let (rows, design) = (self.compiled.training.row_count(), &self.compiled.design);
        Self::for_each_row(self.compiled, &self.eta, &mut self.row, concave, |i, second, _| {
            second.iter().enumerate().for_each(|(pair, second)| self.pairs[pair * rows + i] = -second);
        });
        for (pair, values) in self.pairs.chunks_mut(rows).enumerate() {
            if concave && (pair / design.predictors).max(pair % design.predictors) >= design.varying {
                values.fill(0.0);
            }
        }
    }

    /// Expands the log likelihood around the current weights.
    fn expand(&mut self, concave: bool) {
        self.find_curvature(concave);
        self.likelihood.anchor.copy_from_slice(&self.current.weights);
        self.compiled.columns.project(&self.slopes, &mut self.scratch, &mut self.likelihood.slope);
        self.compiled.columns.gram(&self.pairs, &mut self.scratch, &mut self.likelihood.curvature);
    }

    /// Expands each row around a predictor that suits it, as a GLM starts. The prior mean can be
    /// so far from the data that Newton's method would creep or overflow.
    fn expand_around_data(&mut self) {
        let Compiled { design, training, columns, .. } = self.compiled;
        let (rows, predictors) = (training.row_count(), design.predictors);
        let at_mean = &mut self.panels[1][..self.eta.len()];
        columns.multiply(&self.map.prior.mean, at_mean);
        self.eta.copy_from_slice(at_mean);
        for (predictor, eta) in self.eta.chunks_mut(rows).enumerate().take(design.varying) {
            let is_sigma = predictor == 1 && has_sigma(&*design.family);
            for (eta, row) in eta.iter_mut().zip(training.observations.iter()) {
                *eta = if is_sigma { training.spread.max(1e-100).ln() } else { design.family.rough_predictor(row) };
            }
        }
        design.family.log_likelihood(&training.observations, &self.eta, &mut self.slopes);
        self.find_curvature(true);
        for (pair, curvature) in self.pairs.chunks(rows).enumerate() {
            let (a, b) = (pair / predictors * rows, pair % predictors * rows);
            (0..rows).for_each(|i| self.slopes[a + i] += curvature[i] * (self.eta[b + i] - self.panels[1][b + i]));
        }
        self.likelihood.anchor.copy_from_slice(&self.map.prior.mean);
        columns.project(&self.slopes, &mut self.scratch, &mut self.likelihood.slope);
        columns.gram(&self.pairs, &mut self.scratch, &mut self.likelihood.curvature);
    }

    /// Solves the current expansion, and aims at its mode.
    fn aim(&mut self) -> Result<(), Breakdown> {
        self.posterior.update(&self.map.prior, &self.likelihood, 1.0).map_err(|_| Breakdown::NoMode)?;
        self.posterior.mode(&self.map.prior, &mut self.target.weights);
        self.posterior.standard_mode(&mut self.target.standard);
        Ok(())
    }

    /// Moves towards the target, by halves until the objective is at least `floor`.
    fn step(&mut self, floor: f64) -> Result<f64, Breakdown> {
        self.trial.weights.copy_from_slice(&self.target.weights);
        self.trial.standard.copy_from_slice(&self.target.standard);
        for halvings in 0..=MAX_HALVINGS {
            let objective = self.evaluate_trial();
            if objective.is_finite() && (objective >= floor || halvings == MAX_HALVINGS) {
                std::mem::swap(&mut self.current, &mut self.trial);
                return Ok(objective);
            }
            let (trial, current) = (&mut self.trial, &self.current);
            let both =
                trial.weights.iter_mut().zip(&current.weights).chain(trial.standard.iter_mut().zip(&current.standard));
            both.for_each(|(trial, current)| *trial = trial.midpoint(*current));
        }
        Err(Breakdown::NotFinite)
    }

    /// Newton's method. Returns the log evidence, and leaves the posterior factored at the mode.
    fn find_mode(&mut self, values: &[f64]) -> Result<f64, Breakdown> {
        self.map.update(values)?;
        if !(std::mem::take(&mut self.is_warm) && self.aim().is_ok()) {
            self.expand_around_data();
            self.aim()?;
        }
        self.trial.weights.copy_from_slice(&self.map.prior.mean);
        self.trial.standard.fill(0.0);
        let at_prior_mean = self.evaluate_trial();
        std::mem::swap(&mut self.current, &mut self.trial);
        let mut objective = self.step(at_prior_mean)?;

        let (mut last_decrement, mut is_settled) = (f64::INFINITY, false);
        for _ in 0..MAX_NEWTON_STEPS {
            self.expand(false);
            let is_concave = self.aim().is_ok();
            if is_settled && is_concave {
                self.is_warm = true;
                let log_determinant =
                    self.posterior.log_determinant(&self.map.prior) - self.map.flat_count() * TAU.ln();
                return Ok(objective + self.compiled.training.log_constant - 0.5 * log_determinant);
            }
            if !is_concave {
                self.expand(true);
                self.aim()?;
            }
            let (decrement, drift) = self.measure_step();
            // Rounding sets a floor under the decrement, which shows as a failure to shrink.
            let has_stalled = decrement < 1e-4 && decrement > 0.5 * last_decrement;
            is_settled = is_concave && (decrement < 1e-9 || has_stalled) && drift < 1e-3;
            last_decrement = if is_concave { decrement } else { f64::INFINITY };
            objective =
                self.step(if decrement < 1e-4 { f64::NEG_INFINITY } else { objective - 1e-13 * objective.abs() })?;
        }
        Err(Breakdown::NoMode)
    }

    /// The squared length of the Newton step in posterior sds, and the largest step of a flat
    /// weight, which under separation stays long while the first vanishes.
    fn measure_step(&self) -> (f64, f64) {
        let (mut decrement, mut drift) = (0.0, 0.0_f64);
        for (j, role) in self.map.prior.roles.iter().enumerate() {
            let step = self.target.standard[j] - self.current.standard[j];
            decrement += self.likelihood.slope[j] * (self.target.weights[j] - self.current.weights[j]);
            if *role == Role::Normal {
                decrement -= self.current.standard[j] * step
            } else {
                drift = drift.max(step.abs())
            }
        }
        (decrement.abs(), drift)
    }

    /// Writes each row's posterior covariance of each pair of predictors to `pairs`.
    fn find_row_covariances(&mut self) {
        let Compiled { design, training, columns, .. } = self.compiled;
        let (rows, size, length) = (training.row_count(), self.map.prior.size(), self.eta.len());
        let rank = self.posterior.covariance_root(&self.map.prior, &mut self.root).ncols();
        let [weights, images] = &mut self.panels;
        self.pairs.fill(0.0);
        for first in (0..rank).step_by(PANEL) {
            let count = PANEL.min(rank - first);
            (first..first + count)
                .zip(weights.chunks_mut(size))
                .for_each(|(k, weights)| weights.copy_from_slice(self.root.col_as_slice(k)));
            columns.multiply(&weights[..count * size], &mut images[..count * length]);
            for image in images.chunks(length).take(count) {
                for (a, b) in (0..design.varying).flat_map(|a| (0..design.varying).map(move |b| (a, b))) {
                    let covariances = &mut self.pairs[(a * design.predictors + b) * rows..][..rows];
                    covariances
                        .iter_mut()
                        .zip(&image[a * rows..])
                        .zip(&image[b * rows..])
                        .for_each(|((total, a), b)| *total += a * b);
                }
            }
        }
    }
}

impl EvidenceSolver for LaplaceSolver<'_> {
    /// The mode moves with the hyperparameters and takes the curvature with it: with V the
    /// posterior covariance of a row's predictors, -log det A/2 has slope Σ_ab V_ab ∂_abc log p/2.
    fn log_evidence(&mut self, values: &[f64], slopes: &mut [f64]) -> Result<f64, Breakdown> {
        let log_evidence = self.find_mode(values)?;
        self.posterior.invert();
        self.find_row_covariances();
        let (rows, predictors) = (self.compiled.training.row_count(), self.compiled.design.predictors);
        Self::for_each_row(self.compiled, &self.eta, &mut self.row, false, |i, _, third| {
            for (c, third) in third.chunks(predictors * predictors).enumerate() {
                self.slopes[c * rows + i] = 0.5
                    * third.iter().enumerate().map(|(pair, third)| third * self.pairs[pair * rows + i]).sum::<f64>();
            }
        });
        let through_mode = &mut self.trial.weights;
        self.compiled.columns.project(&self.slopes, &mut self.scratch, through_mode);
        self.posterior.laplace_gradient(&self.map.prior, through_mode, &mut self.gradient);
        let by_mean = |j: usize| {
            self.likelihood.slope[j] + through_mode[j] + self.posterior.indirect_mean_gradient(&self.likelihood, j)
        };
        self.map.pull_back(&self.gradient, by_mean, slopes);
        Ok(log_evidence)
    }

    fn condition(&mut self, values: &[f64]) -> Result<Conditional, Breakdown> {
        let log_evidence = self.find_mode(values)?;
        let (rows, design) = (self.compiled.training.row_count(), &self.compiled.design);
        self.find_curvature(true);
        let diagonal = self.pairs.chunks(rows).step_by(design.predictors + 1).take(design.varying);
        Ok(Conditional {
            log_evidence,
            row_slopes: self.slopes[..design.varying * rows].to_vec(),
            row_information: diagonal.flatten().copied().collect(),
            exact_noise: 0.0,
            weights: self.map.mode_and_root(&mut self.posterior, 1.0),
            profiled_root: self.posterior.profiled_root(&self.map.prior),
            degrees_of_freedom: f64::INFINITY,
            conjugate_sigma: None,
            rounding_error: 0.0,
        })
    }
}
