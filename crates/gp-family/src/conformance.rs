//! What every family must satisfy.

use std::sync::Arc;

use gp_base::Random;
use statrs::distribution::{self as reference, Continuous, ContinuousCDF, Discrete, DiscreteCDF};
use statrs::function::{beta::ln_beta, factorial::ln_binomial, gamma::gamma};

use crate::built_in::built_in_families;
use crate::differences::check_derivatives;
use crate::family::{Family, Settings};
use crate::link::Link;
use crate::observations::{Detail, Observation};
use crate::ordinal::Grades;
use crate::truncated::draw_truncated;

const ETA: f64 = 0.7;
const LOG_PARAMETERS: [f64; 2] = [-0.4, 1.9];
const GRADES: [f64; 4] = [0.0, 1.0, 3.0, 4.5];

/// Every built-in family, under each link that it takes.
fn families() -> impl Iterator<Item = Arc<dyn Family>> {
    built_in_families().into_iter().flat_map(|family| {
        let grades = family.settings().grades.map(|_| Grades { values: GRADES.into(), anchor: 1 });
        let with = |link| family.with_settings(&Settings { link: Some(link), grades: grades.clone() });
        Some(Link::ALL.into_iter().filter_map(with).collect::<Vec<_>>())
            .filter(|all| !all.is_empty())
            .unwrap_or(vec![family])
    })
}

fn predictors(family: &dyn Family) -> Vec<f64> {
    let others = if family.is_categorical() { 2 } else { family.parameters(1.0).len() };
    [&[ETA], &LOG_PARAMETERS[..others]].concat()
}

fn rows(family: &dyn Family) -> Vec<Observation> {
    let size = if family.takes_trials() { 90.0 } else { 1.0 };
    let all = [0.0, 0.02, 0.8, 1.0, 3.0, 4.5, 77.0]
        .into_iter()
        .flat_map(|response| [false, true].map(|censored| Observation::new(response, size, censored)));
    all.filter(|row| family.check(*row).is_ok() && (family.takes_censoring() || !row.censored))
        .filter(|row| !family.is_categorical() || [0.0, 1.0, 3.0].contains(&row.response))
        .collect()
}

fn evaluate(family: &dyn Family, row: Observation, predictors: &[f64]) -> (f64, Vec<f64>) {
    let mut gradient = vec![0.0; predictors.len()];
    (
        row.log_constant(family) + family.log_likelihood(&[row].into_iter().collect(), predictors, &mut gradient),
        gradient,
    )
}

fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

fn inverse_link(family: &dyn Family, x: f64) -> f64 {
    match family.settings().link.unwrap_or_default() {
        Link::Logit => logistic(x),
        Link::Probit => 0.5 * libm::erfc(-x / 2_f64.sqrt()),
        Link::Cloglog => 1.0 - (-x.exp()).exp(),
    }
}

