//! A chain of long trajectories on any density, and the warm-up that tunes it.

use gp_base::Random;

use super::duration::{Swing, stretch};
use super::metric::Metric;
use crate::chain::Schedule;
use crate::hamiltonian::{Hamiltonian, Point, QUARTER_TURN};
use crate::transition::Transition;

/// A whole trajectory does the work of several of NUTS's, so the warm-up makes only this many for each transition that it
/// is allowed.
const WARMUP_SHARE: f64 = 0.4;

/// The shares of the warm-up after which the metric and the duration are fitted anew. What is left after the last
/// tunes the step size to them.
const WINDOW_ENDS: [f64; 4] = [0.15, 0.3, 0.5, 0.8];

/// The metric is shown so many draws of each trajectory.
const WARMUP_LEGS: usize = 4;

/// As many as nuts-rs allows a trajectory.
const MOST_STEPS: f64 = 1024.0;

pub(super) trait LogDensity {
    /// Its value at a `position`, which it may spoil, or -∞ if it has none. Writes the `gradient`.
    fn evaluate(&mut self, position: &mut [f64], gradient: &mut [f64]) -> f64;

    /// The quantities that must mix, at such a `position`.
    fn parameters(&mut self, position: &mut [f64]) -> Option<Vec<f64>>;
}

pub(super) struct Traveller<D> {
    pub density: D,
    metric: Metric,
    hamiltonian: Hamiltonian,
    random: Random,
    /// The acceptance that the steps are tuned to, and the typical time that a trajectory lasts.
    acceptance: f64,
    duration: f64,
    /// Where the trajectory began, in the metric's coordinates, and whether the latest draw is its end instead.
    origin: Point,
    has_moved: bool,
    /// A trajectory has a *leg* for each draw. These are the legs in a whole one, those still to come, and the number
    /// and the size of the steps in each.
    legs: usize,
    legs_left: usize,
    steps: (u64, f64),
    /// The transitions of the warm-up that are still to come, and how many of all its transitions are trajectories.
    warmup_left: usize,
    warmup_trajectories: usize,
    /// The accepted trajectories of the current window.
    swings: Vec<Swing>,
    scratch: Vec<f64>,
}

impl<D: LogDensity> Traveller<D> {
    /// There is none if the `density` has no value at the first `position`.
    pub fn new(
        mut density: D,
        position: &[f64],
        (schedule, acceptance): (Schedule, f64),
        random: Random,
    ) -> Option<Self> {
        let (size, mut scratch) = (position.len(), position.to_vec());
        let mut origin = Point { position: position.to_vec(), ..Point::zeros(size) };
        origin.log_density = density.evaluate(&mut scratch, &mut origin.gradient);
        origin.log_density.is_finite().then(|| Self {
            density,
            metric: Metric::unit(size),
            hamiltonian: Hamiltonian::new(size, 0.1),
            random,
            acceptance,
            duration: QUARTER_TURN,
            origin,
            has_moved: false,
            legs: schedule.spacing,
            legs_left: 0,
            steps: (0, 0.0),
            warmup_left: schedule.warmup,
            warmup_trajectories: (WARMUP_SHARE * schedule.warmup as f64).ceil() as usize,
            swings: Vec::new(),
            scratch,
        })
    }

    /// Makes the next draw.
    pub fn advance(&mut self, is_warming_up: bool) -> Transition {
        if is_warming_up {
            self.warmup_left -= 1;
            return self
                .warmup_trajectories
                .checked_sub(self.warmup_left + 1)
                .map(|done| self.tune(done))
                .unwrap_or_default();
        }
        if self.legs_left == 0 {
            self.set_out(self.legs);
        }
        self.follow_leg()
    }

    pub fn write_draw(&self, position: &mut [f64]) {
        let draw = if self.has_moved { self.hamiltonian.end() } else { &self.origin };
        self.metric.place(&draw.position, position);
    }

    /// Makes the latest draw the origin of the next trajectory.
    fn arrive(&mut self) {
        if std::mem::take(&mut self.has_moved) {
            self.origin.copy_from(self.hamiltonian.end());
        }
    }

    fn set_out(&mut self, legs: usize) {
        self.arrive();
        // A random duration avoids resonance, and a random step lets some trajectories into a narrow tail.
        let [duration, step_size] =
            [self.duration, self.hamiltonian.step_size].map(|typical| typical * (0.75 + 0.5 * self.random.uniform()));
        let steps = ((duration / step_size).min(MOST_STEPS) / legs as f64).ceil();
        self.steps = (steps as u64, step_size.min(duration / (steps * legs as f64)));
        self.legs_left = legs;
        self.hamiltonian.set_out(&self.origin, &mut self.random);
    }

