//! The periodogram of Lomb (1976) and Scargle (1982), which takes uneven times.

use std::f64::consts::TAU;

/// Frequencies in the width of a peak. The highest then misses the true phase by a thirtieth of a cycle at most.
const OVERSAMPLING: usize = 8;
/// So many pairs of a row and a frequency take under a second.
const MOST_WORK: f64 = 4e8;

/// A local maximum of the power.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Line {
    /// Its frequency, as the number of cycles in the span of the times.
    pub cycles: f64,
    /// The sum of squares that a sine wave of that frequency explains.
    pub power: f64,
}

/// The lines of `values`, less their linear trend, from the strongest down. The `times` run from 0 to 1.
pub(crate) fn lines(times: &[f64], values: &[f64]) -> Vec<Line> {
    let step = (OVERSAMPLING as f64).recip();
    let count = (most_cycles(times) / step).min(MOST_WORK / times.len() as f64) as usize;
    // For each frequency, the sums of y cos, y sin, cos² and cos sin. One rotation leads from each to the next.
    let mut sums = vec![[0.0; 4]; count];
    for (time, value) in times.iter().zip(detrended(times, values)) {
        let (turn, (mut sin, mut cos)) = ((TAU * step * time).sin_cos(), (0.0, 1.0));
        for sums in &mut sums {
            (sin, cos) = (sin * turn.1 + cos * turn.0, cos * turn.1 - sin * turn.0);
            sums.iter_mut().zip([value * cos, value * sin, cos * cos, cos * sin]).for_each(|(sum, term)| *sum += term);
        }
    }
    let rows = times.len() as f64;
    let power = |&[yc, ys, cc, cs]: &[f64; 4]| {
        // At half the frequency of evenly spaced times the sine vanishes, and the ridge keeps the fit finite.
        let (cc, ss) = (cc + 1e-6 * rows, rows - cc + 1e-6 * rows);
        (ss * yc * yc - 2.0 * cs * yc * ys + cc * ys * ys) / (cc * ss - cs * cs)
    };
    let powers: Vec<f64> = [0.0].into_iter().chain(sums.iter().map(power)).chain([0.0]).collect();
    let peaks = (1..=count).filter(|&k| powers[k] > powers[k - 1] && powers[k] >= powers[k + 1]);
    let mut lines: Vec<Line> = peaks.map(|k| Line { cycles: step * k as f64, power: powers[k] }).collect();
    lines.sort_by(|a, b| b.power.total_cmp(&a.power));
    lines
}

/// Half a cycle in each of the short gaps. That is Nyquist's limit for even times, and well beyond it for uneven ones.
fn most_cycles(times: &[f64]) -> f64 {
    let mut sorted = times.to_vec();
    sorted.sort_by(f64::total_cmp);
    let mut gaps: Vec<f64> = sorted.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0).collect();
    gaps.sort_by(f64::total_cmp);
    gaps.get(gaps.len() / 10).map_or(0.0, |gap| 0.5 / gap)
}

fn detrended(times: &[f64], values: &[f64]) -> impl Iterator<Item = f64> {
    let [time, value] = [times, values].map(|all| all.iter().sum::<f64>() / all.len() as f64);
    let centred = times.iter().zip(values).map(move |(t, y)| (t - time, y - value));
    let slope = centred.clone().map(|(t, y)| t * y).sum::<f64>() / centred.clone().map(|(t, _)| t * t).sum::<f64>();
    centred.map(move |(t, y)| y - slope * t)
}