/// The log density and any distribution function at a row's response, from statrs and the textbook formulas.
fn expected(family: &dyn Family, name: &str, Observation { response: y, size, .. }: Observation) -> (f64, f64) {
    let (p, mean, [first, second]) = (inverse_link(family, ETA), ETA.exp(), LOG_PARAMETERS.map(f64::exp));
    macro_rules! continuous {
        ($new:expr) => {
            $new.map(|own| (own.ln_pdf(y), own.cdf(y))).unwrap()
        };
    }
    macro_rules! discrete {
        ($new:expr) => {
            $new.map(|own| (own.ln_pmf(y as u64), own.cdf(y as u64))).unwrap()
        };
    }
    let with_zeros = |base: &str, has_zeros: bool| {
        let share = logistic(*predictors(family).last().unwrap());
        let of_base =
            if y > 0.0 || has_zeros { expected(family, base, Observation::new(y, size, false)).0.exp() } else { 0.0 };
        (f64::from(y == 0.0) * share + (1.0 - share) * of_base).ln()
    };
    let density = match name {
        "gaussian" => return continuous!(reference::Normal::new(ETA, first)),
        "lognormal" => return continuous!(reference::LogNormal::new(ETA, first)),
        "student_t" => return continuous!(reference::StudentsT::new(ETA, first, second)),
        "gamma" => return continuous!(reference::Gamma::new(first, first / mean)),
        "weibull" => return continuous!(reference::Weibull::new(first, mean / gamma(1.0 + 1.0 / first))),
        "beta" => return continuous!(reference::Beta::new(p * first, (1.0 - p) * first)),
        "binomial" | "bernoulli" => return discrete!(reference::Binomial::new(p, size as u64)),
        "poisson" => return discrete!(reference::Poisson::new(mean)),
        "negative_binomial" => return discrete!(reference::NegativeBinomial::new(first, first / (first + mean))),
        "categorical" => ([1.0, mean, first, second][y as usize] / (1.0 + mean + first + second)).ln(),
        "beta_binomial" => {
            let (a, b) = (p * first, (1.0 - p) * first);
            ln_binomial(size as u64, y as u64) + ln_beta(a + y, b + size - y) - ln_beta(a, b)
        }
        "ordinal" => {
            let thresholds = [f64::NEG_INFINITY, -first, 0.0, second, f64::INFINITY];
            let grade = GRADES.iter().position(|&value| value == y).unwrap();
            (inverse_link(family, thresholds[grade + 1] - ETA) - inverse_link(family, thresholds[grade] - ETA)).ln()
        }
        "tweedie" => tweedie(y, mean, first, 1.0 + logistic(LOG_PARAMETERS[1])),
        "zero_inflated_poisson" | "zero_inflated_negative_binomial" => {
            with_zeros(&name["zero_inflated_".len()..], true)
        }
        "hurdle_gamma" | "hurdle_lognormal" => with_zeros(&name["hurdle_".len()..], false),
        other => panic!("{other} has no reference here"),
    };
    (density, f64::NAN)
}

/// As a Poisson mixture of gamma densities, with every term.
fn tweedie(y: f64, mean: f64, phi: f64, power: f64) -> f64 {
    let events = reference::Poisson::new(mean.powf(2.0 - power) / (phi * (2.0 - power))).unwrap();
    let (shape, rate) = ((2.0 - power) / (power - 1.0), mean.powf(1.0 - power) / (phi * (power - 1.0)));
    let term = |count: u64| {
        (events.ln_pmf(count) + reference::Gamma::new(count as f64 * shape, rate).unwrap().ln_pdf(y)).exp()
    };
    if y == 0.0 { events.ln_pmf(0) } else { (1..20_000).map(term).sum::<f64>().ln() }
}

#[test]
fn log_likelihoods_match_statrs() {
    for family in families() {
        for row in rows(&*family) {
            let (density, below) = expected(&*family, family.name(), row);
            let expected = if row.censored { (1.0 - below).ln() } else { density };
            let found = evaluate(&*family, row, &predictors(&*family)).0;
            // A probability that the reference finds by subtraction has no digits left in the far tail.
            let is_lost = (row.censored || family.name() == "ordinal") && expected < -14.0 && found < -14.0;
            assert!(is_lost || (found - expected).abs() < 1e-9, "{family:?}, {row:?}: {found} against {expected}");
        }
    }
}

#[test]
fn the_tweedie_series_holds_where_it_takes_strides() {
    for (y, phi, power) in [(30.0, 0.01, 1.5), (2.5, 0.002, 1.2), (900.0, 0.05, 1.9), (0.7, 3.0, 1.02)] {
        let at = [f64::ln(y), f64::ln(phi), f64::ln((power - 1.0) / (2.0 - power))];
        let found = evaluate(&crate::tweedie::Tweedie, Observation::new(y, 1.0, false), &at).0;
        assert!((found - tweedie(y, y, phi, power)).abs() < 1e-8, "{y}: {found}");
    }
}

/// Four rising points inside the family's support, if its tails are known. The second is near a Student-t's centre.
fn points(family: &dyn Family) -> Option<[f64; 4]> {
    family.support().map(|support| match support {
        _ if support.is_discrete => [0.0, 1.0, 3.0, 6.0],
        _ if support.highest == 1.0 => [0.05, 0.3, 0.6, 0.97],
        _ => [0.1, 0.7, 1.9, 3.2],
    })
}

