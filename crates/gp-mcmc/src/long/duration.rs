//! How long a trajectory must last for the slowest parameter to forget where it began.
//!
//! Under a normal density a parameter swings as a sine does, through an angle that grows in proportion to the time. After
//! a quarter turn it is independent of its start. Measured from the centre, the mean of a trajectory's two ends is its
//! middle times the cosine of half that angle, whatever the momentum was. So a few trajectories show the angle.

use crate::diagnostics::mean_and_variance;
use crate::hamiltonian::QUARTER_TURN;

/// A parameter also has quick, small swings, which make it seem to turn further than its slow one does.
const AIM: f64 = 1.2 * QUARTER_TURN;

/// A parameter that only creeps shows a window so little of its spread that its quick swings hide the slow one. Its
/// jumps are then shorter than this, by the measure of [`jump`].
const FREE_JUMP: f64 = 0.7;

/// An sd that many latent values share is tied to the energy, which only a new momentum changes. It then creeps however
/// long the trajectories are. So they are lengthened only while their jumps have at least this [`growth`].
const WORTHWHILE_GROWTH: f64 = 1.3;

/// Within this time quick swings can hide any growth, so a trajectory may always last so long.
const SHORT_DURATION: f64 = 4.0 * QUARTER_TURN;

/// A regression on fewer trajectories says next to nothing.
const FEWEST_TRAJECTORIES: usize = 5;

/// The least and the most by which one window multiplies the duration.
const STRETCHES: (f64, f64) = (0.7, 2.5);

/// The parameters at the start of a trajectory, in its middle and at its end.
pub(super) type Swing = [Vec<f64>; 3];

/// What to multiply the `duration` by that gave these `swings`.
pub(super) fn stretch(duration: f64, swings: &[Swing]) -> f64 {
    let parameters = swings.get(FEWEST_TRAJECTORIES - 1).map_or(0, |swing| swing[0].len());
    let worthwhile = |k: usize| (growth(swings, k) / WORTHWHILE_GROWTH).max(SHORT_DURATION / duration);
    let of_parameter = |k: usize| Some((AIM / angle(swings, k)?).max(FREE_JUMP / jump(swings, k)).min(worthwhile(k)));
    (0..parameters).filter_map(of_parameter).reduce(f64::max).map_or(1.0, |most| most.clamp(STRETCHES.0, STRETCHES.1))
}

/// The mean square of parameter `k`'s jumps, over that between independent draws.
fn jump(swings: &[Swing], k: usize) -> f64 {
    let ends: Vec<f64> = swings.iter().map(|[.., end]| end[k]).collect();
    let squares: f64 = swings.iter().map(|[start, _, end]| (end[k] - start[k]).powi(2)).sum();
    squares / swings.len() as f64 / (2.0 * mean_and_variance(&ends).1)
}

/// The mean square of parameter `k`'s jumps over whole trajectories, over that of its jumps over their halves. It is 4
/// on a straight line, and 1 if the second half adds nothing.
fn growth(swings: &[Swing], k: usize) -> f64 {
    let squares = |from: usize, to: usize| swings.iter().map(|own| (own[to][k] - own[from][k]).powi(2)).sum::<f64>();
    squares(0, 2) / squares(0, 1).midpoint(squares(1, 2))
}

/// The angle through which parameter `k` turned, unless it never moved.
fn angle(swings: &[Swing], k: usize) -> Option<f64> {
    let origin = swings[0][1][k];
    let pairs = swings.iter().map(|[start, middle, end]| (middle[k] - origin, start[k].midpoint(end[k]) - origin));
    let centre = pairs.clone().map(|(middle, _)| middle).sum::<f64>() / swings.len() as f64;
    let (squares, products) = pairs.fold((0.0, 0.0), |(squares, products), (middle, of_ends)| {
        (squares + (middle - centre).powi(2), products + (middle - centre) * of_ends)
    });
    (squares > 0.0).then(|| 2.0 * f64::clamp(products / squares, -1.0, 1.0).acos())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slowest_sine_is_stretched_to_the_aim() {
        let at = |phase: f64, time: f64| vec![3.0 + (phase + 1.6 * time).sin(), (phase + 2.5 * time).sin(), 0.1];
        let swings: Vec<Swing> = (0..6).map(|phase| [0.0, 0.5, 1.0].map(|time| at(phase.into(), time))).collect();
        assert!((1.6 * stretch(10.0, &swings) - AIM).abs() < 1e-10);
        assert_eq!(stretch(10.0, &swings[..4]), 1.0);
    }

    #[test]
    fn a_parameter_that_moves_only_with_the_momentum_gets_no_long_trajectories() {
        // It creeps from one trajectory to the next, and only jitters within each.
        let swing = |count: u8| [0.0, 1.0, 0.5].map(|jitter| vec![0.5 * f64::from(count) + jitter]);
        let swings: Vec<Swing> = (0..12).map(swing).collect();
        assert_eq!([stretch(20.0, &swings), stretch(1.0, &swings)], [STRETCHES.0, STRETCHES.1]);
    }
}
