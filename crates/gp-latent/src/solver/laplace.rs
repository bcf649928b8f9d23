//! The Laplace approximation to the evidence, for likelihoods that are not Gaussian.
//!
//! At the mode ŵ of the weights, log evidence ≈ log p(y | ŵ) - ŵᵀQŵ/2 - (log det P - log det Q)/2, for the prior
//! precision Q and the posterior precision P.

use std::f64::consts::TAU;

use gp_base::Breakdown;
use gp_base::simd::{add_products, dot};
use gp_family::internal::has_sigma;

use super::averaged::Averaging;
use super::evidence::{Conditional, EvidenceSolver, Response};
use super::joint::Expansion;
use super::laplace_error::{RowAtMode, SAMPLED_ROWS};
use crate::back_end::BackEnd;
use crate::block::{Role, Shape};
use crate::engine::Engine;
use crate::quadratic::{Quadratic, RowLikelihood};

/// Newton's method takes about ten steps. Far more mean that the mode is at infinity.
const MAX_NEWTON_STEPS: usize = 200;

/// A step that is halved so often moves nothing but the last digits.
const MAX_HALVINGS: usize = 40;

/// So many doublings take the shortest step that rounding allows to about a posterior sd.
const MAX_DOUBLINGS: usize = 24;

/// A step shows the level direction only once the steep ones have settled, which takes a few rounds.
const ROUNDS_BETWEEN_STRIDES: usize = 8;

/// Squared lengths of a Newton step, in posterior sds. Below the first the method converges quadratically, and needs no
/// line search. After a step below the second, the error is at the level of rounding.
const NEAR: f64 = 1e-4;
const SETTLED: f64 = 1e-9;

/// A sampler's search and its emulator stop before a step below this. They add that step's effect on the evidence to
/// first order, which leaves an error of about this size.
const ROUGHLY_SETTLED: f64 = 2e-5;

/// A new factor is worth its cost once a step on the old one gains more than this share of what the last did.
const SLOW_CHORDS: f64 = 0.5;

/// So many steps on one factor cost more than several new factors would.
const MOST_CHORDS: usize = 30;

/// A flat weight that still moves by this share of its natural size is on its way to infinity.
const DRIFTING: f64 = 1e-3;

/// Weights, and the same point in the back end's standard coordinates.
#[derive(Clone)]
struct Point {
    weights: Vec<f64>,
    standard: Vec<f64>,
}

/// One thread's solver.
pub struct LaplaceSolver<'a> {
    response: Response<'a>,
    shape: Shape,
    back_end: Box<dyn BackEnd + 'a>,
    /// The expansion at the last mode, from which the next search starts if it `is_warm`.
    likelihood: Quadratic,
    /// The same in the rows, and the predictors at its anchor.
    expanded: RowLikelihood,
    at_anchor: Vec<f64>,
    is_warm: bool,
    is_rough: bool,
    current: Point,
    target: Point,
    trial: Point,
    /// Row by row: the predictors, the log likelihood's gradient, and a value for each pair of predictors.
    eta: Vec<f64>,
    by_eta: Vec<f64>,
    pairs: Vec<f64>,
    /// One row's predictors and derivatives.
    row: [Vec<f64>; 3],
}

impl<'a> LaplaceSolver<'a> {
    /// Nothing is solved yet.
    pub fn new(engine: &'a Engine, response: Response<'a>) -> Self {
        let back_end = engine.back_end();
        let shape = back_end.shape();
        let point = Point { weights: back_end.prior().mean.clone(), standard: back_end.standard_mode().to_vec() };
        Self {
            response,
            shape,
            likelihood: back_end.new_likelihood(),
            back_end,
            expanded: RowLikelihood::default(),
            at_anchor: Vec::new(),
            is_warm: false,
            is_rough: false,
            current: point.clone(),
            target: point.clone(),
            trial: point,
            eta: vec![0.0; shape.length()],
            by_eta: vec![0.0; shape.length()],
            pairs: vec![0.0; shape.predictors * shape.length()],
            row: [1, 2, 3].map(|order| vec![0.0; shape.predictors.pow(order)]),
        }
    }

