//! The Laplace approximation of every family, against a calculation that shares no code with the library.
//!
//! Each test states a family's log likelihood from its textbook formula, and checks the log evidence and the latent
//! posterior at new rows under each of the [`PREDICTORS`], with all hyperparameters fixed.

mod dual;
mod oracle;

use std::f64::consts::{PI, TAU};

use eigenfield::faer::{Col, Mat};
use eigenfield::model::internal::BackEnd;
use eigenfield::prelude::*;

use crate::support::*;
use dual::Dual;
use oracle::Approximation;

/// The rows that are fitted, and the rows after them that are predicted.
const FITTED: usize = 48;
const ROWS: usize = FITTED + 6;

/// The largest error that was seen is about 1e-11, in the log evidence.
const TOLERANCE: f64 = 1e-9;

/// The terms of a linear predictor.
struct Terms {
    back_end: BackEnd,
    formula: &'static str,
    fixed: &'static [(&'static str, f64)],
    /// The prior covariance of two rows. It must be proportional to the squares of the parameters named `sd`.
    covariance: fn(&Row, &Row) -> f64,
}

const PREDICTORS: &[Terms] = &[
    Terms {
        back_end: BackEnd::Dense,
        formula: "(1 | g) + (1 | h) + gp(z, m=12, box=(-1,3))",
        fixed: &[("g.sd", 0.4), ("h.sd", 0.3), ("gp1.sd", 0.5), ("gp1.lengthscale", 0.6)],
        covariance: |a, b| 0.16 * same(a.g, b.g) + 0.09 * same(a.h, b.h) + 0.25 * twelve_sines(a.z, b.z, 0.6),
    },
    Terms {
        back_end: BackEnd::Dense,
        formula: "gp(x, kernel=matern32, solver=exact) + (1 | g)",
        fixed: &[("gp1.sd", 1.1), ("gp1.lengthscale", 0.8), ("g.sd", 0.4)],
        covariance: |a, b| 1.21 * (matern32((a.x - b.x) / 0.8) + nugget(a, b)) + 0.16 * same(a.g, b.g),
    },
    Terms {
        back_end: BackEnd::Dense,
        formula: "gp(x, by=factor(g), kernel=matern52, solver=exact)",
        fixed: &[("gp1.sd", 0.7), ("gp1.lengthscale", 1.3)],
        covariance: |a, b| 0.49 * same(a.g, b.g) * (matern52((a.x - b.x) / 1.3) + nugget(a, b)),
    },
    Terms {
        back_end: BackEnd::Sparse,
        formula: "(1 | g) + (1 | h) + gp(z, m=12, box=(-1,3), by=factor(g))",
        fixed: &[("g.sd", 0.4), ("h.sd", 0.3), ("gp1.sd", 0.5), ("gp1.lengthscale", 0.6)],
        covariance: |a, b| same(a.g, b.g) * (0.16 + 0.25 * twelve_sines(a.z, b.z, 0.6)) + 0.09 * same(a.h, b.h),
    },
    Terms {
        back_end: BackEnd::Sparse,
        formula: "gp(x, kernel=matern32, solver=exact) + gp(x, by=factor(g), kernel=matern52, solver=exact) + (1 | h)",
        fixed: &[("gp1.sd", 1.1), ("gp1.lengthscale", 0.8), ("gp2.sd", 0.7), ("gp2.lengthscale", 1.3), ("h.sd", 0.4)],
        covariance: |a, b| {
            1.21 * matern32((a.x - b.x) / 0.8)
                + 0.49 * same(a.g, b.g) * matern52((a.x - b.x) / 1.3)
                + 0.16 * same(a.h, b.h)
        },
    },
];

fn same(a: f64, b: f64) -> f64 {
    f64::from(a == b)
}

fn matern32(distance: f64) -> f64 {
    let r = 3_f64.sqrt() * distance.abs();
    (1.0 + r) * (-r).exp()
}

fn matern52(distance: f64) -> f64 {
    let r = 5_f64.sqrt() * distance.abs();
    (1.0 + r + r * r / 3.0) * (-r).exp()
}

/// The Hilbert-space approximation to a squared exponential, on the box (-1, 3).
fn twelve_sines(a: f64, b: f64, lengthscale: f64) -> f64 {
    let term = |omega: f64| {
        let density = TAU.sqrt() * lengthscale * (-0.5 * (lengthscale * omega).powi(2)).exp();
        density * (omega * (a + 1.0)).sin() * (omega * (b + 1.0)).sin() / 2.0
    };
    (1..=12).map(|k| term(f64::from(k) * PI / 4.0)).sum()
}

/// The documented share of its variance that an exact term gains at each distinct `x` of the fitted rows.
fn nugget(a: &Row, b: &Row) -> f64 {
    1e-8 * f64::from(a.is_fitted && b.is_fitted && a.x == b.x)
}

