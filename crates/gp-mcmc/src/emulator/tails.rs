//! The places where an emulator claims that the tails end.
//!
//! Draws from an emulator cannot show mass that it lacks, as they never go there. So the ridge of the density is
//! followed outwards along each hyperparameter, until the emulator has dropped well below its mode. If the true density
//! is much higher there, the tail goes on. It also goes on if the emulator has only lost a narrow ridge, which shows once
//! it has been given the true gradient there.

use gp_base::threads::map;

use super::density::Emulator;
use crate::hamiltonian::Point;

/// Beyond this drop in the log density, a tail holds about a thousandth of the mass.
const DROP: f64 = 7.0;

/// The ridge is followed in strides of so many sds, up to so often, with so many uphill steps after each.
const STRIDE: f64 = 0.4;
const MOST_STRIDES: usize = 40;
const UPHILL_STEPS: usize = 20;

/// An emulator falls off steeply beyond its last points, so its tails would creep outwards by a fraction of an sd at each
/// check. Only this share of that fall is kept while a ridge is followed. With much less, it leads into invented mass.
const KEPT_FALL_OFF: f64 = 0.3;

/// The place where a tail is claimed to end.
pub(crate) struct End {
    /// There are two for each hyperparameter: the lower, and then the upper.
    pub number: usize,
    pub position: Vec<f64>,
    pub log_density: f64,
}

/// The ends whose number `is_wanted`.
pub(crate) fn ends(emulator: &Emulator, is_wanted: impl Fn(usize) -> bool) -> Vec<End> {
    let mode = at(emulator, emulator.frame().standardised(emulator.mode()));
    let level = mode.log_density - DROP;
    let follow = |(number, direction): (usize, Vec<f64>)| {
        let (mut point, mut stride) = (mode.clone(), direction.iter().map(|entry| STRIDE * entry).collect::<Vec<_>>());
        for _ in 0..MOST_STRIDES {
            let next = climb_across(emulator, &direction, add(&point.position, 1.0, &stride));
            stride = add(&next.position, -1.0, &point.position);
            if next.log_density.is_nan() || next.log_density < level {
                // The last stride is cut short where a straight line would cross that level.
                let share = ((point.log_density - level) / (point.log_density - next.log_density)).min(1.0);
                point = at(emulator, add(&point.position, share, &stride));
                break;
            }
            point = next;
        }
        let mut position = point.position.clone();
        emulator.frame().place(&point.position, &mut position);
        End { number, position, log_density: point.log_density }
    };
    map(emulator.frame().directions().enumerate().filter(|&(number, _)| is_wanted(number)), follow)
}

impl End {
    /// How far the ridge of a `later` emulator lies above this place, at the same value of the tail's hyperparameter.
    pub fn rise(&self, later: &Emulator) -> f64 {
        let x = later.frame().standardised(&self.position);
        let ridge = later.frame().directions().nth(self.number).map(|along| climb_across(later, &along, x.clone()));
        ridge.map_or(0.0, |ridge| (ridge.log_density - at(later, x).log_density).max(0.0))
    }
}

/// The density whose ridges are followed, at the coordinates `x` of the emulator's frame.
fn at(emulator: &Emulator, x: Vec<f64>) -> Point {
    let [mut position, mut by_position, mut gradient] = [(); 3].map(|()| x.clone());
    emulator.frame().place(&x, &mut position);
    let log_density = emulator.surrogate.evaluate(&position, KEPT_FALL_OFF, &mut by_position);
    emulator.frame().pull_back(&by_position, &mut gradient);
    Point { position: x, log_density, gradient }
}

fn add(x: &[f64], scale: f64, step: &[f64]) -> Vec<f64> {
    x.iter().zip(step).map(|(x, step)| x + scale * step).collect()
}

/// Gradient ascent from `x`, at right angles to a unit `direction`.
fn climb_across(emulator: &Emulator, direction: &[f64], x: Vec<f64>) -> Point {
    let (mut point, mut rate) = (at(emulator, x), 0.3);
    for _ in 0..UPHILL_STEPS {
        let along: f64 = point.gradient.iter().zip(direction).map(|(gradient, entry)| gradient * entry).sum();
        let trial = at(emulator, add(&point.position, rate, &add(&point.gradient, -along, direction)));
        if trial.log_density > point.log_density {
            (point, rate) = (trial, 1.5 * rate);
        } else {
            rate *= 0.3;
        }
    }
    point
}