    /// Saves about two of Newton's five steps, for a caller that needs only four decimal places of the evidence.
    #[must_use]
    pub fn rough(self) -> Self {
        Self { is_rough: true, ..self }
    }

    /// Roughly how far the true log evidence is above the approximation at these `values`. That is known only for a
    /// model with one varying predictor.
    pub fn approximation_error(&mut self, values: &[f64]) -> Option<f64> {
        (self.shape.varying == 1).then(|| self.find_mode(values))?.ok()?;
        let rows = self.shape.rows;
        let curvatures = self.pairs[..rows].to_vec();
        self.back_end.row_covariances(false, &mut self.pairs);
        let sample = self.response.observations.iter().enumerate().step_by(rows.div_ceil(SAMPLED_ROWS));
        let rows_per_sampled = rows as f64 / sample.len() as f64;
        let corrections = sample.map(|(i, observation)| {
            let predictors = self.eta[i..].iter().step_by(rows).copied().collect();
            RowAtMode { observation, predictors, curvature: curvatures[i], variance: self.pairs[i] }
                .correction(self.response.family)
        });
        Some(rows_per_sampled * corrections.sum::<f64>())
    }

    /// A concave quadratic in the varying predictors that stands in for the likelihood at its mode, or that
    /// `is_averaged` over the posterior. Also returns whether the likelihood is concave in the first predictor there.
    pub(super) fn freeze(mut self, values: &[f64], is_averaged: bool) -> Result<(Expansion, bool), Breakdown> {
        self.find_mode(values)?;
        let is_concave = self.pairs[..self.shape.rows].iter().all(|&curvature| curvature >= 0.0);
        let dispersion = self.response.dispersion.map(|parameter| (parameter, self.power_of_dispersion()));
        self.by_eta[self.shape.varying * self.shape.rows..].fill(0.0);
        self.expand(true);
        if is_averaged && self.shape.varying == 1 {
            let (back_end, likelihood) = (&mut *self.back_end, &mut self.likelihood);
            Averaging { back_end, response: self.response, likelihood, anchor: &self.eta }.improve(self.expanded);
        }
        self.back_end.prepare_for_reuse(&mut self.likelihood);
        Ok((Expansion { likelihood: self.likelihood, values: values.to_vec(), dispersion }, is_concave))
    }

    /// The power of the family's dispersion that the rows' total curvature grows as. It is 1 for a gamma response's
    /// shape, and goes from 0 to 1 for a negative binomial's as the counts grow.
    fn power_of_dispersion(&mut self) -> f64 {
        if has_sigma(self.response.family) {
            return -2.0;
        }
        let (mut curvature, mut change) = (0.0, 0.0);
        Self::for_each_row(self.response, &self.eta, &mut self.row, false, |_, second, third| {
            if second[0] < 0.0 {
                (curvature, change) = (curvature + second[0], change + third[1]);
            }
        });
        Some(change / curvature).filter(|power| power.is_finite()).map_or(0.0, |power| power.clamp(-2.0, 2.0))
    }

    /// log p(y | w) - wᵀQw/2 at the trial point, whose predictors and gradient it leaves behind.
    fn evaluate_trial(&mut self) -> f64 {
        self.back_end.multiply(&self.trial.weights, &mut self.eta);
        let value = self.response.family.log_likelihood(self.response.observations, &self.eta, &mut self.by_eta)
            - 0.5 * self.back_end.prior_product(&self.trial.standard, &self.trial.standard, Role::Normal);
        if value.is_nan() { f64::NEG_INFINITY } else { value }
    }

