//! Models in state-space form, and with a large matrix, against the plain dense solver.

use eigenfield::model::Random;
use eigenfield::prelude::*;

use crate::support::*;

const FILTERED: &str = "gp(x, kernel=matern52) + gp(x, kernel=matern32)";
/// A product with a column of ones is the same kernel, but has no state-space form.
const DENSE: &str = "gp(x, kernel=matern52) + one * gp(x, kernel=matern32)";
const FIXED: [&str; 4] = ["gp1.lengthscale=1.5", "gp2.sd=0.3", "gp2.lengthscale=0.2", "g.sd=0.2"];

fn with_ones(table: Table) -> Table {
    let rows = table.row_count();
    table.column("one", vec![1.0; rows])
}

#[test]
fn a_model_in_state_space_form_equals_the_dense_one() {
    let (table, new) = (with_ones(simulated(60)), with_ones(simulated(9)));
    for (response, is_conjugate) in [("y", false), ("y | se(s, sigma=true)", false), ("y", true)] {
        let fit = |terms: &str, settings: &[&str]| {
            let model = gaussian(&format!("{response} ~ w + (1 | g) + {terms}"), &[&FIXED, settings].concat());
            EmpiricalBayes::new()
                .method(Method::Reml)
                .optimize(&if is_conjugate { model.conjugate(2.0, 0.3) } else { model }, &table)
                .unwrap()
        };
        let [filtered, dense] = [FILTERED, DENSE].map(|terms| fit(terms, &[]));
        assert!(filtered.terms()[0].is_state_space() && !dense.terms()[0].is_state_space());
        assert_close(filtered.log_evidence(), dense.log_evidence(), 1e-8);

        let settings = &["gp1.sd=0.9", "sigma=0.3"][..if is_conjugate { 1 } else { 2 }];
        let [filtered, dense] = [FILTERED, DENSE].map(|terms| fit(terms, settings));
        let (a, b) = (filtered.score(&table).unwrap(), dense.score(&table).unwrap());
        assert_close(a.loo_nll() + a.degrees_of_freedom(), b.loo_nll() + b.degrees_of_freedom(), 1e-8);
        let latent = Predict::latent;
        for request in [Predict::response(), latent().term("gp2"), latent().derivative("x"), latent().derivative("w")] {
            let [a, b] = [&filtered, &dense].map(|fit| fit.predict(&new, request.clone()).unwrap());
            assert!(distance(a.values(), b.values()) < 1e-8, "{response}, {request:?}");
            let curves = filtered.draw_curves(&new, request, 3000, 1).unwrap();
            for (i, expected) in b.values().iter().enumerate() {
                let squares: f64 = curves.iter().map(|curve| (curve[i] - expected.mean()).powi(2)).sum();
                assert_close((squares / 3000.0).sqrt(), expected.sd(), 0.06 * expected.sd());
            }
        }
    }
}

#[test]
fn folds_are_the_same_by_refitting_as_in_closed_form() {
    let [filtered, dense] = [FILTERED, DENSE].map(|terms| {
        let model = gaussian(&format!("y ~ (1 | g) + {terms}"), &[&FIXED[..], &["gp1.sd=0.9", "sigma=0.3"]].concat());
        EmpiricalBayes::new().method(Method::Kfold).optimize(&model, &with_ones(simulated(60))).unwrap().criterion()
    });
    assert_close(filtered, dense, 1e-10);
}

fn series(rows: usize, function: impl Fn(f64) -> f64) -> Table {
    let mut random = Random::new(1, 0);
    let x: Vec<f64> = (0..rows).map(|_| random.uniform()).collect();
    with_ones(at("x", &x).column("y", x.iter().map(|&x| function(x) + 0.1 * random.normal())))
}

#[test]
fn a_long_series_is_fitted_exactly_and_drawn_at_every_row() {
    let table = series(30_000, |x| (300.0 * x).sin());
    let fit = optimize(&gaussian("y ~ gp(x, kernel=matern32)", &[]), &table);
    assert!(fit.terms()[0].is_state_space() && fit.warnings().is_empty());
    assert_close(estimate(&fit, "sigma"), 0.1, 0.002);
    let (curves, x) = (fit.draw_curves(&table, Predict::latent(), 1, 1).unwrap(), table.numbers("x").unwrap());
    assert!(curves.iter().flatten().zip(x).all(|(value, x)| (value - (300.0 * x).sin()).abs() < 0.15));
}

/// The filter searches from every start and differences its gradient, so it checks the pilots and the average
/// information.
#[test]
fn a_large_matrix_reaches_the_same_optimum_from_its_pilots() {
    let mut errors = Vec::new();
    // Rows scattered over the range cannot see the second function's ripple.
    for function in [|x: f64| (9.0 * x).sin(), |x: f64| 0.3 * (1000.0 * x).sin()] {
        let table = series(1100, function);
        let [filtered, dense] = ["gp", "one * gp"]
            .map(|term| optimize(&gaussian(&format!("y ~ {term}(x, kernel=matern52, solver=exact)"), &[]), &table));
        assert_close(dense.log_evidence(), filtered.log_evidence(), 1e-6);
        errors.push([filtered, dense].map(|fit| fit.parameter("sigma").unwrap().standard_error().unwrap()));
    }
    // The two kinds of information agree where the model suits the data.
    assert_close(errors[0][1], errors[0][0], 0.01 * errors[0][0]);
}
