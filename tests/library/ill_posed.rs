//! Data on which the lengthscale has no finite estimate, and the remedies.

use eigenfield::hyper::ConstantLimit;
use eigenfield::model::Error;
use eigenfield::prelude::*;

use crate::support::*;

const X: [f64; 3] = [1.0, 1.2, 2.0];
const TERM: &str = "gp(x, kernel=matern52)";

fn three(y: [f64; 3]) -> Table {
    at("x", &X).column("y", y)
}

fn refused(method: Method, model: &Model, table: &Table) -> Option<String> {
    match EmpiricalBayes::new().method(method).folds(3).optimize(model, table) {
        Err(Error::IllPosed { parameter, .. }) => Some(parameter),
        outcome => outcome.map(|_| None).unwrap(),
    }
}

#[test]
fn constant_data_are_refused_by_every_criterion_that_reads_them() {
    for method in
        [Method::Ml, Method::Reml, Method::LooMse, Method::LooNll, Method::Kfold, Method::Gcv, Method::GolombWeinberger]
    {
        for (mean, settings) in
            [("0", &["sigma=0", "gp1.sd=1"][..]), ("0", &["sigma=0"]), ("1", &["sigma=0", "intercept=-3"]), ("1", &[])]
        {
            assert_eq!(
                refused(method, &gaussian(&format!("y ~ {mean} + {TERM}"), settings), &three([0.1; 3])).unwrap(),
                "gp1.lengthscale"
            );
        }
    }
    let (sloping, model) = (three(X.map(|x| 1e6 + 0.3 * x)), |formula: &str, settings: &[&str]| {
        gaussian(&format!("y ~ {formula} + {TERM}"), &[settings, &["sigma=0"]].concat())
    });
    assert!(refused(Method::Ml, &model("0 + x", &[]), &sloping).is_some());
    assert!(refused(Method::Ml, &model("x", &["b.x=0.3"]), &sloping).is_some());
    assert!(refused(Method::Ml, &model("x", &["b.x=0.2"]), &sloping).is_none());
    assert!(refused(Method::Ml, &model("0", &["gp1.lengthscale=1"]), &three([0.1; 3])).is_none());
}

#[test]
fn data_that_are_constant_along_one_input_of_a_product_kernel_are_refused() {
    let grid = |slope: f64| {
        let (x, z) = ((0..12).map(|i| f64::from(i / 3)), (0..12).map(|i| f64::from(i % 3)));
        Table::new()
            .column("y", x.clone().zip(z.clone()).map(|(x, z)| (2.0 * x).sin() + slope * z * z * x))
            .column("x", x)
            .column("z", z)
    };
    let model = gaussian("y ~ 0 + gp(x, z, kernel=matern32, separable=true)", &["sigma=0"]);
    assert_eq!(refused(Method::Ml, &model, &grid(0.0)).unwrap(), "gp1.lengthscale.z");
    assert!(refused(Method::Ml, &model, &grid(0.3)).is_none());
}

#[test]
fn a_light_tailed_prior_gives_a_finite_lengthscale() {
    for prior in [&["gp1.lengthscale=gamma(2,1)"][..], &[]] {
        let model = gaussian(&format!("y ~ 0 + {TERM}"), &[prior, &["sigma=0", "gp1.sd=1"]].concat());
        let fit = EmpiricalBayes::new().method(Method::Map).optimize(&model, &three([1.0; 3])).unwrap();
        assert!(fit.warnings().is_empty() && estimate(&fit, "gp1.lengthscale") < 10.0);
        assert!(latent(&fit, &at("x", &[3.0]))[0].sd() > 0.01);
    }
}

#[test]
fn noise_keeps_the_variance_although_the_lengthscale_runs_away() {
    let fit = optimize(&gaussian(&format!("y ~ 0 + {TERM}"), &["sigma=0.1", "gp1.sd=1"]), &three([1.0; 3]));
    assert_eq!(codes(fit.warnings()), ["undetermined"]);
    assert_close(latent(&fit, &at("x", &[3.0]))[0].sd(), 301_f64.powf(-0.5), 1e-4);
}

#[test]
fn the_flat_limit_is_the_mean_plus_the_shift() {
    let model = gaussian(&format!("y ~ x + {TERM}"), &["sigma=0"]);
    let limit = ConstantLimit::new(&model, &three(X.map(|x| 5.0 - 2.0 * x)))
        .unwrap()
        .predict(&at("x", &[10.0]), Predict::response())
        .unwrap()
        .values()[0];
    assert_close(limit.mean(), -15.0, 1e-12);
    assert_eq!(limit.sd(), 0.0);
    assert_refused(ConstantLimit::new(&model, &three([1.0, 2.0, 1.0])), &["constant shift"]);
}

#[test]
fn nearly_constant_data_are_fitted_with_a_warning_and_are_sensitive() {
    let model = gaussian("y ~ 0 + gp(x, kernel=matern32)", &["sigma=0", "gp1.sd=1"]);
    let (nearly, plainly_not) = (three([1.0, 1.0001, 1.0]), three([1.0, 1.3, 0.2]));
    assert_eq!(codes(optimize(&model, &nearly).warnings()), ["flat_limit"]);
    let [near, far] = [nearly, plainly_not]
        .map(|table| EmpiricalBayes::new().sensitivity(&model, &table, &at("x", &[1.6]), 1e-3).unwrap()[0]);
    assert!(near > 0.3 && far < 0.01, "{near}, {far}");
}
