//! Hamiltonian steps for a density that is close to the standard normal.
//!
//! Under that normal, the motion is a rotation of position and momentum, which is done exactly. Only the gradient of the
//! remainder gives kicks, so the steps can be long in any number of dimensions (Shahbaba, Lan, Johnson and Neal, 2014).
//! A transition is reversible and can start from any point, which the samplers here need and nuts-rs does not offer.

use std::f64::consts::FRAC_PI_2;

use gp_base::Random;
use gp_base::linalg::squared_norm;
use gp_base::simd::vectorized;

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

    pub fn copy_from(&mut self, other: &Self) {
        self.position.copy_from_slice(&other.position);
        self.gradient.copy_from_slice(&other.gradient);
        self.log_density = other.log_density;
    }
}

pub(crate) struct Hamiltonian {
    pub step_size: f64,
    times_tuned: f64,
    /// The far end of the trajectory, its momentum there, and the energy with which it set out.
    trial: Point,
    momentum: Vec<f64>,
    energy: f64,
}

impl Hamiltonian {
    pub fn new(dimension: usize, step_size: f64) -> Self {
        let (trial, momentum) = (Point::zeros(dimension), vec![0.0; dimension]);
        Self { step_size, times_tuned: 0.0, trial, momentum, energy: 0.0 }
    }

    /// Moves the `point` through about this `angle`, or leaves it. The `density` gives its logarithm at a position and
    /// writes the gradient.
    pub fn transition(
        &mut self,
        point: &mut Point,
        angle: f64,
        density: impl FnMut(&[f64], &mut [f64]) -> f64,
        random: &mut Random,
    ) -> Transition {
        // A random angle avoids resonance, and a random step lets some trajectories into a narrow tail.
        let angle = angle * (0.8 + 0.4 * random.uniform());
        let steps = (angle / (self.step_size * (0.6 + 0.8 * random.uniform()))).ceil().max(1.0);
        self.set_out(point, random);
        let (transition, is_accepted) = self.follow(point, (steps as u64, angle / steps), density, random);
        if is_accepted {
            std::mem::swap(point, &mut self.trial);
        }
        // A refused trajectory costs these samplers only a transition, as their other moves reach every tail.
        Transition { is_divergent: false, ..transition }
    }

    /// Begins a trajectory at a `point`, with a new momentum.
    pub fn set_out(&mut self, point: &Point, random: &mut Random) {
        self.momentum.fill_with(|| random.normal());
        self.trial.copy_from(point);
        self.energy = 0.5 * squared_norm(&self.momentum) - point.log_density;
    }

    /// Follows the trajectory for so many more `steps` of some size, and says whether Metropolis's rule accepts its
    /// [`Self::end`] in place of its `origin`.
    pub fn follow(
        &mut self,
        origin: &Point,
        (steps, step_size): (u64, f64),
        mut density: impl FnMut(&[f64], &mut [f64]) -> f64,
        random: &mut Random,
    ) -> (Transition, bool) {
        let (trial, momentum, mut gradients) = (&mut self.trial, &mut self.momentum, 0);
        // A constant force only moves the centre of the rotation. Kicks of this length follow that exactly, however long
        // the step is, and such a force is most of what a skewed likelihood adds.
        let (turn, kick) = (step_size.sin_cos(), 2.0 * (0.5 * step_size).tan());
        // The half kicks that end one step and begin the next are given as one.
        while gradients < steps && -trial.log_density - self.energy < DIVERGENT_ERROR {
            let share = if gradients == 0 { 0.5 } else { 1.0 };
            kick_and_turn(momentum, trial, share * kick, turn);
            trial.log_density = density(&trial.position, &mut trial.gradient);
            gradients += 1;
        }
        kick_and_turn(momentum, trial, 0.5 * kick, (0.0, 1.0));
        let end = 0.5 * squared_norm(momentum) - trial.log_density;
        let acceptance = probability(self.energy - end);
        let is_accepted = random.uniform() < acceptance;
        let (log_density, energy) =
            if is_accepted { (trial.log_density, end) } else { (origin.log_density, self.energy) };
        let is_divergent = end.is_nan() || end - self.energy >= DIVERGENT_ERROR;
        let transition =
            Transition { log_density, energy, step_size, acceptance, gradients, is_divergent, ..Transition::default() };
        (transition, is_accepted)
    }

    /// Where the trajectory has got to.
    pub fn end(&self) -> &Point {
        &self.trial
    }

    /// Moves the step size towards the one that gives the `target` acceptance, by the rule of Robbins and Monro.
    pub fn tune(&mut self, acceptance: f64, target: f64) {
        self.times_tuned += 1.0;
        let change = 2.0 * (acceptance - target) / (self.times_tuned + 5.0).powf(0.7);
        self.step_size = (self.step_size * change.exp()).clamp(SHORTEST_STEP, 2.0 * QUARTER_TURN);
    }
}

/// Follows the gradient of the density over the standard normal one for some `time`, and then turns the position and the
/// momentum through the angle that has this sine and cosine.
fn kick_and_turn(momentum: &mut [f64], at: &mut Point, time: f64, (sin, cos): (f64, f64)) {
    vectorized(
        #[inline(always)]
        || {
            for ((p, x), gradient) in momentum.iter_mut().zip(&mut at.position).zip(&at.gradient) {
                let kicked = *p + time * (gradient + *x);
                (*x, *p) = (cos * *x + sin * kicked, cos * kicked - sin * *x);
            }
        },
    );
}

/// The probability with which Metropolis's rule accepts a proposal. One without a finite density is refused.
pub(crate) fn probability(log_ratio: f64) -> f64 {
    if log_ratio.is_finite() { log_ratio.exp().min(1.0) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_normal_density_with_another_mean_is_followed_exactly_by_steps_of_any_length() {
        let density = |x: &[f64], gradient: &mut [f64]| {
            gradient.iter_mut().zip(x).for_each(|(gradient, x)| *gradient = 1.5 - x);
            -0.5 * squared_norm(gradient)
        };
        let (mut point, mut random) = (Point::zeros(20), Random::new(1, 0));
        point.log_density = density(&point.position, &mut point.gradient);
        for step_size in [0.3, 1.0, 2.5] {
            let transition = Hamiltonian::new(20, step_size).transition(&mut point, 2.0, density, &mut random);
            assert!(transition.acceptance > 1.0 - 1e-9 && point.position[0] != 0.0, "{transition:?}");
        }
    }
}
