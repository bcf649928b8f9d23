//! An automatic basis beside the exact GP, near its wall and far beyond it.

use eigenfield::model::Random;
use eigenfield::prelude::*;

use crate::support::*;

/// The same hyperparameters for both solvers, so that only the basis differs.
const FIXED: [&str; 2] = ["gp1.sd=1", "gp1.lengthscale=0.6"];

/// Rows from far below the data to far above them, with a level that training did not see.
fn everywhere() -> Table {
    let x: Vec<f64> = (0..61).map(|step| -4.0 + 0.2 * f64::from(step)).chain([1e9]).collect();
    let (rows, mut random) = (x.len(), Random::new(1, 0));
    at("x", &x)
        .column("z", (0..rows).map(|_| 6.0 * random.uniform() - 2.0))
        .column("w", (0..rows).map(|_| random.normal()))
        .text_column("g", (0..rows).map(|row| ["a", "b", "c", "new"][row % 4]))
}

/// The fits on a basis and exact, where `@` in the `formula` stands for the solver.
fn both(family: &str, formula: &str, settings: &[&str], table: &Table) -> [PointFit; 2] {
    ["solver=hsgp", "solver=exact"].map(|solver| {
        let model = model(family, &formula.replace('@', solver), settings);
        EmpiricalBayes::new().method(Method::Reml).optimize(&model, table).unwrap()
    })
}

#[test]
fn an_automatic_basis_predicts_anywhere_as_the_exact_gp_does() {
    let (table, new) = (simulated(120), everywhere());
    for (family, formula) in [
        ("gaussian", "y ~ w + gp(x, @)"),
        ("gaussian", "y ~ gp(x, kernel=matern32, @)"),
        ("gaussian", "y ~ gp(x, by=g, @)"),
        ("gaussian", "y ~ w * gp(x, @)"),
        ("gaussian", "y ~ gp(x, z, iso=true, @)"),
        ("gaussian", "y ~ gp(x, @) + gp(z, solver=exact)"),
        ("poisson", "count ~ gp(x, @)"),
        ("bernoulli", "binary ~ gp(x, @)"),
    ] {
        let [basis, exact] = both(family, formula, &FIXED, &table);
        let gap = distance(&latent(&basis, &new), &latent(&exact, &new));
        assert!(gap < 0.1, "{formula}: {gap}");
        assert!(!codes(basis.predict(&new, Predict::mean()).unwrap().warnings()).contains(&"near_wall"));
    }
}

#[test]
fn precise_data_and_their_derivative_are_extrapolated_as_far() {
    let mut random = Random::new(2, 0);
    let x: Vec<f64> = (0..200).map(|_| 4.0 * random.uniform()).collect();
    let table = at("x", &x).column("y", x.iter().map(|x| (3.0 * x).sin() + 0.002 * random.normal()));
    let fits = both("gaussian", "y ~ gp(x, @)", &FIXED, &table);
    for request in [Predict::latent(), Predict::latent().derivative("x")] {
        let [basis, exact] = fits.each_ref().map(|fit| fit.predict(&everywhere(), request.clone()).unwrap());
        let gap = distance(basis.values(), exact.values());
        assert!(gap < 0.15, "{gap}");
    }
}

#[test]
fn a_forecast_does_not_depend_on_the_other_rows() {
    let fit = sample(&gaussian("y ~ gp(x, solver=hsgp)", &[]), &simulated(60));
    let [alone, among] = [&[6.0][..], &[-3.0, 2.0, 40.0, 6.0]]
        .map(|x| *fit.predict(&at("x", x), Predict::latent()).unwrap().values().last().unwrap());
    assert!(distance(&[alone], &[among]) < 1e-9);
}

#[test]
fn curves_across_the_wall_have_the_covariance_of_the_exact_gp() {
    const COUNT: usize = 20_000;
    let new = at("x", &[3.8, 4.1, 4.6, 5.2, 5.5, 9.0, 9.3]).text_column("g", ["a", "a", "a", "a", "b", "b", "b"]);
    let [basis, exact] = both("gaussian", "y ~ gp(x, by=g, @)", &FIXED, &simulated(120)).map(|fit| {
        let (curves, centres) = (fit.draw_curves(&new, Predict::latent(), COUNT, 1).unwrap(), latent(&fit, &new));
        let product =
            |curve: &[f64], i: usize, j: usize| (curve[i] - centres[i].mean()) * (curve[j] - centres[j].mean());
        let covariance = |k: usize| curves.iter().map(|curve| product(curve, k / 7, k % 7)).sum::<f64>() / COUNT as f64;
        (0..49).map(covariance).collect::<Vec<_>>()
    });
    // The variances are at most about 1, so each entry has a standard error of about 0.01.
    basis.iter().zip(exact).for_each(|(basis, exact)| assert_close(*basis, exact, 0.05));
}

#[test]
fn a_table_beyond_the_box_is_scored_as_by_the_exact_gp() {
    let x: Vec<f64> = (0..40).map(|step| 0.5 * f64::from(step)).collect();
    let later = at("x", &x).column("y", x.iter().map(|x| x.sin()));
    let settings = [FIXED[0], FIXED[1], "sigma=0.5"];
    let [basis, exact] =
        both("gaussian", "y ~ gp(x, @)", &settings, &simulated(60)).map(|fit| fit.score(&later).unwrap());
    assert_close(basis.loo_nll(), exact.loo_nll(), 1e-9);
}