    /// Calls `visit` with each row's index, second derivatives and third derivatives.
    fn for_each_row(
        Response { family, observations, .. }: Response<'_>,
        eta: &[f64],
        [at, second, third]: &mut [Vec<f64>; 3],
        concave: bool,
        mut visit: impl FnMut(usize, &[f64], &[f64]),
    ) {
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

    /// Writes the curvature W at `eta` to `pairs`. The `concave` form leaves out the constant predictors.
    fn find_curvature(&mut self, concave: bool) {
        let Shape { rows, predictors, varying } = self.shape;
        Self::for_each_row(self.response, &self.eta, &mut self.row, concave, |i, second, _| {
            second.iter().enumerate().for_each(|(pair, second)| self.pairs[pair * rows + i] = -second);
        });
        for (pair, values) in self.pairs.chunks_mut(rows).enumerate() {
            if concave && (pair / predictors).max(pair % predictors) >= varying {
                values.fill(0.0);
            }
        }
    }

    /// Expands the log likelihood around the current weights.
    fn expand(&mut self, concave: bool) {
        self.find_curvature(concave);
        self.likelihood.anchor.copy_from_slice(&self.current.weights);
        self.at_anchor.clone_from(&self.eta);
        self.complete_expansion();
    }

    /// Gives the expansion the latest gradient and curvature in the rows.
    fn complete_expansion(&mut self) {
        self.expanded.gradient.clone_from(&self.by_eta);
        self.expanded.curvature.clone_from(&self.pairs);
        self.back_end.expand(&self.by_eta, &self.pairs, &mut self.likelihood);
    }

    /// Expands each row around a predictor that suits it, as a GLM starts. The prior mean can be so far from the data
    /// that Newton's method would creep or overflow.
    fn expand_around_data(&mut self) {
        let (Response { family, observations, spread, .. }, shape) = (self.response, self.shape);
        self.likelihood.anchor.copy_from_slice(&self.back_end.prior().mean);
        self.back_end.multiply(&self.likelihood.anchor, &mut self.eta);
        self.at_anchor.clone_from(&self.eta);
        for (predictor, eta) in self.eta.chunks_mut(shape.rows).enumerate().take(shape.varying) {
            let is_sigma = predictor == 1 && has_sigma(family);
            for (eta, row) in eta.iter_mut().zip(observations.iter()) {
                if is_sigma {
                    *eta = spread.max(1e-100).ln();
                } else if (predictor == 0 || family.is_categorical()) && family.suggests_predictor(row) {
                    *eta = family.rough_predictor(row);
                }
            }
        }
        family.log_likelihood(observations, &self.eta, &mut self.by_eta);
        self.find_curvature(true);
        for (pair, curvature) in self.pairs.chunks(shape.rows).enumerate() {
            let (a, b) = (pair / shape.predictors * shape.rows, pair % shape.predictors * shape.rows);
            (0..shape.rows)
                .for_each(|i| self.by_eta[a + i] += curvature[i] * (self.eta[b + i] - self.at_anchor[b + i]));
        }
        self.complete_expansion();
    }

    /// Solves the current expansion, and aims at its mode.
    fn aim(&mut self) -> Result<(), Breakdown> {
        self.back_end.factor(&self.likelihood, 1.0).map_err(|_| Breakdown::NoMode)?;
        self.back_end.mode(&mut self.target.weights);
        self.target.standard.copy_from_slice(self.back_end.standard_mode());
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
            let weights = trial.weights.iter_mut().zip(&current.weights);
            let both = weights.chain(trial.standard.iter_mut().zip(&current.standard));
            both.for_each(|(trial, current)| *trial = trial.midpoint(*current));
        }
        Err(Breakdown::NotFinite)
    }