/// A weighted row, and that with each kind of censoring and of truncation.
fn details(family: &dyn Family) -> Vec<Observation> {
    let (weighted, infinite) = (Detail { weight: 1.7, ..Detail::default() }, f64::INFINITY);
    let Some([a, b, c, d]) = points(family) else {
        return rows(family)
            .into_iter()
            .filter(|_| family.takes_details())
            .map(|row| row.with_detail(weighted))
            .collect();
    };
    let censorings = [Detail::ANYWHERE, [-infinite, b], [b, infinite], [b, c], [c, d]];
    let truncations = [Detail::ANYWHERE, [a, infinite], [-infinite, d], [a, d]];
    let both = censorings.into_iter().flat_map(|censoring| truncations.map(|truncation| (censoring, truncation)));
    both.map(|(censoring, truncation)| {
        Observation::new(c, 1.0, false).with_detail(Detail { censoring, truncation, ..weighted })
    })
    .collect()
}

#[test]
fn weights_censoring_and_truncation_match_statrs() {
    for family in families() {
        let (family, at) = (&*family, predictors(&*family));
        let below = |y: f64| {
            if y.is_finite() {
                expected(family, family.name(), Observation::new(y, 1.0, false)).1
            } else {
                f64::from(y > 0.0)
            }
        };
        for row in details(family) {
            let Detail { weight, censoring: [lower, upper], truncation: [lowest, highest] } = row.detail.unwrap();
            let seen = match row.censored {
                true => (below(upper.min(highest)) - below(lower.max(lowest))).ln(),
                false => evaluate(family, Observation { detail: None, ..row }, &at).0,
            };
            let (found, expected) =
                (evaluate(family, row, &at).0, weight * (seen - (below(highest) - below(lowest)).ln()));
            assert!((found - expected).abs() < 1e-8, "{family:?}, {row:?}: {found} against {expected}");
        }
    }
}

#[test]
fn three_orders_of_derivatives_match_finite_differences() {
    for family in families() {
        for row in rows(&*family).into_iter().chain(details(&*family)) {
            check_derivatives(&*family, row, &predictors(&*family))
                .unwrap_or_else(|fault| panic!("{family:?}, {row:?}: {fault}"));
        }
    }
}

#[test]
fn truncated_draws_follow_their_distribution_even_far_out() {
    let mut random = Random::new(1, 0);
    for (family, [a, b, c, _]) in families().filter_map(|family| points(&*family).map(|points| (family, points))) {
        for (eta, truncation) in [(ETA, [a, c]), (-4.0, [a, f64::INFINITY]), (3.0, [f64::NEG_INFINITY, c])] {
            let at = [&[eta], &predictors(&*family)[1..]].concat();
            let draws: Vec<f64> =
                (0..1000).map(|_| draw_truncated(&*family, &at, 1.0, truncation, &mut random)).collect();
            assert!(draws.iter().all(|&y| truncation[0] < y && y <= truncation[1]), "{family:?}, {truncation:?}");
            let detail = Detail { censoring: [f64::NEG_INFINITY, b], truncation, weight: 1.0 };
            let share = evaluate(&*family, Observation::new(b, 1.0, true).with_detail(detail), &at).0.exp();
            let found = draws.iter().filter(|&&y| y <= b).count() as f64 / 1e3;
            assert!(
                (found - share).abs() < 4.0 * (share * (1.0 - share) / 1e3).sqrt() + 2e-3,
                "{family:?}, {eta}: {found}"
            );
        }
    }
}

#[test]
fn many_rows_give_the_sum_of_single_rows() {
    for family in families() {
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
    for family in families() {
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
    let row = Observation::new(77.0, 1.0, false);
    let limit = evaluate(&crate::negative_binomial::NegativeBinomial, row, &[4.0, 30.0]).0;
    assert!((limit - evaluate(&crate::poisson::Poisson, row, &[4.0]).0).abs() < 1e-9);
    let limit = evaluate(&crate::student_t::StudentT, row, &[75.0, 0.3, 30.0]).0;
    assert!((limit - evaluate(&crate::gaussian::Gaussian, row, &[75.0, 0.3]).0).abs() < 1e-9);
}
