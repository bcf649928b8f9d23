//! The places where an emulator claims that the tails end.
//!
//! Draws from an emulator cannot show mass that it lacks, as they never go there. So the ridge of the density is
//! followed outwards along each hyperparameter, until the emulator has dropped well below its mode. If the true density
//! is much higher there, the tail goes on.

use super::walk::Emulator;
use crate::hamiltonian::Point;

/// Beyond this drop in the log density, a tail holds about a thousandth of the mass.
const DROP: f64 = 7.0;

/// The ridge is followed in strides of so many sds, up to so often, with so many uphill steps after each.
const STRIDE: f64 = 0.4;
const MOST_STRIDES: usize = 40;
const UPHILL_STEPS: usize = 20;

/// There are two ends for each hyperparameter. This returns the positions of those whose number `is_wanted`.
pub(crate) fn ends(emulator: &Emulator, is_wanted: impl Fn(usize) -> bool) -> Vec<Vec<f64>> {
    let (frame, mut scratch) = (emulator.frame(), Point::zeros(emulator.mode().len()));
    let mut at = |x: Vec<f64>| {
        let mut point = Point { position: x, ..Point::zeros(frame.dimension()) };
        point.log_density =
            emulator.evaluate_framed(&point.position, &mut point.gradient, &mut scratch) / emulator.power;
        point
    };
    let mut x = emulator.mode().to_vec();
    frame.standardise(emulator.mode(), &mut x);
    let (mode, mut ends) = (at(x), Vec::new());
    for (_, direction) in frame.directions().enumerate().filter(|&(end, _)| is_wanted(end)) {
        let (mut point, mut stride) = (mode.clone(), direction.iter().map(|entry| STRIDE * entry).collect::<Vec<_>>());
        for _ in 0..MOST_STRIDES {
            let next = climb_across(&direction, add(&point.position, 1.0, &stride), &mut at);
            stride = add(&next.position, -1.0, &point.position);
            let room = point.log_density - (mode.log_density - DROP);
            if next.log_density.is_nan() || next.log_density < mode.log_density - DROP {
                // The last stride is cut short where a straight line would cross that level.
                let share = (room / (point.log_density - next.log_density)).min(1.0);
                point.position = add(&point.position, share, &stride);
                break;
            }
            point = next;
        }
        let mut position = point.position.clone();
        frame.place(&point.position, &mut position);
        ends.push(position);
    }
    ends
}

fn add(x: &[f64], scale: f64, step: &[f64]) -> Vec<f64> {
    x.iter().zip(step).map(|(x, step)| x + scale * step).collect()
}

/// Gradient ascent from `x`, at right angles to a unit `direction`.
fn climb_across(direction: &[f64], x: Vec<f64>, at: &mut impl FnMut(Vec<f64>) -> Point) -> Point {
    let (mut point, mut rate) = (at(x), 0.3);
    for _ in 0..UPHILL_STEPS {
        let along: f64 = point.gradient.iter().zip(direction).map(|(gradient, entry)| gradient * entry).sum();
        let trial = at(add(&point.position, rate, &add(&point.gradient, -along, direction)));
        if trial.log_density > point.log_density {
            (point, rate) = (trial, 1.5 * rate);
        } else {
            rate *= 0.3;
        }
    }
    point
}