    /// Steps on from the current point, which has this `objective`, with the factor that is at hand. This is the chord
    /// method. It converges only linearly, but a step takes a solve where one of Newton's takes a factorisation.
    fn follow_chords(&mut self, mut objective: f64) -> f64 {
        let (shape, mut last_gain) = (self.shape, f64::INFINITY);
        let enough = if self.is_rough { ROUGHLY_SETTLED } else { SETTLED };
        for _ in 0..MOST_CHORDS {
            // This leaves the gradient that the expansion lacks.
            self.by_eta.iter_mut().zip(&self.expanded.gradient).for_each(|(by_eta, at_anchor)| *by_eta -= at_anchor);
            self.eta.iter_mut().zip(&self.at_anchor).for_each(|(eta, at_anchor)| *eta -= at_anchor);
            for (a, b) in (0..shape.varying).flat_map(|a| (0..shape.predictors).map(move |b| (a, b))) {
                let curvature = &self.expanded.curvature[shape.rows_of_pair(a, b)];
                add_products(&mut self.by_eta[shape.rows_of(a)], curvature, &self.eta[shape.rows_of(b)]);
            }
            let Point { weights, standard } = &mut self.trial;
            self.back_end.shifted_mode(&self.likelihood, &self.by_eta, standard, weights);
            let gain = self.evaluate_trial() - objective;
            if gain.is_nan() || gain <= 0.0 {
                self.trial.clone_from(&self.current);
                return self.evaluate_trial();
            }
            std::mem::swap(&mut self.current, &mut self.trial);
            objective += gain;
            if gain < enough || gain > SLOW_CHORDS * last_gain {
                break;
            }
            last_gain = gain;
        }
        objective
    }

    /// Doubles the way from an `origin` to the current point, which has this `objective`, for as long as that gains more.
    ///
    /// Where a mode has only just vanished, the objective is all but level and not concave, and steps on a concave
    /// stand-in would creep for thousands of rounds. A search is drawn to such places, as the evidence has a spike there.
    fn stride_on(&mut self, origin: &Point, mut objective: f64) -> f64 {
        for _ in 0..MAX_DOUBLINGS {
            let beyond =
                |here: &[f64], origin: &[f64]| here.iter().zip(origin).map(|(x, from)| 2.0 * x - from).collect();
            let Point { weights, standard } = &self.current;
            self.trial =
                Point { weights: beyond(weights, &origin.weights), standard: beyond(standard, &origin.standard) };
            let further = self.evaluate_trial();
            if further <= objective {
                break;
            }
            objective = further;
            std::mem::swap(&mut self.current, &mut self.trial);
        }
        self.trial.clone_from(&self.current);
        self.evaluate_trial()
    }

    /// Newton's method. Returns the log evidence, and leaves the posterior factored at the mode.
    fn find_mode(&mut self, values: &[f64]) -> Result<f64, Breakdown> {
        self.back_end.set_parameters(values)?;
        if !(std::mem::take(&mut self.is_warm) && self.aim().is_ok()) {
            self.expand_around_data();
            self.aim()?;
        }
        self.trial.weights.copy_from_slice(&self.back_end.prior().mean);
        self.trial.standard.fill(0.0);
        let at_prior_mean = self.evaluate_trial();
        std::mem::swap(&mut self.current, &mut self.trial);
        let mut objective = self.step(at_prior_mean)?;
        objective = self.follow_chords(objective);

        let (mut last_decrement, mut is_settled, mut last_stride) = (f64::INFINITY, false, None);
        for round in 0..MAX_NEWTON_STEPS {
            self.expand(false);
            let is_concave = self.aim().is_ok();
            if !is_concave {
                self.expand(true);
                self.aim()?;
            }
            let (decrement, drift) = self.measure_step();
            if is_concave && (is_settled || (self.is_rough && decrement < ROUGHLY_SETTLED && drift < DRIFTING)) {
                self.is_warm = true;
                let log_determinant = self.back_end.log_determinant() - self.back_end.flat_count() as f64 * TAU.ln();
                return Ok(objective + self.response.log_constant + 0.5 * (decrement - log_determinant));
            }
            // Rounding sets a floor under the decrement, which shows as a failure to shrink.
            let has_stalled = decrement < NEAR && decrement > 0.5 * last_decrement;
            is_settled = is_concave && (decrement < SETTLED || has_stalled) && drift < DRIFTING;
            last_decrement = if is_concave { decrement } else { f64::INFINITY };
            objective =
                self.step(if decrement < NEAR { f64::NEG_INFINITY } else { objective - 1e-13 * objective.abs() })?;
            if !is_concave && decrement < NEAR && round % ROUNDS_BETWEEN_STRIDES == 0 {
                // The steep directions had settled where the last stride began too, so the way from there is level.
                let origin = last_stride.replace(self.current.clone()).unwrap_or_else(|| self.trial.clone());
                objective = self.stride_on(&origin, objective);
            } else if decrement >= NEAR {
                objective = self.follow_chords(objective);
            }
        }
        Err(Breakdown::NoMode)
    }

