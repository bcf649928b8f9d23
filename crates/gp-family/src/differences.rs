//! A family's derivatives against finite differences.

use crate::family::{Family, has_sigma};
use crate::observations::Observation;

/// Central differences with this step are good to about 1e-9, so the tolerance leaves room for a steep likelihood.
const STEP: f64 = 1e-5;
const TOLERANCE: f64 = 1e-6;

/// Checks the first three orders of a `family`'s derivatives in one `row`, for a test of a family of your own.
///
/// # Errors
///
/// Names the first derivative that differs from the finite difference of the order below it.
pub fn check_derivatives(family: &dyn Family, row: Observation, predictors: &[f64]) -> Result<(), String> {
    let count = predictors.len();
    let orders = |at: &[f64]| {
        let [mut value, mut first, mut second, mut third] = [0, 1, 2, 3].map(|order| vec![0.0; count.pow(order)]);
        value[0] = family.log_likelihood(&[row].into_iter().collect(), at, &mut first);
        family.derivatives(row, at, &mut second, &mut third);
        [value, first, second, third]
    };
    let all_vary = family.is_categorical() || (row.detail.is_some() && family.settings().grades.is_none());
    let is_constant = |&&index: &&usize| !all_vary && index > usize::from(has_sigma(family));
    let here = orders(predictors);
    for last in 0..count {
        let [up, down] = [STEP, -STEP]
            .map(|step| orders(&(0..count).map(|k| predictors[k] + step * f64::from(k == last)).collect::<Vec<_>>()));
        for (order, entry) in (0..3).flat_map(|order| (0..here[order].len()).map(move |entry| (order, entry))) {
            let by: Vec<usize> =
                (0..order as u32).rev().map(|digit| entry / count.pow(digit) % count).chain([last]).collect();
            let (found, difference) =
                (here[order + 1][entry * count + last], (up[order][entry] - down[order][entry]) / (2.0 * STEP));
            let is_right = (found - difference).abs() < TOLERANCE * (1.0 + found.abs());
            if !is_right && by.iter().filter(is_constant).count() < 2 {
                return Err(format!(
                    "the derivative by the predictors {by:?} is {found}, but a difference gives {difference}"
                ));
            }
        }
    }
    Ok(())
}
