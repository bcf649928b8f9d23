//! What every family must satisfy.

use gp_base::Random;
use statrs::distribution::{self as reference, Continuous, ContinuousCDF, Discrete};

use crate::built_in::built_in_families;
use crate::family::{Family, SIGMA};
use crate::observations::Observation;

const ETA: f64 = 0.7;
const LOG_PARAMETERS: [f64; 2] = [-0.4, 1.9];

fn predictors(family: &dyn Family) -> Vec<f64> {
    let others = if family.is_categorical() { 2 } else { family.parameters(1.0).len() };
    [&[ETA], &LOG_PARAMETERS[..others]].concat()
}

fn rows(family: &dyn Family) -> Vec<Observation> {
    let size = if family.takes_trials() { 90.0 } else { 1.0 };
    let all = [0.0, 1.0, 3.0, 4.5, 77.0]
        .into_iter()
        .flat_map(|response| [false, true].map(|censored| Observation { response, size, censored }));
    all.filter(|row| family.check(*row).is_ok() && (family.takes_censoring() || !row.censored))
        .filter(|row| !family.is_categorical() || row.response <= 3.0)
        .collect()
}

fn evaluate(family: &dyn Family, row: Observation, predictors: &[f64]) -> (f64, Vec<f64>) {
    let mut gradient = vec![0.0; predictors.len()];
    (
        family.log_constant(row) + family.log_likelihood(&[row].into_iter().collect(), predictors, &mut gradient),
        gradient,
    )
}

fn derivatives(family: &dyn Family, row: Observation, predictors: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let (mut second, mut third) = (vec![0.0; predictors.len().pow(2)], vec![0.0; predictors.len().pow(3)]);
    family.derivatives(row, predictors, &mut second, &mut third);
    (second, third)
}

#[test]
fn log_likelihoods_match_statrs() {
    let (p, mean, [first, second]) = (1.0 / (1.0 + (-ETA).exp()), ETA.exp(), LOG_PARAMETERS.map(f64::exp));
    for family in built_in_families() {
        for row @ Observation { response: y, .. } in rows(&*family) {
            let (normal, lognormal) =
                (reference::Normal::new(ETA, first).unwrap(), reference::LogNormal::new(ETA, first).unwrap());
            let expected = match (family.name(), row.censored) {
                ("gaussian", false) => normal.ln_pdf(y),
                ("gaussian", true) if y > 10.0 => continue,
                ("gaussian", true) => normal.sf(y).ln(),
                ("lognormal", false) => lognormal.ln_pdf(y),
                ("lognormal", true) => lognormal.sf(y).ln(),
                ("binomial" | "bernoulli", _) => reference::Binomial::new(p, row.size as u64).unwrap().ln_pmf(y as u64),
                ("poisson", _) => reference::Poisson::new(mean).unwrap().ln_pmf(y as u64),
                ("negative_binomial", _) => {
                    reference::NegativeBinomial::new(first, first / (first + mean)).unwrap().ln_pmf(y as u64)
                }
                ("student_t", _) => reference::StudentsT::new(ETA, first, second).unwrap().ln_pdf(y),
                ("categorical", _) => ([1.0, mean, first, second][y as usize] / (1.0 + mean + first + second)).ln(),
                (other, _) => panic!("{other} has no reference here"),
            };
            let found = evaluate(&*family, row, &predictors(&*family)).0;
            assert!((found - expected).abs() < 1e-9, "{family:?}, {row:?}: {found} against {expected}");
        }
    }
}

#[test]
fn three_orders_of_derivatives_match_finite_differences() {
    for family in built_in_families() {
        let (family, at) = (&*family, predictors(&*family));
        let count = at.len();
        let is_shape =
            |index: usize| index > 0 && family.parameters(1.0).get(index - 1).is_some_and(|(name, _)| *name != SIGMA);
        for (row, c) in rows(family).into_iter().flat_map(|row| (0..count).map(move |c| (row, c))) {
            let moved =
                [1e-5, -1e-5].map(|step| (0..count).map(|k| at[k] + step * f64::from(k == c)).collect::<Vec<_>>());
            let assert_derivative = |derivative: f64, of: &dyn Fn(&[f64]) -> f64, indices: &[usize]| {
                let difference = (of(&moved[0]) - of(&moved[1])) / 2e-5;
                let is_unread = indices.iter().filter(|&&index| is_shape(index)).count() > 1;
                assert!(
                    is_unread || (derivative - difference).abs() < 1e-6 * (1.0 + derivative.abs()),
                    "{family:?}, {row:?}, {indices:?}: {derivative} against {difference}"
                );
            };
            let (second, third) = derivatives(family, row, &at);
            assert_derivative(evaluate(family, row, &at).1[c], &|at| evaluate(family, row, at).0, &[c]);
            for a in 0..count {
                assert_derivative(second[a * count + c], &|at| evaluate(family, row, at).1[a], &[a, c]);
                for b in 0..count {
                    assert_derivative(
                        third[(a * count + b) * count + c],
                        &|at| derivatives(family, row, at).0[a * count + b],
                        &[a, b, c],
                    );
                }
            }
        }
    }
}

#[test]
fn many_rows_give_the_sum_of_single_rows() {
    for family in built_in_families() {
        let at = predictors(&*family);
        let many: Vec<_> = rows(&*family).into_iter().cycle().take(150).collect();
        let of_row = |i: usize| [&[ETA + 0.01 * i as f64], &at[1..]].concat();
        let stacked: Vec<f64> = (0..at.len() * 150).map(|index| of_row(index % 150)[index / 150]).collect();
        let mut gradient = vec![0.0; stacked.len()];
        let mut total = family.log_likelihood(&many.iter().copied().collect(), &stacked, &mut gradient);
        for (i, &row) in many.iter().enumerate() {
            let (value, row_gradient) = evaluate(&*family, row, &of_row(i));
            assert!(row_gradient.iter().eq(gradient[i..].iter().step_by(150)), "{family:?}");
            total -= value - family.log_constant(row);
        }
        assert!(total.abs() < 1e-8, "{family:?}: {total}");
    }
}

#[test]
fn draws_have_the_stated_moments() {
    for family in built_in_families() {
        let (at, size, mut random) = (predictors(&*family), rows(&*family)[0].size, Random::new(1, 0));
        let (mean, variance) = family.moments(&at, size);
        let draws: Vec<f64> =
            (0..100_000).map(|_| (family.draw(&at, size, &mut random) - mean) / variance.sqrt()).collect();
        assert!((draws.iter().sum::<f64>() / 1e5).abs() < 0.015, "{family:?}");
        assert!((draws.iter().map(|z| z * z).sum::<f64>() / 1e5 - 1.0).abs() < 0.05, "{family:?}");
    }
}

#[test]
fn huge_shapes_give_the_limiting_family() {
    let row = Observation { response: 77.0, size: 1.0, censored: false };
    let limit = evaluate(&crate::negative_binomial::NegativeBinomial, row, &[4.0, 30.0]).0;
    assert!((limit - evaluate(&crate::poisson::Poisson, row, &[4.0]).0).abs() < 1e-9);
    let limit = evaluate(&crate::student_t::StudentT, row, &[75.0, 0.3, 30.0]).0;
    assert!((limit - evaluate(&crate::gaussian::Gaussian, row, &[75.0, 0.3]).0).abs() < 1e-9);
}
