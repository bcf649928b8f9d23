//! Draws from the prior against its closed forms, and from the posterior against its summaries.

use gp_io::Fit;
use gp_model::{Curves, Predict, Table};

use crate::support::*;

fn mean(curves: &Curves, of: impl Fn(&[f64]) -> f64) -> f64 {
    curves.iter().map(of).sum::<f64>() / curves.iter().len() as f64
}

#[test]
fn drawn_responses_have_the_predicted_mean_and_sd() {
    let (table, new) = (simulated(25, |_| true), simulated(25, |i| i < 3));
    let (basis, exact) = ("gp(x, m=8, c=2)", "gp(x, solver=exact)");
    let cases = [
        model("gaussian", &format!("y ~ {exact}"), &[]),
        model("gaussian", &format!("y | se(s) ~ {basis}"), &[]),
        model("gaussian", &format!("y ~ {basis}"), &["~ x"]),
        model("gaussian", &format!("y ~ {basis}"), &[]).conjugate(2.0, 1.0),
        model("poisson", &format!("count ~ {exact}"), &["gp1.sd=0.5", "gp1.lengthscale=1"]),
        model("binomial", &format!("successes | trials(trials) ~ {basis}"), &[]),
        model("categorical", "class ~ x", &[]),
    ];
    for (case, model) in cases.iter().enumerate() {
        for fit in [Fit::from(optimize(model, &table)), sample(model, &table, 100).into()] {
            let curves = fit.draw_curves(&new, Predict::response(), 20_000, 1).unwrap();
            for value in fit.predict(&new, Predict::response()).unwrap().values() {
                let read = |curve: &[f64]| {
                    value.category().map_or(curve[value.row()], |own| f64::from(curve[value.row()] == own as f64))
                };
                let standardised = |curve: &[f64]| (read(curve) - value.mean()) / value.sd();
                let (first, second) = (mean(&curves, standardised), mean(&curves, |curve| standardised(curve).powi(2)));
                assert!(first.abs() < 0.04 && (second - 1.0).abs() < 0.08, "case {case}, {value:?}: {first}, {second}");
            }
        }
    }
}

#[test]
fn the_student_t_process_draws_its_noise_scale_too() {
    let table = Table::new().column("y", [1.0, -1.0]);
    let fit = optimize(&model("gaussian", "y ~ 0", &[]).conjugate(2.0, 1.0), &table);
    let upper = fit.predict(&table, Predict::response().level(0.99)).unwrap().values()[0].upper();
    let beyond = mean(&fit.draw_curves(&table, Predict::response(), 40_000, 1).unwrap(), |curve| {
        f64::from(curve[0].abs() > upper)
    });
    assert!((beyond - 0.01).abs() < 0.002, "{beyond}");
}

#[test]
fn prior_draws_have_the_covariance_of_the_kernel_on_few_points_and_on_many() {
    // The lengthscale is far below what a first automatic basis can show.
    let settings = ["intercept=normal(3,0.5)", "gp1.sd=2", "gp1.lengthscale=0.02", "g.sd=1", "sigma=0.7"];
    let model = model("gaussian", "y ~ gp(x) + (1 | g)", &settings);
    for rows in [60, 320] {
        let x: Vec<f64> = (0..rows).map(|i| 0.01 * f64::from(i)).collect();
        let table = Table::new().column("x", &x).column("y", &x).column("g", (0..rows).map(|i| f64::from(i % 2)));
        let curves = model.draw_prior(&table, Predict::response(), 1500, 1).unwrap();
        for lag in [0, 1, 2, 5, 20] {
            let covariance = mean(&curves, |y| (0..40).map(|i| (y[i] - 3.0) * (y[i + lag] - 3.0)).sum::<f64>() / 40.0);
            let expected =
                0.25 + 4.0 * (-0.125 * (lag * lag) as f64).exp() + f64::from(lag % 2 == 0) + 0.49 * f64::from(lag == 0);
            assert!((covariance - expected).abs() < 0.2, "{rows} rows, lag {lag}: {covariance} against {expected}");
        }
    }
}

#[test]
fn prior_draws_average_over_the_hyperparameters() {
    let table = simulated(10, |_| true);
    let second_moment = |model: gp_model::Model| {
        mean(&model.draw_prior(&table, Predict::response(), 20_000, 1).unwrap(), |y| y[0] * y[0])
    };
    // E[sd²] = 4 and E[σ²] = 1/3.
    let found = second_moment(model("gaussian", "y ~ 0 + gp(x)", &["gp1.sd=half_normal(2)", "sigma=uniform(0,1)"]));
    assert!((found - 13.0 / 3.0).abs() < 0.3, "{found}");
    // E[σ²] = b/(a - 1), and the sd is relative to σ.
    let found = second_moment(model("gaussian", "y ~ 0 + gp(x)", &["gp1.sd=2"]).conjugate(6.0, 10.0));
    assert!((found - 10.0).abs() < 0.5, "{found}");
}

#[test]
fn an_improper_prior_has_no_draws() {
    let table = simulated(10, |_| true);
    let draw = |formula, settings| model("gaussian", formula, settings).draw_prior(&table, Predict::latent(), 5, 1);
    assert_refused(draw("y ~ x", &["b.x=flat"]), &["`b.x`", "flat"]);
    assert_refused(draw("y ~ spline(x)", &[]), &["`spline1`", "flat"]);
    assert_refused(draw("y ~ polynomial(x, degree=2)", &[]), &["`polynomial1`", "flat"]);
}
