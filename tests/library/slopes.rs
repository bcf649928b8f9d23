//! Slopes that vary by group, against the covariance matrix of the rows.

use std::f64::consts::TAU;

use eigenfield::faer::linalg::solvers::Solve;
use eigenfield::faer::{Col, Mat, Side};
use eigenfield::prelude::*;

use crate::support::*;

#[test]
fn the_evidence_and_the_lines_are_those_of_the_dense_model() {
    let table = simulated(30);
    let [x, y] = ["x", "y"].map(|name| table.numbers(name).unwrap());
    let fixed = ["g.sd=0.7", "g.sd.x=0.4", "sigma=0.5", "g.cor.intercept.x=-0.6"];
    for (terms, fixed, correlation) in [("(1 + x | g)", &fixed[..], -0.6), ("(x || g)", &fixed[..3], 0.0)] {
        let fit = optimize(&gaussian(&format!("y ~ 0 + {terms}"), fixed), &table);
        let k = Mat::from_fn(30, 30, |i, j| {
            f64::from(i % 3 == j % 3) * (0.49 + 0.28 * correlation * (x[i] + x[j]) + 0.16 * x[i] * x[j])
        });
        let (factor, y) =
            ((&k + 0.25 * Mat::<f64>::identity(30, 30)).llt(Side::Lower).unwrap(), Col::from_iter(y.clone()));
        let (solved, log_root) = (factor.solve(&y), (0..30).map(|i| factor.L()[(i, i)].ln()).sum::<f64>());
        assert_close(fit.log_evidence(), -0.5 * (y.transpose() * &solved) - log_root - 15.0 * TAU.ln(), 1e-9);
        let (means, covariance) = (&k * solved, &k - &k * factor.solve(&k));
        for (i, found) in latent(&fit, &table).iter().enumerate() {
            assert_close(found.mean(), means[i], 1e-9);
            assert_close(found.sd(), covariance[(i, i)].sqrt(), 1e-9);
        }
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
