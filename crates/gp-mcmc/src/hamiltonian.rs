//! Hamiltonian steps for a density that is close to the standard normal.
//!
//! Under that normal, the motion is a rotation of position and momentum, which is done exactly. Only the gradient of the
//! remainder gives kicks, so the steps can be long in any number of dimensions (Shahbaba, Lan, Johnson and Neal, 2014).
//! A transition is reversible and can start from any point, which the samplers here need and nuts-rs does not offer.

use std::f64::consts::FRAC_PI_2;

use gp_base::Random;
use gp_base::linalg::squared_norm;

use crate::transition::Transition;

/// After a quarter turn, a normal position is independent of where it began.
pub(crate) const QUARTER_TURN: f64 = FRAC_PI_2;

/// The acceptance probability that steps are tuned to, unless the modeller gave one.
pub(crate) const USUAL_ACCEPTANCE: f64 = 0.85;

/// The shortest step makes a quarter turn take about as many gradients as a long trajectory of NUTS.
const SHORTEST_STEP: f64 = 0.01;

/// An error of the energy that Stan and nuts-rs count as a divergence.
const DIVERGENT_ERROR: f64 = 1000.0;

/// A position, with the log density and its gradient there.
#[derive(Debug, Clone)]
pub(crate) struct Point {
    pub position: Vec<f64>,
    pub log_density: f64,
    pub gradient: Vec<f64>,
}

impl Point {
    pub fn zeros(dimension: usize) -> Self {
        Self { position: vec![0.0; dimension], log_density: 0.0, gradient: vec![0.0; dimension] }
    }
}

pub(crate) struct Hamiltonian {
    pub step_size: f64,
    times_tuned: f64,
    trial: Point,
    momentum: Vec<f64>,
}

impl Hamiltonian {
    pub fn new(dimension: usize, step_size: f64) -> Self {
        Self { step_size, times_tuned: 0.0, trial: Point::zeros(dimension), momentum: vec![0.0; dimension] }
    }

    /// Moves the `point` through about this `angle`, or leaves it. The `density` gives its logarithm at a position and
    /// writes the gradient.
    pub fn transition(
        &mut self,
        point: &mut Point,
        angle: f64,
        mut density: impl FnMut(&[f64], &mut [f64]) -> f64,
        random: &mut Random,
    ) -> Transition {
        // A random angle avoids resonance, and a random step lets some trajectories into a narrow tail.
        let angle = angle * (0.8 + 0.4 * random.uniform());
        let steps = (angle / (self.step_size * (0.6 + 0.8 * random.uniform()))).ceil().max(1.0);
        let step_size = angle / steps;
        let (sin, cos) = step_size.sin_cos();

        let (trial, momentum) = (&mut self.trial, &mut self.momentum);
        momentum.fill_with(|| random.normal());
        trial.position.copy_from_slice(&point.position);
        trial.gradient.copy_from_slice(&point.gradient);
        let start = 0.5 * squared_norm(momentum) - point.log_density;
        let (mut end, mut gradients) = (start, 0);
        while gradients < steps as u64 && end - start < DIVERGENT_ERROR {
            kick(momentum, 0.5 * step_size, trial);
            for (x, p) in trial.position.iter_mut().zip(&mut *momentum) {
                (*x, *p) = (cos * *x + sin * *p, cos * *p - sin * *x);
            }
            trial.log_density = density(&trial.position, &mut trial.gradient);
            kick(momentum, 0.5 * step_size, trial);
            (end, gradients) = (0.5 * squared_norm(momentum) - trial.log_density, gradients + 1);
        }
        let acceptance = probability(start - end);
        let is_accepted = random.uniform() < acceptance;
        if is_accepted {
            std::mem::swap(point, trial);
        }
        let energy = if is_accepted { end } else { start };
        Transition { log_density: point.log_density, energy, step_size, acceptance, gradients, ..Transition::default() }
    }

    /// Moves the step size towards the one that gives the `target` acceptance, by the rule of Robbins and Monro.
    pub fn tune(&mut self, acceptance: f64, target: f64) {
        self.times_tuned += 1.0;
        let change = 2.0 * (acceptance - target) / (self.times_tuned + 5.0).powf(0.7);
        self.step_size = (self.step_size * change.exp()).clamp(SHORTEST_STEP, 2.0 * QUARTER_TURN);
    }
}

/// Follows the gradient of the density over the standard normal one, for some `time`.
fn kick(momentum: &mut [f64], time: f64, at: &Point) {
    momentum.iter_mut().zip(&at.position).zip(&at.gradient).for_each(|((p, x), gradient)| *p += time * (gradient + x));
}

/// The probability with which Metropolis's rule accepts a proposal. One without a finite density is refused.
pub(crate) fn probability(log_ratio: f64) -> f64 {
    if log_ratio.is_finite() { log_ratio.exp().min(1.0) } else { 0.0 }
}
