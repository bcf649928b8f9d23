//! Ordered grades, with P(y ≤ grade k) = F(threshold k - η) (McCullagh, 1980).
//!
//! The thresholds move together with the level of η, which is best left to an intercept. So here the *anchor*, which is
//! the threshold in the middle of the data, is zero. Each other one has a predictor: the logarithm of its gap from the
//! next one towards the anchor. That also keeps them in order.

use std::sync::Arc;

use gp_base::Random;
use serde::{Deserialize, Serialize};

use crate::dual::{First, Real, Third};
use crate::family::{Family, Settings};
use crate::link::Link;
use crate::observations::{Observation, Observations};
use crate::prior::Prior;
use crate::special::log_between;

/// The grades that an ordinal response has.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Grades {
    /// In rising order. Threshold k lies above value k.
    pub values: Vec<f64>,
    /// The threshold that is zero.
    pub anchor: usize,
}

impl Grades {
    /// Those among some `responses`.
    pub fn of(mut responses: Vec<f64>) -> Self {
        responses.sort_unstable_by(f64::total_cmp);
        let middle = responses.len() / 2;
        let steps = (1..responses.len()).filter(|&row| responses[row] != responses[row - 1]);
        let anchor = steps.enumerate().min_by_key(|&(_, row)| row.abs_diff(middle)).map_or(0, |(k, _)| k);
        responses.dedup();
        Self { values: responses, anchor }
    }

    /// The thresholds that have a gap, in the order of their predictors.
    pub fn with_gaps(&self) -> impl Iterator<Item = usize> {
        (0..self.values.len().saturating_sub(1)).filter(|&k| k != self.anchor)
    }

    /// The gaps between the anchor and threshold `k`, as indices among the gaps, and the sign that they count with.
    pub fn path_to(&self, k: usize) -> (std::ops::Range<usize>, f64) {
        (k.min(self.anchor)..k.max(self.anchor), if k < self.anchor { -1.0 } else { 1.0 })
    }
}

/// The ordinal family, whose grades are found once it meets its data.
#[derive(Debug, Clone, Default)]
pub struct Ordinal {
    link: Link,
    grades: Grades,
}

impl Ordinal {
    fn grade_of(&self, response: f64) -> usize {
        self.grades.values.partition_point(|&value| value < response)
    }

    /// The thresholds below and above a `grade`, where it has them.
    fn ends(&self, grade: usize) -> [Option<usize>; 2] {
        [grade.checked_sub(1), Some(grade).filter(|_| grade + 1 < self.grades.values.len())]
    }

    /// Each gap's predictor, with its share of a threshold. That share is also the threshold's derivative by it.
    fn shares(&self, threshold: Option<usize>, predictor: impl Fn(usize) -> f64) -> impl Iterator<Item = (usize, f64)> {
        let (gaps, sign) = self.grades.path_to(threshold.unwrap_or(self.grades.anchor));
        gaps.map(move |gap| (1 + gap, sign * predictor(1 + gap).exp()))
    }

    /// How far the `ends` lie above η.
    fn distances(&self, ends: [Option<usize>; 2], predictor: impl Fn(usize) -> f64 + Copy) -> [f64; 2] {
        ends.map(|end| self.shares(end, predictor).map(|(_, share)| share).sum::<f64>() - predictor(0))
    }

    fn log_probability<R: Real>(&self, ends: [Option<usize>; 2], distances: [R; 2]) -> R {
        let [lower, upper] = [0, 1].map(|side| ends[side].map(|_| self.link.log_tails(distances[side])));
        log_between(lower, upper)
    }

    /// Each grade's value and its probability.
    fn distribution(&self, predictors: &[f64]) -> impl Iterator<Item = (f64, f64)> + Clone {
        self.grades.values.iter().enumerate().map(|(grade, &value)| {
            let ends = self.ends(grade);
            (value, self.log_probability(ends, self.distances(ends, |k| predictors[k])).exp())
        })
    }
}

