//! The choice of solver and basis, and the checks on one that was given.

use eigenfield::model::Random;
use eigenfield::prelude::*;

use crate::support::*;

/// A slow wave under a fast one that a small basis takes for noise.
pub fn ripple(rows: usize) -> Table {
    let mut random = Random::new(5, 0);
    let x: Vec<f64> = (0..rows).map(|_| random.uniform()).collect();
    at("x", &x).column("y", x.iter().map(|x| (5.0 * x).sin() + 0.3 * (170.0 * x).sin() + 0.03 * random.normal()))
}

#[test]
fn detail_that_a_small_basis_hides_is_found() {
    let table = ripple(2000);
    let fit = optimize(&gaussian("y ~ gp(x)", &[]), &table);
    assert_eq!((fit.terms()[0].solver(), codes(fit.warnings())), (Solver::Hsgp, vec![]));
    assert_close(estimate(&fit, "sigma"), 0.03, 0.002);
    assert_eq!(codes(optimize(&gaussian("y ~ gp(x, m=20, c=4)", &[]), &table).warnings()), ["hidden_detail"]);
}

#[test]
fn a_given_basis_is_kept_and_its_warning_gives_one_that_would_do() {
    let table = simulated(200);
    let fit = |options: &str| {
        optimize(&gaussian(&format!("y ~ gp(x, kernel=matern52, {options})"), &["gp1.lengthscale=1"]), &table)
    };
    for (m, c, code) in [(6, 3.0, "basis_too_small"), (80, 1.05, "box_too_narrow")] {
        let poor = fit(&format!("m={m}, c={c}"));
        assert_eq!((poor.terms()[0].m(), codes(poor.warnings())), (&[m][..], vec![code]));
        assert_close(poor.terms()[0].c()[0], c, 1e-12);
        let mended = fit(poor.warnings()[0].message().split('`').nth(3).unwrap());
        assert!(mended.warnings().is_empty());
        assert!(distance(&latent(&mended, &table), &latent(&fit("solver=exact"), &table)) < 0.02);
    }
    assert_eq!(fit("m=17").terms()[0].m(), [17]);
    assert_close(fit("c=5").terms()[0].c()[0], 5.0, 1e-12);
}

#[test]
fn auto_picks_the_cheaper_solver_term_by_term() {
    let solvers = |family, formula, rows| {
        let fit =
            EmpiricalBayes::new().method(Method::Map).optimize(&model(family, formula, &[]), &simulated(rows)).unwrap();
        fit.terms().iter().map(|term| term.solver()).collect::<Vec<_>>()
    };
    assert_eq!(solvers("gaussian", "y ~ gp(x)", 50), [Solver::Exact]);
    assert_eq!(solvers("gaussian", "y ~ gp(x) + periodic(z, period=3)", 1000), [Solver::Hsgp; 2]);
    assert_eq!(solvers("gaussian", "y ~ gp(x, solver=exact) + periodic(z, period=3)", 320), [Solver::Exact; 2]);
    assert_eq!(solvers("gaussian", "y ~ w + g + gp(x, z, kernel=matern12)", 320), [Solver::Exact]);
}

#[test]
fn four_inputs_keep_only_the_tuples_that_matter() {
    let mut random = Random::new(3, 0);
    let inputs = [(); 4].map(|()| (0..150).map(|_| random.uniform()).collect::<Vec<_>>());
    let y = (0..150)
        .map(|i| (3.0 * inputs[0][i]).sin() * inputs[1][i] + inputs[2][i] - inputs[3][i] + 0.5 * random.normal());
    let table = ["a", "b", "c", "d"]
        .iter()
        .zip(&inputs)
        .fold(Table::new().column("y", y), |table, (name, x)| table.column(name, x));
    let fixed = [
        "gp1.sd=0.5",
        "sigma=0.5",
        "gp1.lengthscale.a=0.6",
        "gp1.lengthscale.b=1",
        "gp1.lengthscale.c=1.5",
        "gp1.lengthscale.d=1.5",
    ];
    let [exact, basis] = ["exact", "hsgp"]
        .map(|solver| optimize(&gaussian(&format!("y ~ gp(a, b, c, d, solver={solver})"), &fixed), &table));
    let term = &basis.terms()[0];
    assert!(basis.warnings().is_empty() && 2 * term.basis_size().unwrap() < term.m().iter().product());
    assert!(distance(&latent(&basis, &table), &latent(&exact, &table)) < 0.05);
}

#[test]
fn a_rough_kernel_at_the_cap_says_so() {
    let model = gaussian(
        "y ~ gp(x, z, kernel=matern12, iso=true, solver=hsgp)",
        &["gp1.sd=1", "gp1.lengthscale=0.3", "sigma=0.05"],
    );
    let fit = Nuts::new().chains(1).warmup(0).draws(4).sample(&model, &simulated(60)).unwrap();
    assert_eq!(codes(fit.warnings())[0], "basis_capped");
    assert!(fit.terms()[0].omitted_variance().unwrap() > 0.05);
}

#[test]
fn a_sampled_basis_serves_the_bulk_of_the_posterior() {
    let table = simulated(40);
    let [exact, basis] = ["exact", "hsgp"]
        .map(|solver| Nuts::new().sample(&gaussian(&format!("y ~ gp(x, solver={solver})"), &[]), &table).unwrap());
    assert!(basis.warnings().iter().all(|warning| warning.code() == "divergences"));
    let [found, expected] = [&basis, &exact].map(|fit| fit.predict(&table, Predict::latent()).unwrap());
    assert!(distance(found.values(), expected.values()) < 0.1);
}
