//! Each solver against a naive calculation with dense matrices.

use std::f64::consts::{PI, TAU};

use eigenfield::faer::linalg::solvers::DenseSolveCore;
use eigenfield::faer::{Col, Mat};
use eigenfield::prelude::*;

use crate::support::*;

const ROWS: usize = 40;
const NEW: usize = 6;

/// The first [`ROWS`] rows, which are fitted, then the [`NEW`] that are predicted.
struct Rows {
    columns: [Vec<f64>; 5],
}

const NAMES: [&str; 5] = ["x", "z", "w", "y", "count"];

impl Rows {
    fn new() -> Self {
        let table = simulated(ROWS + NEW);
        Self { columns: NAMES.map(|name| table.numbers(name).unwrap()) }
    }

    fn table(&self, rows: std::ops::Range<usize>) -> Table {
        let groups = Table::new().column("g", rows.clone().map(|i| (i % 4) as f64));
        NAMES.iter().zip(&self.columns).fold(groups, |table, (name, values)| table.column(name, &values[rows.clone()]))
    }

    /// A Matérn 3/2 on x, 12 sines on z in (-1, 3), a periodic kernel on x, and group effects.
    fn covariance(&self) -> Mat<f64> {
        let [x, z, ..] = &self.columns;
        Mat::from_fn(ROWS + NEW, ROWS + NEW, |i, j| {
            let a = 3_f64.sqrt() * (x[i] - x[j]).abs() / 0.8;
            let sine = |k: i32| {
                let omega = f64::from(k) * PI / 4.0;
                TAU.sqrt()
                    * 0.6
                    * (-0.5 * (0.6 * omega).powi(2)).exp()
                    * (omega * (z[i] + 1.0)).sin()
                    * (omega * (z[j] + 1.0)).sin()
                    / 2.0
            };
            let periodic = (-2.0 * ((PI * (x[i] - x[j]) / 1.7).sin() / 0.9).powi(2)).exp();
            1.21 * (1.0 + a) * (-a).exp()
                + 0.25 * (1..=12).map(sine).sum::<f64>()
                + 0.09 * periodic
                + 0.16 * f64::from(i % 4 == j % 4)
        })
    }
}

const TERMS: &str =
    "gp(x, kernel=matern32, solver=exact) + gp(z, m=12, box=(-1,3)) + periodic(x, period=1.7, m=15) + (1 | g)";
const FIXED: [&str; 7] = [
    "gp1.sd=1.1",
    "gp1.lengthscale=0.8",
    "gp2.sd=0.5",
    "gp2.lengthscale=0.6",
    "periodic1.sd=0.3",
    "periodic1.lengthscale=0.9",
    "g.sd=0.4",
];

struct Conditioned {
    log_determinant: f64,
    quadratic_form: f64,
    means: Col<f64>,
    variances: Vec<f64>,
}

fn condition(k: &Mat<f64>, noise: impl Fn(usize) -> f64, y: &Col<f64>) -> Conditioned {
    let c = Mat::from_fn(ROWS, ROWS, |i, j| k[(i, j)] + if i == j { noise(i) } else { 0.0 });
    let (inverse, cross) = (c.partial_piv_lu().inverse(), k.submatrix(ROWS, 0, NEW, ROWS));
    let explained = cross * &inverse * cross.transpose();
    Conditioned {
        log_determinant: c.determinant().ln(),
        quadratic_form: y.transpose() * &inverse * y,
        means: cross * &inverse * y,
        variances: (0..NEW).map(|i| k[(ROWS + i, ROWS + i)] - explained[(i, i)]).collect(),
    }
}

fn assert_predicts(fit: &PointFit, rows: &Rows, dense: &Conditioned, variance_factor: f64, tolerance: f64) {
    for (i, found) in latent(fit, &rows.table(ROWS..ROWS + NEW)).iter().enumerate() {
        assert_close(found.mean(), dense.means[i], tolerance);
        assert_close(found.sd(), (variance_factor * dense.variances[i]).sqrt(), tolerance);
    }
}

#[test]
fn a_gaussian_model_with_every_kind_of_term() {
    let rows = Rows::new();
    let [_, _, w, y, _] = &rows.columns;
    let settings = [&FIXED[..], &["sigma=0.3", "intercept=normal(0,2)", "b.w=normal(0,0.5)"]].concat();
    let fit = optimize(&gaussian(&format!("y ~ w + {TERMS}"), &settings), &rows.table(0..ROWS));

    let k = rows.covariance() + Mat::from_fn(ROWS + NEW, ROWS + NEW, |i, j| 4.0 + 0.25 * w[i] * w[j]);
    let dense = condition(&k, |_| 0.09, &Col::from_fn(ROWS, |i| y[i]));
    assert_close(
        fit.log_evidence(),
        -0.5 * (ROWS as f64 * TAU.ln() + dense.log_determinant + dense.quadratic_form),
        1e-9,
    );
    assert_predicts(&fit, &rows, &dense, 1.0, 1e-10);
}