impl Family for Ordinal {
    fn name(&self) -> &str {
        "ordinal"
    }

    /// Equally common grades have logistic thresholds that span about this in all.
    fn parameters(&self, _: f64) -> Vec<(&'static str, Prior)> {
        const SPAN: f64 = 5.0;
        let typical = SPAN / self.grades.values.len() as f64;
        self.grades.with_gaps().map(|_| ("gap", Prior::lognormal(typical.ln(), 1.5))).collect()
    }

    fn check(&self, Observation { response, .. }: Observation) -> Result<(), String> {
        match self.grades.values.contains(&response) {
            true => Ok(()),
            false => Err(format!("the training data do not have the grade {response}")),
        }
    }

    fn rough_predictor(&self, _: Observation) -> f64 {
        0.0
    }

    fn log_constant(&self, _: Observation) -> f64 {
        0.0
    }

    fn log_likelihood(&self, rows: &Observations, predictors: &[f64], gradient: &mut [f64]) -> f64 {
        let count = rows.responses.len();
        gradient.fill(0.0);
        let of_row = |(i, row): (usize, Observation)| {
            let (ends, predictor) = (self.ends(self.grade_of(row.response)), |k: usize| predictors[k * count + i]);
            let found = self.log_probability(ends, First::variables(self.distances(ends, predictor))) * row.weight();
            for (end, by_distance) in ends.into_iter().zip(found.gradient) {
                gradient[i] -= by_distance;
                self.shares(end, predictor).for_each(|(k, share)| gradient[k * count + i] += by_distance * share);
            }
            found.value
        };
        rows.iter().enumerate().map(of_row).sum()
    }

    /// η moves both distances, so a derivative by it is minus the sum of those by each.
    fn derivatives(&self, row: Observation, predictors: &[f64], second: &mut [f64], third: &mut [f64]) {
        let (ends, predictor, count) =
            (self.ends(self.grade_of(row.response)), |k: usize| predictors[k], predictors.len());
        let found = self.log_probability(ends, Third::at(self.distances(ends, predictor))) * row.weight();
        for (side, end) in ends.into_iter().enumerate() {
            let once = -found.second(0, side) - found.second(1, side);
            let twice = found.third(0, 0, side) + 2.0 * found.third(0, 1, side) + found.third(1, 1, side);
            (second[0], third[0]) = (second[0] - once, third[0] - twice);
            for (k, share) in self.shares(end, predictor) {
                [k, k * count].into_iter().for_each(|at| second[at] += once * share);
                [k, k * count, k * count * count].into_iter().for_each(|at| third[at] += twice * share);
            }
        }
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        self.link.probabilities(-eta)[1]
    }

    fn moments(&self, predictors: &[f64], _: f64) -> (f64, f64) {
        let distribution: Vec<(f64, f64)> = self.distribution(predictors).collect();
        let mean: f64 = distribution.iter().map(|(value, share)| value * share).sum();
        (mean, distribution.iter().map(|(value, share)| (value - mean).powi(2) * share).sum())
    }

    fn draw(&self, predictors: &[f64], _: f64, random: &mut Random) -> f64 {
        let (mut left, mut drawn) = (random.uniform(), f64::NAN);
        for (value, share) in self.distribution(predictors) {
            (left, drawn) = (left - share, value);
            if left < 0.0 {
                break;
            }
        }
        drawn
    }

    fn takes_details(&self) -> bool {
        true
    }

    fn predicts_inverse_link(&self) -> bool {
        false
    }

    fn settings(&self) -> Settings {
        Settings { link: Some(self.link), grades: Some(self.grades.clone()) }
    }

    fn with_settings(&self, settings: &Settings) -> Option<Arc<dyn Family>> {
        let grades = settings.grades.clone()?;
        let is_sound = grades.values.is_sorted() && grades.anchor < grades.values.len().max(2) - 1;
        is_sound.then_some(Arc::new(Self { link: settings.link?, grades }))
    }
}
