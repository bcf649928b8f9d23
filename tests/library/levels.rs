//! Effects and curves that vary by level, against the covariance matrix of the rows.

use std::f64::consts::TAU;

use eigenfield::faer::linalg::solvers::Solve;
use eigenfield::faer::{Col, Mat, Side};
use eigenfield::model::internal::BackEnd;
use eigenfield::prelude::*;

use crate::support::*;

/// Checks a `model` of [`simulated`] with `sigma` at 0.5, given the `covariance` of two rows by their level and `x`.
fn check(model: Model, covariance: impl Fn([usize; 2], [f64; 2]) -> f64, tolerance: f64) {
    let table = simulated(30);
    let ([x, y], model) = (["x", "y"].map(|name| table.numbers(name).unwrap()), model.fix("sigma", 0.5));
    let k = Mat::from_fn(30, 30, |i, j| covariance([i % 3, j % 3], [x[i], x[j]]));
    let (factor, y) = ((&k + 0.25 * Mat::<f64>::identity(30, 30)).llt(Side::Lower).unwrap(), Col::from_iter(y));
    let (solved, log_root) = (factor.solve(&y), (0..30).map(|i| factor.L()[(i, i)].ln()).sum::<f64>());
    let log_evidence = -0.5 * (y.transpose() * &solved) - log_root - 15.0 * TAU.ln();
    let (means, posterior) = (&k * solved, &k - &k * factor.solve(&k));
    for model in [model.clone(), model.back_end(BackEnd::Sparse)] {
        let fit = optimize(&model, &table);
        assert_close(fit.log_evidence(), log_evidence, tolerance);
        for (i, found) in latent(&fit, &table).iter().enumerate() {
            assert_close(found.mean(), means[i], tolerance);
            assert_close(found.sd(), posterior[(i, i)].sqrt(), tolerance);
        }
    }
}

#[test]
fn slopes_are_those_of_the_dense_model() {
    let fixed = ["g.sd=0.7", "g.sd.x=0.4", "g.cor.intercept.x=-0.6"];
    for (terms, fixed, correlation) in [("(1 + x | g)", &fixed[..], -0.6), ("(x || g)", &fixed[..2], 0.0)] {
        let covariance = |[g, h]: [usize; 2], [a, b]: [f64; 2]| {
            f64::from(g == h) * (0.49 + 0.28 * correlation * (a + b) + 0.16 * a * b)
        };
        check(gaussian(&format!("y ~ 0 + {terms}"), fixed), covariance, 1e-9);
    }
}

#[test]
fn curves_that_are_unshared_or_add_to_zero_are_those_of_the_dense_model() {
    let se: fn(f64) -> f64 = |r| (-0.5 * r * r).exp();
    let matern = |r: f64| (-r.abs()).exp();
    for (options, kernel) in [("solver=exact", se), ("m=60, c=5", se), ("kernel=matern12, solver=exact", matern)] {
        let with = |tie: &str, fixed: &[&str]| gaussian(&format!("y ~ 0 + gp(x, by=g, {tie}, {options})"), fixed);
        let centred =
            |[g, h]: [usize; 2], [a, b]: [f64; 2]| 0.64 * (f64::from(g == h) - 1.0 / 3.0) * kernel((a - b) / 0.9);
        check(with("zero_sum=true", &["gp1.sd=0.8", "gp1.lengthscale=0.9"]), centred, 1e-6);
        let own = [("a", 0.5, 0.7), ("b", 1.0, 1.4), ("c", 1.5, 1.0)];
        let fix = |model: Model, (level, sd, lengthscale)| {
            model.fix(&format!("gp1.sd.{level}"), sd).fix(&format!("gp1.lengthscale.{level}"), lengthscale)
        };
        let apart =
            |[g, h]: [usize; 2], [a, b]: [f64; 2]| f64::from(g == h) * own[g].1 * own[g].1 * kernel((a - b) / own[g].2);
        check(own.into_iter().fold(with("shared=false", &[]), fix), apart, 1e-6);
    }
}

#[test]
fn a_given_covariance_is_matched_by_its_names_and_checked() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let with = |text: &str| {
        std::fs::write(&file, text).unwrap();
        gaussian(&format!("y ~ 0 + (1 | g, cov={})", file.path().display()), &["g.sd=0.5"])
    };
    let matrix = [[1.0, 0.6, 0.1], [0.6, 2.0, -0.3], [0.1, -0.3, 1.5]];
    for text in [
        "c,a,b\n1.5,0.1,-0.3\n0.1,1,0.6\n-0.3,0.6,2\n",
        "name,a,b,c,d\nb,0.6,2,-0.3,0\nd,0,0,0,1\na,1,0.6,0.1,0\nc,0.1,-0.3,1.5,0\n",
    ] {
        check(with(text), |[g, h], _| 0.25 * matrix[g][h], 1e-6);
    }
    for (text, words) in [
        ("a,b\n1,0\n0,1\n", "lacks the level `c`"),
        ("a,b,c\n1,0,0\n0.5,1,0\n0,0,1\n", "not symmetric"),
        ("a,b,c\n1,2,0\n2,1,0\n0,0,1\n", "not positive"),
    ] {
        assert_refused(EmpiricalBayes::new().optimize(&with(text), &simulated(30)), &[words]);
    }
}

#[test]
fn a_horseshoe_keeps_a_large_effect_and_shrinks_the_rest_more_than_a_normal_prior_does() {
    let mut random = eigenfield::model::Random::new(3, 0);
    let y: Vec<f64> = (0..120).map(|row| 5.0 * f64::from(row % 30 == 0) + random.normal()).collect();
    let table = Table::new().column("g", (0..120).map(|row| f64::from(row % 30))).column("y", y);
    let [sparse, normal] = ["(1 | g, prior=horseshoe)", "(1 | g)"].map(|term| {
        let predicted =
            sample(&gaussian(&format!("y ~ {term}"), &[]), &table).predict(&table, Predict::latent()).unwrap();
        let means: Vec<f64> = predicted.values()[..30].iter().map(|value| value.mean()).collect();
        (means[0], means[1..].iter().map(|mean| mean * mean).sum::<f64>())
    });
    assert!(sparse.0 > normal.0 && sparse.1 < 0.5 * normal.1, "{sparse:?} against {normal:?}");
}
