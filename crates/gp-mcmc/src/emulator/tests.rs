//! The emulator on densities that are known in closed form.

use std::sync::Arc;

use gp_base::threads::with_threads;
use gp_base::{Error, Random};

use super::density::Emulator;
use super::interpolant::Room;
use super::marginal::{Evaluator, Marginal};
use super::surrogate::{LogPrior, Surrogate};
use super::training::{Goal, Training};
use super::walk::{Gait, Reach, Walk};
use crate::diagnostics::{Diagnostics, mean_and_variance};
use crate::frame::Frame;
use crate::hamiltonian::Point;

/// A log density with a flat prior, whose gradient is taken by differences, and its pairs of coordinates.
struct Known(fn(&[f64]) -> f64, &'static [[usize; 2]]);

fn differences(function: impl Fn(&[f64]) -> f64, x: &[f64], gradient: &mut [f64]) {
    const STEP: f64 = 1e-4;
    for (k, gradient) in gradient.iter_mut().enumerate() {
        let moved = |step: f64| function(&(0..x.len()).map(|j| x[j] + step * f64::from(j == k)).collect::<Vec<_>>());
        *gradient = (moved(STEP) - moved(-STEP)) / (2.0 * STEP);
    }
}

impl Marginal for Known {
    fn evaluator(&self) -> Result<Evaluator<'_>, Error> {
        Ok(Box::new(|x, gradient| {
            differences(self.0, x, gradient);
            Some(self.0(x))
        }))
    }

    fn prior(&self) -> LogPrior {
        Arc::new(|_, gradient| {
            gradient.fill(0.0);
            0.0
        })
    }

    fn pairs(&self) -> Vec<[usize; 2]> {
        self.1.to_vec()
    }

    fn at_once(&self) -> usize {
        2
    }

    fn point_nanoseconds(&self) -> f64 {
        1e6
    }
}

/// From round `modes`, each a centre and an sd.
fn emulate(density: &Known, modes: &[(&[f64], f64)]) -> Emulator {
    emulate_with_seed(density, modes, 1)
}

fn emulate_with_seed(density: &Known, modes: &[(&[f64], f64)], seed: u64) -> Emulator {
    let frame = |&(centre, sd): &(&[f64], f64)| {
        Frame::new(centre.to_vec(), sd * faer::Mat::<f64>::identity(centre.len(), centre.len()))
    };
    let train = || Training::begin(density, modes.iter().map(frame).collect(), seed)?.refine(density, Goal::only(0.1));
    with_threads(None, 2, train).unwrap().unwrap().unwrap()
}

/// Holds the mean of a `statistic` over a walk to four of its Monte Carlo errors, and a thirtieth of its sd for the
/// emulator's own.
#[track_caller]
fn assert_mean(emulator: &Emulator, statistic: fn(&[f64]) -> f64, expected: f64) {
    let (mut walk, mut random) = (Walk::new(emulator, Gait::USUAL, emulator.mode()), Random::new(2, 0));
    let draw = |step: usize| {
        walk.step(if step.is_multiple_of(3) { Reach::Nearby } else { Reach::Anywhere }, &mut random);
        statistic(walk.position())
    };
    let draws: Vec<f64> = (0..12_000).map(draw).collect();
    let ((mean, variance), chains) = (mean_and_variance(&draws), Diagnostics::new(&draws, 4).unwrap());
    assert!(chains.ess_bulk() > 1000.0, "{chains:?}");
    assert!((mean - expected).abs() < 4.0 * chains.mcse() + variance.sqrt() / 30.0, "{mean} is not {expected}");
}

/// The first coordinate is the logarithm of a gamma variable of shape 2, and the second is normal about that variable.
fn skewed(x: &[f64]) -> f64 {
    2.0 * x[0] - x[0].exp() - 0.5 * (x[1] - x[0].exp()).powi(2)
}

#[test]
fn its_gradient_is_that_of_finite_differences_near_its_points_and_far_from_them() {
    for pairs in [&[][..], &[[0, 1]]] {
        let mut emulator = emulate(&Known(skewed, pairs), &[(&[0.7, 2.0], 1.0)]);
        emulator.tilt = vec![0.3, -0.2];
        for position in [[0.7, 2.0], [0.5, 1.0], [-2.0, 0.3], [0.0, 25.0]] {
            let (mut found, mut expected) = ([0.0; 2], [0.0; 2]);
            emulator.evaluate(&position, &mut found);
            differences(|x| emulator.log_density(x), &position, &mut expected);
            for (found, expected) in found.into_iter().zip(expected) {
                assert!((found - expected).abs() < 1e-4 * (1.0 + expected.abs()), "{position:?}: {found} {expected}");
            }
        }
    }
}

#[test]
fn a_skewed_and_bent_density_has_its_moments() {
    let emulator = emulate(&Known(skewed, &[]), &[(&[0.7, 2.0], 1.0)]);
    // The mean logarithm is ψ(2), which is 1 less Euler's constant.
    assert_mean(&emulator, |x| x[0], 0.422_784);
    assert_mean(&emulator, |x| (x[1] - 2.0).powi(2), 3.0);
}