#[test]
fn flat_coefficients_are_the_limit_of_wide_priors() {
    let rows = Rows::new();
    let [_, _, w, y, _] = &rows.columns;
    let model = gaussian(&format!("y ~ w + {TERMS}"), &[&FIXED[..], &["sigma=0.3"]].concat());
    let fit = EmpiricalBayes::new().method(Method::Reml).optimize(&model, &rows.table(0..ROWS)).unwrap();

    let wide = 1e4;
    let k = rows.covariance() + Mat::from_fn(ROWS + NEW, ROWS + NEW, |i, j| wide * (1.0 + w[i] * w[j]));
    let dense = condition(&k, |_| 0.09, &Col::from_fn(ROWS, |i| y[i]));
    let evidence = -0.5 * (ROWS as f64 * TAU.ln() + dense.log_determinant + dense.quadratic_form);
    assert_close(fit.log_evidence(), evidence + (TAU * wide).ln(), 1e-4);
    assert_predicts(&fit, &rows, &dense, 1.0, 1e-4);
}

#[test]
fn the_student_t_process() {
    let rows = Rows::new();
    let fit = optimize(&gaussian(&format!("y ~ 0 + {TERMS}"), &FIXED).conjugate(2.0, 0.7), &rows.table(0..ROWS));

    let dense = condition(&rows.covariance(), |_| 1.0, &Col::from_fn(ROWS, |i| rows.columns[3][i]));
    let (shape, rate) = (22.0, 0.7 + 0.5 * dense.quadratic_form);
    let log_factorial_of_21: f64 = (1..=21).map(|k| f64::from(k).ln()).sum();
    let evidence = log_factorial_of_21 + 2.0 * 0.7_f64.ln()
        - shape * rate.ln()
        - 0.5 * (ROWS as f64 * TAU.ln() + dense.log_determinant);
    assert_close(fit.log_evidence(), evidence, 1e-9);
    assert_predicts(&fit, &rows, &dense, rate / (shape - 1.0), 1e-10);

    let response = fit.predict(&rows.table(ROWS..ROWS + 1), Predict::response()).unwrap().values()[0];
    // scipy.stats.t.ppf(0.975, 44)
    assert_close(
        response.upper(),
        dense.means[0] + 2.015_367_574_443_763 * (rate / shape * (dense.variances[0] + 1.0)).sqrt(),
        1e-9,
    );
}

#[test]
fn the_laplace_approximation() {
    let rows = Rows::new();
    let fit = optimize(&model("poisson", &format!("count ~ 0 + {TERMS}"), &FIXED), &rows.table(0..ROWS));

    let (k, y) = (rows.covariance(), &rows.columns[4]);
    let mut f = Col::from_fn(ROWS, |i| (y[i] + 1.0).ln());
    let working = |f: &Col<f64>| Col::from_fn(ROWS, |i| f[i] + y[i] * (-f[i]).exp() - 1.0);
    for _ in 0..30 {
        let c = Mat::from_fn(ROWS, ROWS, |i, j| k[(i, j)] + if i == j { (-f[i]).exp() } else { 0.0 });
        f = k.submatrix(0, 0, ROWS, ROWS) * c.partial_piv_lu().inverse() * working(&f);
    }
    let dense = condition(&k, |i| (-f[i]).exp(), &working(&f));
    let log_factorial = |count: f64| (1..=count as u32).map(|k| f64::from(k).ln()).sum::<f64>();
    let of_row =
        |i: usize| y[i] * f[i] - f[i].exp() - log_factorial(y[i]) - 0.5 * f[i] * (y[i] - f[i].exp()) - 0.5 * f[i];
    // The nugget of 1e-8 sets the tolerance.
    assert_close(fit.log_evidence(), (0..ROWS).map(of_row).sum::<f64>() - 0.5 * dense.log_determinant, 1e-5);
    assert_predicts(&fit, &rows, &dense, 1.0, 1e-6);
}

#[test]
fn a_large_basis_equals_the_exact_solver_in_every_family() {
    let table = simulated(60);
    for (family, response) in RESPONSES {
        let [exact, basis] = ["solver=exact", "m=100, c=4"].map(|solver| {
            let model = model(family, &format!("{response} ~ gp(x, {solver})"), &[]);
            // This keeps the sd's mode off zero, where there would be no curve to compare.
            let model = with_term_prior(model, family, "sd", Prior::gamma(4.0, 4.0));
            EmpiricalBayes::new().method(Method::Map).optimize(&model, &table).unwrap()
        });
        assert!(exact.is_converged() && basis.is_converged(), "{family}");
        assert!((basis.log_evidence() - exact.log_evidence()).abs() < 1e-3, "{}{}", basis.summary(), exact.summary());
        assert!(distance(&latent(&basis, &table), &latent(&exact, &table)) < 1e-3, "{family}");
    }
}

#[test]
fn an_automatic_basis_equals_the_exact_solver_for_every_kind_of_term() {
    let table = simulated(80);
    let terms = [
        "gp(x, by=g, solver=?)",
        "w * gp(x, solver=?)",
        "gp(x, z, iso=true, solver=?)",
        "gp(x, z, separable=true, kernel=matern52, solver=?)",
        "gp(z, solver=?) * periodic(x, period=3.1)",
        "periodic(x, z, period=3.1, solver=?)",
    ];
    for term in terms {
        let [exact, basis] = ["exact", "hsgp"].map(|solver| {
            let model = gaussian(&format!("y ~ {}", term.replace('?', solver)), &[]);
            EmpiricalBayes::new().method(Method::Map).optimize(&model, &table).unwrap()
        });
        assert_eq!(
            (basis.terms()[0].solver(), codes(basis.warnings())),
            (Solver::Hsgp, codes(exact.warnings())),
            "{term}"
        );
        assert!(distance(&latent(&basis, &table), &latent(&exact, &table)) < 0.05, "{term}");
    }
}
