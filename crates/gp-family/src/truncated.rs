//! Draws of a response that is seen only within some range.

use gp_base::Random;

use crate::family::Family;
use crate::observations::{Detail, Observation};

/// So many plain draws take about as long as one by inversion.
const TRIES: usize = 100;

/// Enough doublings to reach any number, and enough halvings to exhaust its digits.
const MOST_DOUBLINGS: usize = 1100;
const HALVINGS: usize = 60;

/// A new response that lies above the first end of the `truncation`, and not above the second.
pub fn draw_truncated(
    family: &dyn Family,
    predictors: &[f64],
    size: f64,
    truncation: [f64; 2],
    random: &mut Random,
) -> f64 {
    let Some(support) = family.support().filter(|_| truncation != Detail::ANYWHERE) else {
        return family.draw(predictors, size, random);
    };
    let [lowest, highest] = [truncation[0].max(support.lowest), truncation[1].min(support.highest)];
    let mut tries = std::iter::repeat_with(|| family.draw(predictors, size, random)).take(TRIES);
    if let Some(inside) = tries.find(|&y| lowest < y && y <= highest) {
        return inside;
    }

    // The range is improbable, so its distribution function is inverted. That is the likelihood of a censored row.
    let (log_share, whole) = ((-random.uniform()).ln_1p(), |y: f64| if support.is_discrete { y.floor() } else { y });
    let is_high_enough = |y: f64| {
        let detail = Detail { censoring: [lowest, whole(y)], truncation, weight: 1.0 };
        let row = [Observation::new(y, size, true).with_detail(detail)].into_iter().collect();
        whole(y) > lowest && family.log_likelihood(&row, predictors, &mut predictors.to_vec()) >= log_share
    };
    let steps = || {
        (0..MOST_DOUBLINGS)
            .scan(f64::EPSILON * if lowest.is_finite() { lowest } else { highest }.abs().max(1e-100), |step, _| {
                Some(std::mem::replace(step, 2.0 * *step))
            })
    };
    let mut ends = [lowest, highest];
    if !highest.is_finite() {
        ends[1] = steps().map(|step| lowest + step).find(|&y| is_high_enough(y)).unwrap_or(f64::NAN);
    } else if !lowest.is_finite() {
        ends[0] = steps().map(|step| highest - step).find(|&y| !is_high_enough(y)).unwrap_or(f64::NAN);
    }
    for _ in 0..HALVINGS {
        let middle = ends[0].midpoint(ends[1]);
        ends[usize::from(is_high_enough(middle))] = middle;
    }
    whole(ends[1])
}