#[test]
fn proposals_keep_the_density_at_every_gait() {
    // Each is the logarithm of a gamma variable of shape 6, whose mean is ψ(6) and whose variance is ψ′(6).
    let mut emulator = emulate(&Known(|x| x.iter().map(|x| 6.0 * x - x.exp()).sum(), &[]), &[(&[1.79; 2], 0.41)]);
    emulator.finish_survey(&mut Random::new(1, 0));
    let [brisk, steady, thorough] = [1e4, 2e5, 1e6].map(|nanoseconds| {
        let mut walk = Walk::new(&emulator, Gait::for_proposals(&emulator, nanoseconds), emulator.mode());
        let mut random = Random::new(2, 0);
        let draw = |_| {
            walk.step(walk.reach(0.9, &mut random), &mut random);
            walk.position()[0] - 1.706_118
        };
        let departures: Vec<f64> = (0..40_000).map(draw).collect();
        let squares: Vec<f64> = departures.iter().map(|x| x * x - 0.181_323).collect();
        [departures, squares].map(|draws| {
            let chains = Diagnostics::new(&draws, 4).unwrap();
            assert!(mean_and_variance(&draws).0.abs() < 4.0 * chains.mcse() + 0.002, "{nanoseconds}: {chains:?}");
            chains.ess_bulk()
        })
    });
    assert!(brisk[0] > steady[0] && thorough[1] > steady[1], "{brisk:?} {steady:?} {thorough:?}");
}

#[test]
fn two_distant_modes_get_their_shares() {
    fn mixture(x: &[f64]) -> f64 {
        let part =
            |centre: f64, sd: f64| (-0.5 * ((x[0] - centre).powi(2) + x[1].powi(2)) / (sd * sd)).exp() / (sd * sd);
        (0.75 * part(0.0, 1.0) + 0.25 * part(9.0, 0.6)).ln()
    }
    let emulator = emulate(&Known(mixture, &[]), &[(&[0.0, 0.0], 1.0), (&[9.0, 0.0], 0.6)]);
    assert_mean(&emulator, |x| f64::from(x[0] > 5.0), 0.25);
}

#[test]
fn fifteen_skewed_dimensions_have_their_means() {
    // Each is the logarithm of a gamma variable of shape 6, whose mean is ψ(6).
    let emulator = emulate(&Known(|x| x.iter().map(|x| 6.0 * x - x.exp()).sum(), &[]), &[(&[1.79; 15], 0.41)]);
    assert_mean(&emulator, |x| x[7], 1.706_118);
}

/// The second coordinate of each pair is normal about the sine of the first, which is standard normal.
const BENT_PARTS: Known = Known(
    |x| x.chunks(2).map(|pair| -0.5 * pair[0].powi(2) - (pair[1] - (1.5 * pair[0]).sin()).powi(2)).sum(),
    &[[0, 1], [2, 3], [4, 5], [6, 7]],
);

#[test]
fn a_sum_of_parts_is_met_far_more_closely_by_its_pairs() {
    let (mut random, mut evaluator) = (Random::new(3, 0), BENT_PARTS.evaluator().unwrap());
    let mut draw = |spread: f64| {
        let mut point = Point::zeros(8);
        for pair in point.position.chunks_mut(2) {
            pair[0] = spread * random.normal();
            pair[1] = (1.5 * pair[0]).sin() + spread * random.normal() / 2_f64.sqrt();
        }
        point.log_density = evaluator(&point.position, &mut point.gradient).unwrap();
        point
    };
    let (points, fresh) = ([1.4; 80].map(&mut draw), [1.0; 300].map(&mut draw));
    let [without, with] = [&[][..], BENT_PARTS.1].map(|pairs| {
        let surrogate = Surrogate::new(BENT_PARTS.prior(), pairs, &[0.0; 8], &points, &mut Room::default()).unwrap();
        let errors =
            fresh.each_ref().map(|own| surrogate.evaluate(&own.position, 1.0, &mut [0.0; 8]) - own.log_density);
        mean_and_variance(&errors).1.sqrt()
    });
    assert!(3.0 * with < without, "{with} against {without}");
}

#[test]
fn a_sum_of_bent_parts_has_its_moments_whatever_the_seed() {
    // Training on `BENT_PARTS` ends with an error too large for its draws to be kept, so this bend is gentler.
    let parts = Known(
        |x| x.chunks(2).map(|pair| -0.5 * pair[0].powi(2) - (pair[1] - pair[0].tanh()).powi(2)).sum(),
        BENT_PARTS.1,
    );
    for seed in 0..3 {
        let emulator = emulate_with_seed(&parts, &[(&[0.0; 8], 1.0)], seed);
        assert_mean(&emulator, |x| (x[5] - x[4].tanh()).powi(2), 0.5);
        assert_mean(&emulator, |x| x[2].powi(2), 1.0);
    }
}