struct Row {
    is_fitted: bool,
    x: f64,
    z: f64,
    g: f64,
    h: f64,
    is_censored: bool,
    trials: f64,
    response: f64,
}

/// The simulated table, with two crossed groups, unequal trials, and a response with three outliers.
fn columns() -> Vec<(&'static str, Vec<f64>)> {
    let table = simulated(ROWS);
    let names = ["x", "z", "y", "positive", "censored", "count", "successes", "binary", "class"];
    let mut columns = names.map(|name| (name, table.numbers(name).unwrap())).to_vec();
    let y = table.numbers("y").unwrap();
    let mut add = |name, value: &dyn Fn(usize) -> f64| columns.push((name, (0..ROWS).map(value).collect()));
    add("g", &|i| (i % 3) as f64);
    add("h", &|i| (i % 7) as f64);
    add("trials", &|i| (12 + i % 4) as f64);
    add("outlying", &|i| y[i] + if i % 16 == 3 { 6.0 } else { 0.0 });
    columns
}

fn table(rows: std::ops::Range<usize>) -> Table {
    columns().iter().fold(Table::new(), |table, (name, values)| table.column(name, &values[rows.clone()]))
}

/// Every row, for the left-hand side of a formula.
fn rows(response: &str) -> Vec<Row> {
    let columns = columns();
    let column = |name: &str| &columns.iter().find(|column| column.0 == name).unwrap().1;
    let row = |i: usize| Row {
        is_fitted: i < FITTED,
        x: column("x")[i],
        z: column("z")[i],
        g: column("g")[i],
        h: column("h")[i],
        is_censored: response.contains("cens(") && column("censored")[i] == 1.0,
        trials: column("trials")[i],
        response: column(response.split(' ').next().unwrap())[i],
    };
    (0..ROWS).map(row).collect()
}

/// One of a family's linear predictors: an intercept with a normal prior, plus its own copy of the terms.
struct Latent {
    /// What the names of its parameters start with.
    prefix: &'static str,
    intercept_mean: f64,
    /// The prior sd of the intercept, and the factor on every sd of the terms.
    scale: f64,
}

const LOCATION: Latent = Latent { prefix: "", intercept_mean: 0.5, scale: 1.0 };
const LOG_SIGMA: Latent = Latent { prefix: "sigma.", intercept_mean: -0.5, scale: 0.25 };

/// Compares the library with the oracle under each predictor, and returns what the oracle found.
fn check(
    (family, response, settings): (&str, &str, &[&str]),
    latents: &[Latent],
    log_likelihood: impl Fn(&Row, &[Dual]) -> Dual,
) -> Vec<Approximation> {
    let (rows, new) = (rows(response), table(FITTED..ROWS));
    let has_sigma_formula = latents.iter().any(|latent| latent.prefix == LOG_SIGMA.prefix);
    let check_terms = |terms: &Terms| {
        let for_sigma = format!("~ {}", terms.formula);
        let settings = [settings, has_sigma_formula.then_some(&*for_sigma).as_slice()].concat();
        let mut model = model(family, &format!("{response} ~ {}", terms.formula), &settings);
        for &Latent { prefix, intercept_mean, scale } in latents {
            model = model.prior(&format!("{prefix}intercept"), Prior::normal(intercept_mean, scale));
            for &(name, value) in terms.fixed {
                model = model.fix(&format!("{prefix}{name}"), if name.contains(".sd") { scale * value } else { value });
            }
        }
        let fit = optimize(&model.back_end(terms.back_end), &table(0..FITTED));
        let mut found = latent(&fit, &new);
        if has_sigma_formula {
            found.extend(fit.predict(&new, Predict::latent().term("sigma")).unwrap().values());
        }
        found.sort_by_key(|value| value.row());

        // The oracle's vectors hold every predictor of the first row, then of the second, and so on.
        let (count, size) = (latents.len(), latents.len() * ROWS);
        let mean = Col::from_fn(size, |i| latents[i % count].intercept_mean);
        let covariance = Mat::from_fn(size, size, |i, j| {
            let variance = f64::from(i % count == j % count) * latents[i % count].scale.powi(2);
            variance * (1.0 + (terms.covariance)(&rows[i / count], &rows[j / count]))
        });
        let expected = oracle::approximate(&mean, &covariance, [FITTED, count], |i, f| log_likelihood(&rows[i], f));

        assert_eq!(found.len(), expected.means.len());
        let errors = [
            ("log evidence", vec![fit.log_evidence() - expected.log_evidence]),
            ("means", found.iter().zip(&expected.means).map(|(found, mean)| found.mean() - mean).collect()),
            ("sds", found.iter().zip(&expected.sds).map(|(found, sd)| found.sd() - sd).collect()),
        ];
        for (quantity, errors) in errors {
            let is_close = errors.iter().all(|error| error.abs() <= TOLERANCE);
            assert!(is_close, "errors in the {quantity} of {family} ~ {}: {errors:?}", terms.formula);
        }
        expected
    };
    PREDICTORS.iter().map(check_terms).collect()
}

