//! Estimates against closed forms, and the verdicts on them.

use eigenfield::prelude::*;

use crate::support::*;

fn by(method: Method, model: &Model, table: &Table) -> PointFit {
    EmpiricalBayes::new().method(method).optimize(model, table).unwrap()
}

#[test]
fn a_linear_model_has_the_textbook_estimates_and_errors() {
    // Slope 0.8 and intercept 1.4, with a residual sum of squares of 3.6.
    let table = Table::new().column("x", [0.0, 1.0, 2.0, 3.0, 4.0]).column("y", [1.0, 3.0, 2.0, 5.0, 4.0]);
    for (method, variance) in [(Method::Ml, 3.6_f64 / 5.0), (Method::Reml, 3.6 / 3.0)] {
        let fit = by(method, &gaussian("y ~ x", &[]), &table);
        for (name, value, factor) in
            [("intercept", 1.4, 0.6), ("b.x", 0.8, 0.1), ("sigma", variance.sqrt(), variance / 7.2)]
        {
            assert_close(estimate(&fit, name), value, 1e-5);
            assert_close(fit.parameter(name).unwrap().standard_error().unwrap(), (variance * factor).sqrt(), 1e-4);
        }
    }
}

#[test]
fn a_logistic_regression_matches_the_published_fit() {
    // R's glm on MASS::menarche.
    let fit = optimize(
        &Model::binomial("reached", "total").term(Term::linear("age")),
        &read_csv("data/menarche.csv").unwrap(),
    );
    for (name, value, error) in [("intercept", -21.22639, 0.77068), ("b.age", 1.63197, 0.05895)] {
        assert_close(estimate(&fit, name), value, 1e-4);
        assert_close(fit.parameter(name).unwrap().standard_error().unwrap(), error, 1e-4);
    }
}

#[test]
fn map_is_the_mode_in_the_parameters_own_units() {
    // σ⁻³ exp(-7/σ²) times exp(-σ²/2) peaks where σ⁴ + 3σ² = 14.
    let fit = by(Method::Map, &gaussian("y ~ 0", &["sigma=half_normal(1)"]), &at("y", &[1.0, -2.0, 3.0]));
    assert_close(estimate(&fit, "sigma").powi(2), 0.5 * (65_f64.sqrt() - 3.0), 1e-5);
}

#[test]
fn a_parameter_that_runs_to_a_limit_is_not_called_an_estimate() {
    let x: Vec<f64> = (0..30).map(f64::from).collect();
    let table = Table::new()
        .column("x", &x)
        .column("y", x.iter().map(|x| (x / 3.0).sin()))
        .column("z", x.iter().map(|x| (x * x).sin()));
    let model = gaussian("y ~ 0 + gp(x, z, solver=exact)", &["sigma=0.1"]);
    let fit = optimize(&model, &table);
    assert_eq!(codes(fit.warnings()), ["undetermined"]);
    assert!(fit.warnings()[0].message().contains("`gp1.lengthscale.z` grows"));
    assert!(
        fit.parameter("gp1.lengthscale.x").unwrap().is_determined()
            && !fit.parameter("gp1.lengthscale.z").unwrap().is_determined()
    );
    assert!(by(Method::Map, &model, &table).warnings().is_empty());
}

#[test]
fn a_search_that_rounding_stops_is_not_called_converged() {
    let x: Vec<f64> = (0..40).map(f64::from).collect();
    let table = Table::new().column("x", &x).column("y", x.iter().map(|x| (x / 10.0).sin()));
    let fit = optimize(&gaussian("y ~ 0 + gp(x, solver=exact)", &["sigma=0"]), &table);
    assert!(!fit.is_converged() && codes(fit.warnings()).contains(&"not_converged"));
}

#[test]
fn the_search_goes_on_from_a_poor_optimum_and_lists_it() {
    let (table, model) = (crate::automatic_basis::ripple(200), gaussian("y ~ gp(x, solver=exact)", &[]));
    let [one, four] = [1, 4].map(|starts| EmpiricalBayes::new().starts(starts).optimize(&model, &table).unwrap());
    assert_close(one.log_evidence(), four.log_evidence(), 1e-4);
    for fit in [one, four] {
        assert!(fit.other_optima().iter().any(|other| other.gap() > 20.0));
    }
}
