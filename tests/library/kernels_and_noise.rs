//! Known noise and the less usual kernels, against the models that they must equal.

use eigenfield::exact::{Covariance, Data, ExactGp, Factor, faer::MatRef};
use eigenfield::prelude::*;

use crate::support::*;

#[test]
fn known_noise_is_in_the_datas_units_on_both_solvers() {
    let table = simulated(30);
    let [x, y, s] = ["x", "y", "s"].map(|name| table.numbers(name).unwrap());
    let inputs = MatRef::from_column_major_slice(&x, 30, 1);
    for (response, sigma, settings) in [("y | se(s)", 0.0, &[][..]), ("y | se(s, sigma=true)", 0.2, &["sigma=0.2"])] {
        let data = Data::new(inputs, &y).unwrap().known_noise(&s).unwrap();
        let direct = ExactGp::new(Covariance::new(1.0, Factor::new(SquaredExponential, &[0.8])), sigma)
            .condition_on(&data)
            .unwrap();
        for solver in ["solver=exact", "m=60, c=3"] {
            let fit = optimize(
                &gaussian(
                    &format!("{response} ~ 0 + gp(x, {solver})"),
                    &[settings, &["gp1.sd=1", "gp1.lengthscale=0.8"]].concat(),
                ),
                &table,
            );
            assert_eq!(fit.parameter("sigma").is_ok(), sigma > 0.0);
            assert_close(fit.log_evidence(), direct.log_evidence(), 1e-8);
            let (found, expected) = (
                fit.predict(&table, Predict::response()).unwrap().values()[4],
                direct.predict_response(inputs).unwrap()[4],
            );
            assert_close(found.mean(), expected.mean(), 1e-9);
            assert_close(found.sd(), expected.sd().hypot(s[4]), 1e-9);
        }
    }
    let sampled = sample(&gaussian("y | se(s) ~ 1", &[]), &table)
        .predict(&at("s", &[3.0]), Predict::response())
        .unwrap()
        .values()[0];
    assert_close(sampled.sd(), 3.0, 0.01);
    assert_refused(
        Nuts::new().sample(&gaussian("y | se(w) ~ 1", &[]), &at("w", &[1.0, -1.0]).column("y", [0.0, 1.0])),
        &["row 2", "negative"],
    );
}

#[test]
fn kernels_equal_their_other_spellings() {
    let table = simulated(25);
    let evidence = |formula: &str, settings: &[&str]| {
        optimize(&gaussian(&format!("y ~ 0 + {formula}"), &[settings, &["sigma=0.5"]].concat()), &table).log_evidence()
    };
    let unit = ["gp1.sd=1", "gp1.lengthscale=2"];
    let with = |extra: &'static str| [&unit[..], &[extra]].concat();
    assert_close(
        evidence("gp(x, kernel=matern)", &with("gp1.nu=1.500000001")),
        evidence("gp(x, kernel=matern32)", &unit),
        1e-7,
    );
    assert_close(evidence("gp(x, kernel=rq)", &with("gp1.alpha=1e9")), evidence("gp(x)", &unit), 1e-6);
    assert_close(
        evidence("gp(x, kernel=matern, nu=3.3, m=200, c=10)", &unit),
        evidence("gp(x, kernel=matern, nu=3.3)", &unit),
        1e-4,
    );
    assert_close(evidence("gp(x, kernel=linear)", &unit[..1]), evidence("x", &["b.x=normal(0,1)"]), 1e-10);
    assert_close(
        evidence("gp(x, kernel=polynomial, degree=1)", &unit),
        evidence("x + trials", &["b.x=normal(0,0.5)", "b.trials=normal(0,0.08333333333333333)"]),
        1e-10,
    );
    assert_refused(
        Nuts::new().sample(&gaussian("y ~ gp(x, kernel=rq, solver=hsgp)", &[]), &table),
        &["only the exact solver"],
    );
    assert_refused(
        Nuts::new().sample(&gaussian("y ~ gp(x, kernel=matern, nu=-1)", &[]), &table),
        &["`nu`", "positive"],
    );
}

#[test]
fn brownian_motion_has_its_increments_scale_and_interpolates_linearly() {
    let table = at("x", &[1.0, 2.0, 6.0]).column("y", [1.0, -1.0, 3.0]);
    let fit = optimize(&gaussian("y ~ 0 + gp(x, kernel=brownian)", &["sigma=0"]), &table);
    assert_close(estimate(&fit, "gp1.sd"), 3_f64.sqrt(), 1e-4);
    let halfway = latent(&fit, &at("x", &[4.0]))[0];
    assert_close(halfway.mean(), 1.0, 1e-12);
    assert_close(halfway.sd(), 3_f64.sqrt(), 1e-4);
}

#[test]
fn a_shape_is_saved_with_its_kernel() {
    let (table, folder) = (simulated(15), tempfile::tempdir().unwrap());
    let model = gaussian(
        "y | se(s) ~ gp(x, kernel=matern, nu=0.7) + gp(z, kernel=rq) * gp(w, kernel=polynomial, degree=2)",
        &[],
    );
    let fit = Fit::from(EmpiricalBayes::new().method(Method::Map).optimize(&model, &table).unwrap());
    fit.save(folder.path().join("fit")).unwrap();
    assert_eq!(
        Fit::open(folder.path().join("fit")).unwrap().predict(&table, Predict::response()).unwrap(),
        fit.predict(&table, Predict::response()).unwrap()
    );
}