    fn follow_leg(&mut self) -> Transition {
        let density = |x: &[f64], by_x: &mut [f64]| {
            self.metric.place(x, &mut self.scratch);
            let log_density = self.density.evaluate(&mut self.scratch, by_x);
            self.metric.pull_back(by_x);
            log_density
        };
        let (transition, is_accepted) = self.hamiltonian.follow(&self.origin, self.steps, density, &mut self.random);
        (self.has_moved, self.legs_left) = (is_accepted, self.legs_left - 1);
        Transition { is_at_max_depth: self.duration > MOST_STEPS * self.hamiltonian.step_size, ..transition }
    }

    fn parameters_at_end(&mut self) -> Option<Vec<f64>> {
        self.metric.place(&self.hamiltonian.end().position, &mut self.scratch);
        self.density.parameters(&mut self.scratch)
    }

    /// Follows a whole trajectory of the warm-up, after so many that are `done`, and learns from it.
    fn tune(&mut self, done: usize) -> Transition {
        self.set_out(WARMUP_LEGS);
        let (mut transition, mut acceptance, mut swing) = (Transition::default(), 0.0, Vec::new());
        for leg in 0..WARMUP_LEGS {
            if 2 * leg % WARMUP_LEGS == 0 {
                swing.extend(self.parameters_at_end());
            }
            transition = self.follow_leg().after(transition);
            acceptance += transition.acceptance / WARMUP_LEGS as f64;
            self.metric.observe(if self.has_moved { self.hamiltonian.end() } else { &self.origin });
        }
        swing.extend(self.parameters_at_end().filter(|_| self.has_moved));
        self.swings.extend(Swing::try_from(swing));
        self.hamiltonian.tune(acceptance, self.acceptance);
        if WINDOW_ENDS.iter().any(|share| (share * self.warmup_trajectories as f64) as usize == done + 1) {
            self.arrive();
            self.metric.update(&mut self.origin);
            self.duration *= stretch(self.duration, &std::mem::take(&mut self.swings));
        }
        transition
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostics::{Diagnostics, mean_and_variance};

    /// A parameter that is the logarithm of a Gamma(4) variable, and latent values that are normal about it. Together
    /// they pin it to a tenth of its sd, so it moves only as fast as they all do.
    struct Ridge;

    const LATENT: usize = 400;

    impl LogDensity for Ridge {
        fn evaluate(&mut self, position: &mut [f64], gradient: &mut [f64]) -> f64 {
            let parameter = position[0];
            let mut value = 4.0 * parameter - parameter.exp();
            gradient[0] = 4.0 - parameter.exp();
            for k in 1..=LATENT {
                gradient[k] = parameter - position[k];
                (value, gradient[0]) = (value - 0.5 * gradient[k].powi(2), gradient[0] - gradient[k]);
            }
            value
        }

        fn parameters(&mut self, position: &mut [f64]) -> Option<Vec<f64>> {
            Some(vec![position[0], 1.0])
        }
    }

    #[test]
    fn every_leg_has_the_right_distribution_and_a_slow_parameter_mixes() {
        let schedule = Schedule { chains: 1, warmup: 200, draws: 18_000, thinning: 1.0, spacing: 3 };
        let mut position = vec![0.0; 1 + LATENT];
        let mut chain =
            Traveller::new(Ridge, &position, (schedule, crate::hamiltonian::USUAL_ACCEPTANCE), Random::new(1, 0))
                .unwrap();
        (0..schedule.warmup).for_each(|_| _ = chain.advance(true));
        let draw = |_| {
            chain.advance(false);
            chain.write_draw(&mut position);
            (position[0].exp(), position[1..].iter().map(|x| (x - position[0]).powi(2)).sum::<f64>())
        };
        let (gammas, squares): (Vec<f64>, Vec<f64>) = (0..schedule.draws).map(draw).unzip();
        let effective = Diagnostics::new(&gammas, 1).unwrap().ess_bulk();
        assert!(
            effective > 0.08 * schedule.draws as f64,
            "{effective} in {} by {}",
            chain.duration,
            chain.hamiltonian.step_size
        );
        for leg in 0..3 {
            let moments = |all: &[f64]| mean_and_variance(&all[leg..].iter().step_by(3).copied().collect::<Vec<_>>());
            // With 2,000 effective draws, each bound is about four standard errors.
            let ((mean, variance), (chi_square, _)) = (moments(&gammas), moments(&squares));
            assert!((mean - 4.0).abs() < 0.18 && (variance - 4.0).abs() < 0.7, "{mean}, {variance}");
            assert!((chi_square - LATENT as f64).abs() < 2.6, "{chi_square}");
        }
    }
}
