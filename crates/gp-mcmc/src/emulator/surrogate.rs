//! The emulated log posterior: the exact prior, and an interpolant of the likelihood in warped coordinates.

use std::sync::Arc;

use super::interpolant::{Interpolant, MOST_DIMENSIONS, Room, importance};
use super::trend::Trend;
use super::warp::Warp;
use crate::hamiltonian::Point;

/// The log prior at a position. It writes the gradient.
pub(crate) type LogPrior = Arc<dyn Fn(&[f64], &mut [f64]) -> f64 + Send + Sync>;

/// A warp can bring a far tail close to the points, where the interpolant may invent mass. So beyond the last point in
/// a coordinate, the density also falls as a normal one whose sd is this share of the points' range.
const FALL_OFF: f64 = 0.1;

#[derive(Clone)]
pub(super) struct Surrogate {
    prior: LogPrior,
    warp: Warp,
    likelihood: Interpolant,
    /// The lowest and the highest of the points in each coordinate.
    bounds: Vec<(f64, f64)>,
}

impl Surrogate {
    /// Through some `points` of the posterior, which has this `prior` and its highest `mode`. It has a trend if there
    /// are any `pairs` for one.
    pub fn new(prior: LogPrior, pairs: &[[usize; 2]], mode: &[f64], points: &[Point], room: &mut Room) -> Option<Self> {
        let top = points.iter().map(|point| point.log_density).reduce(f64::max)?;
        let depths: Vec<f64> = points.iter().map(|point| top - point.log_density).collect();
        let total: f64 = depths.iter().map(|&depth| importance(depth, mode.len())).sum();
        let weights: Vec<f64> = depths.iter().map(|&depth| importance(depth, mode.len()) / total).collect();

        let without_prior = |point: &Point| {
            let mut gradient = point.gradient.clone();
            let log_density = point.log_density - prior(&point.position, &mut gradient);
            gradient.iter_mut().zip(&point.gradient).for_each(|(of_prior, whole)| *of_prior = whole - *of_prior);
            Point { position: point.position.clone(), log_density, gradient }
        };
        let points: Vec<Point> = points.iter().map(without_prior).collect();
        let (warp, frame) = Warp::fit(mode, &points, &weights)?;
        let warped: Vec<Point> = points.iter().map(|point| warp.carry(point)).collect();
        let trend = if pairs.is_empty() { None } else { Trend::fit(pairs, &warped, &weights) };
        let likelihood = Interpolant::new(frame, trend, &warped, &depths, room)?;
        let along = |k: usize| points.iter().map(move |point| point.position[k]);
        let bounds = (0..mode.len()).map(|k| along(k).reduce(f64::min).zip(along(k).reduce(f64::max)));
        Some(Self { bounds: bounds.collect::<Option<_>>()?, prior, warp, likelihood })
    }

    /// The log density at `position`, with this `share` of its fall beyond the last points. Writes its `gradient`.
    pub fn evaluate(&self, position: &[f64], share: f64, gradient: &mut [f64]) -> f64 {
        let mut memory = [[0.0; MOST_DIMENSIONS]; 3];
        let [warped, derivatives, by_warped] = memory.each_mut().map(|memory| &mut memory[..position.len()]);
        position.iter().enumerate().for_each(|(k, &x)| (warped[k], derivatives[k]) = self.warp.apply(k, x));
        let value = self.likelihood.evaluate(warped, by_warped) + (self.prior)(position, gradient);
        (0..position.len()).for_each(|k| gradient[k] += derivatives[k] * by_warped[k]);
        value + self.fall_off(share, position, gradient)
    }

    /// So many `times` the change in the log density that lying beyond the last points brings. Adds to the `gradient`.
    fn fall_off(&self, times: f64, position: &[f64], gradient: &mut [f64]) -> f64 {
        let mut value = 0.0;
        for ((x, gradient), &(lowest, highest)) in position.iter().zip(gradient).zip(&self.bounds) {
            let (excess, sd) = (x - x.clamp(lowest, highest), FALL_OFF * (highest - lowest));
            value -= 0.5 * times * (excess / sd).powi(2);
            *gradient -= times * excess / (sd * sd);
        }
        value
    }
}