/// log Γ(x), by Stirling's series at x + 30, where its next term is below 1e-16.
fn log_gamma(x: f64) -> f64 {
    let z = x + 30.0;
    let series = 1.0 / (12.0 * z) - 1.0 / (360.0 * z.powi(3)) + 1.0 / (1260.0 * z.powi(5)) - 1.0 / (1680.0 * z.powi(7));
    (z - 0.5) * z.ln() - z + 0.5 * TAU.ln() + series - (0..30).map(|k| (x + f64::from(k)).ln()).sum::<f64>()
}

fn log_binomial(successes: f64, trials: f64, log_odds: Dual) -> Dual {
    let (p, failures) = (log_odds.exp() / (log_odds.exp() + 1.0), trials - successes);
    let log_ways = log_gamma(trials + 1.0) - log_gamma(successes + 1.0) - log_gamma(failures + 1.0);
    p.ln() * successes + (Dual::from(1.0) - p).ln() * failures + log_ways
}

/// The log density of a normal `y`, or for a censored row the log probability of exceeding it.
fn log_normal(y: f64, is_censored: bool, mean: Dual, sigma: Dual) -> Dual {
    let z = (mean - y) / sigma;
    if is_censored { z.normal_cdf().ln() } else { ((z * z * -0.5).exp() / (sigma * TAU.sqrt())).ln() }
}

fn log_student_t(y: f64, nu: f64, location: Dual, sigma: Dual) -> Dual {
    let z = (location - y) / sigma;
    let constant = log_gamma(0.5 * (nu + 1.0)) - log_gamma(0.5 * nu) - 0.5 * (nu * PI).ln();
    (z * z / nu + 1.0).ln() * (-0.5 * (nu + 1.0)) - sigma.ln() + constant
}

#[test]
fn poisson() {
    check(("poisson", "count", &[]), &[LOCATION], |row, f| {
        f[0] * row.response - f[0].exp() - log_gamma(row.response + 1.0)
    });
}

#[test]
fn negative_binomial() {
    check(("negative_binomial", "count", &["shape=3.5"]), &[LOCATION], |row, f| {
        let (y, mean, shape) = (row.response, f[0].exp(), 3.5);
        let log_ways = log_gamma(y + shape) - log_gamma(shape) - log_gamma(y + 1.0);
        (mean / (mean + shape)).ln() * y + (Dual::from(shape) / (mean + shape)).ln() * shape + log_ways
    });
}

#[test]
fn binomial() {
    check(("binomial", "successes | trials(trials)", &[]), &[LOCATION], |row, f| {
        log_binomial(row.response, row.trials, f[0])
    });
}

#[test]
fn bernoulli() {
    check(("bernoulli", "binary", &[]), &[LOCATION], |row, f| log_binomial(row.response, 1.0, f[0]));
}

#[test]
fn student_t_with_rows_of_negative_curvature() {
    let found = check(("student_t", "outlying", &["sigma=0.6", "nu=4"]), &[LOCATION], |row, f| {
        log_student_t(row.response, 4.0, f[0], 0.6.into())
    });
    assert!(found.iter().all(|approximation| approximation.least_curvature < -0.1));
}

#[test]
fn censored_gaussian() {
    check(("gaussian", "y | cens(censored)", &["sigma=0.6"]), &[LOCATION], |row, f| {
        log_normal(row.response, row.is_censored, f[0], 0.6.into())
    });
}

#[test]
fn censored_lognormal() {
    check(("lognormal", "positive | cens(censored)", &["sigma=0.6"]), &[LOCATION], |row, f| {
        let log_jacobian = if row.is_censored { 0.0 } else { -row.response.ln() };
        log_normal(row.response.ln(), row.is_censored, f[0], 0.6.into()) + log_jacobian
    });
}

#[test]
fn categorical() {
    let latents = [Latent { prefix: "1.", ..LOCATION }, Latent { prefix: "2.", intercept_mean: -0.3, scale: 1.5 }];
    check(("categorical", "class", &[]), &latents, |row, f| {
        let odds = [1.0.into(), f[0].exp(), f[1].exp()];
        (odds[row.response as usize] / (odds[0] + odds[1] + odds[2])).ln()
    });
}

#[test]
fn gaussian_with_a_formula_for_sigma() {
    for response in ["y", "y | cens(censored)"] {
        check(("gaussian", response, &[]), &[LOCATION, LOG_SIGMA], |row, f| {
            log_normal(row.response, row.is_censored, f[0], f[1].exp())
        });
    }
}

#[test]
fn student_t_with_a_formula_for_sigma() {
    check(("student_t", "outlying", &["nu=4"]), &[LOCATION, LOG_SIGMA], |row, f| {
        log_student_t(row.response, 4.0, f[0], f[1].exp())
    });
}