    /// What the Newton step that was not taken would add to -log det P/2, whose gradient is in `by_eta`. With thousands
    /// of weights that is many times the step's length in sds.
    fn change_of_determinant(&mut self) -> f64 {
        let ends = self.target.weights.iter().zip(&self.current.weights);
        self.trial.weights.iter_mut().zip(ends).for_each(|(step, (to, from))| *step = to - from);
        self.back_end.multiply(&self.trial.weights, &mut self.eta);
        dot(&self.by_eta, &self.eta)
    }

    /// The squared length of the Newton step in posterior sds, and the largest step of a flat weight, which under
    /// separation stays long while the first vanishes.
    fn measure_step(&mut self) -> (f64, f64) {
        let (prior, step) = (self.back_end.prior(), &mut self.trial.standard);
        let ends = self.target.standard.iter().zip(&self.current.standard);
        step.iter_mut().zip(ends).for_each(|(step, (to, from))| *step = to - from);
        let (mut decrement, mut drift) =
            (-self.back_end.prior_product(&self.current.standard, step, Role::Normal), 0.0_f64);
        for (j, role) in prior.roles.iter().enumerate() {
            let change = self.target.weights[j] - self.current.weights[j];
            decrement += self.likelihood.gradient[j] * change;
            if *role != Role::Normal {
                drift = drift.max(change.abs() / prior.scale[j]);
            }
        }
        (decrement.abs(), drift)
    }
}

impl EvidenceSolver for LaplaceSolver<'_> {
    /// The mode moves with the parameters and takes the curvature with it. With V the posterior covariance of a row's
    /// predictors, -log det P/2 has the derivative Σ_ab V_ab ∂_abc log p/2 by predictor c.
    fn log_evidence(&mut self, values: &[f64], gradient: &mut [f64]) -> Result<f64, Breakdown> {
        let log_evidence = self.find_mode(values)?;
        self.back_end.row_covariances(false, &mut self.pairs);
        let Shape { rows, predictors, .. } = self.shape;
        Self::for_each_row(self.response, &self.eta, &mut self.row, false, |i, _, third| {
            for (c, third) in third.chunks(predictors * predictors).enumerate() {
                let products = third.iter().enumerate().map(|(pair, third)| third * self.pairs[pair * rows + i]);
                self.by_eta[c * rows + i] = 0.5 * products.sum::<f64>();
            }
        });
        self.back_end.pull_back(&self.likelihood, 1.0, Some(&self.by_eta), gradient);
        Ok(log_evidence + if self.is_rough { self.change_of_determinant() } else { 0.0 })
    }

    fn condition(&mut self, values: &[f64]) -> Result<Conditional, Breakdown> {
        let log_evidence = self.find_mode(values)?;
        self.find_curvature(true);
        let diagonal = (0..self.shape.varying).flat_map(|a| &self.pairs[self.shape.rows_of_pair(a, a)]);
        Ok(Conditional {
            log_evidence,
            row_gradient: self.by_eta[..self.shape.varying * self.shape.rows].to_vec(),
            row_information: diagonal.copied().collect(),
            exact_noise: 0.0,
            weights: self.back_end.summarise(&self.likelihood, 1.0),
            degrees_of_freedom: f64::INFINITY,
            conjugate_sigma: None,
            rounding_error: 0.0,
        })
    }
}
