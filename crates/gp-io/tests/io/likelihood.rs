//! The pointwise log likelihood against statrs, and leave-one-out against fitting again.

use gp_mcmc::Comparison;
use gp_model::{Predict, Table};
use statrs::distribution::{
    Binomial, Continuous, ContinuousCDF, Discrete, LogNormal, NegativeBinomial, Normal, Poisson, StudentsT,
};

use crate::support::*;

const FIXED: [&str; 3] = ["gp1.sd=1.2", "gp1.lengthscale=0.9", "sigma=0.3"];

#[test]
fn each_family_has_the_density_of_statrs_in_every_draw() {
    let table = simulated(15, |_| true);
    let cases: [(&str, &str, &[&str]); 8] = [
        ("gaussian", "y", &["~ x"]),
        ("gaussian", "y | se(s, sigma=true)", &[]),
        ("lognormal", "positive | cens(censored)", &[]),
        ("student_t", "y", &[]),
        ("poisson", "count", &[]),
        ("negative_binomial", "count", &[]),
        ("binomial", "successes | trials(trials)", &[]),
        ("categorical", "class", &[]),
    ];
    for (family, response, settings) in cases {
        let fit = sample(&model(family, &format!("{response} ~ x"), settings), &table, 5);
        for (row, found) in fit.log_likelihood(&table).unwrap().iter().enumerate() {
            for (draw, found) in found.iter().enumerate() {
                let (cell, value) =
                    (|name| table.numbers(name).unwrap()[row], |name: &str| fit.draws(name).unwrap()[draw]);
                let eta =
                    |prefix: &str| value(&format!("{prefix}intercept")) + value(&format!("{prefix}b.x")) * cell("x");
                let y = cell(response.split(' ').next().unwrap());
                let expected = match family {
                    "gaussian" if settings.is_empty() => {
                        Normal::new(eta(""), value("sigma").hypot(cell("s"))).unwrap().ln_pdf(y)
                    }
                    "gaussian" => Normal::new(eta(""), eta("sigma.").exp()).unwrap().ln_pdf(y),
                    "lognormal" if cell("censored") == 1.0 => {
                        LogNormal::new(eta(""), value("sigma")).unwrap().sf(y).ln()
                    }
                    "lognormal" => LogNormal::new(eta(""), value("sigma")).unwrap().ln_pdf(y),
                    "student_t" => StudentsT::new(eta(""), value("sigma"), value("nu")).unwrap().ln_pdf(y),
                    "poisson" => Poisson::new(eta("").exp()).unwrap().ln_pmf(y as u64),
                    "negative_binomial" => {
                        NegativeBinomial::new(value("shape"), value("shape") / (value("shape") + eta("").exp()))
                            .unwrap()
                            .ln_pmf(y as u64)
                    }
                    "binomial" => Binomial::new((1.0 + (-eta("")).exp()).recip(), 9).unwrap().ln_pmf(y as u64),
                    _ => {
                        let odds = [1.0, eta("1.").exp(), eta("2.").exp()];
                        (odds[y as usize] / odds.iter().sum::<f64>()).ln()
                    }
                };
                assert!((found - expected).abs() < 1e-8, "{family}, {response}, row {row}: {found} against {expected}");
            }
        }
    }
}

#[test]
fn an_exact_term_gives_each_row_the_density_of_a_fit_without_it() {
    const ROWS: usize = 14;
    let cases: [(&str, &[&str]); 3] = [
        ("y", &FIXED),
        ("y | se(s)", &FIXED[..2]),
        // So flat that only the stable solver can factor it.
        ("y", &["gp1.sd=1e7", "gp1.lengthscale=2000", "sigma=0.3"]),
    ];
    for (response, settings) in cases {
        let model = model("gaussian", &format!("{response} ~ 0 + gp(x, solver=exact)"), settings);
        let all = sample(&model, &simulated(ROWS, |_| true), 4).log_likelihood(&simulated(ROWS, |_| true)).unwrap();
        for (row, found) in all.iter().enumerate() {
            let (others, own) = (simulated(ROWS, |i| i != row), simulated(ROWS, |i| i == row));
            let new = optimize(&model, &others).predict(&own, Predict::response()).unwrap().values()[0];
            let expected = Normal::new(new.mean(), new.sd()).unwrap().ln_pdf(own.numbers("y").unwrap()[0]);
            let as_new_row = sample(&model, &others, 4).log_likelihood(&own).unwrap().iter().next().unwrap()[0];
            assert!(
                (found[0] - expected).abs().max((as_new_row - expected).abs()) < 1e-7,
                "{settings:?}, row {row}: {found:?}, {as_new_row}, {expected}"
            );
        }
    }
}

#[test]
fn psis_loo_is_near_the_closed_form_at_fixed_hyperparameters() {
    let table = simulated(60, |_| true);
    let cases = [
        model("gaussian", "y ~ 0 + gp(x, m=12, c=2)", &FIXED),
        model("lognormal", "positive ~ gp(x, solver=exact)", &[&FIXED[..], &["intercept=flat"]].concat()),
        model("gaussian", "y ~ gp(x, solver=exact)", &FIXED[..2]).conjugate(2.0, 1.0),
        model("gaussian", "y ~ spline(x)", &["spline1.sd=0.3", "sigma=0.3"]),
        model(
            "gaussian",
            "y ~ x + gp(x, solver=exact)",
            &["gp1.sd=1e7", "gp1.lengthscale=2000", "sigma=0.3", "intercept=flat", "b.x=flat"],
        ),
    ];
    for (case, model) in cases.iter().enumerate() {
        let (loo, expected) = (
            sample(model, &table, 1000).loo(&table).unwrap(),
            -60.0 * optimize(model, &table).score(&table).unwrap().loo_nll(),
        );
        assert!((loo.elpd() - expected).abs() < 0.25, "case {case}: {} against {expected}", loo.elpd());
    }
}

#[test]
fn psis_loo_is_near_fitting_again_with_a_latent_exact_term() {
    const ROWS: usize = 16;
    let model = model("poisson", "count ~ gp(x, solver=exact)", &["gp1.sd=0.4", "gp1.lengthscale=1.5", "intercept=1"]);
    let table = simulated(ROWS, |_| true);
    for own in sample(&model, &table, 2000).loo(&table).unwrap().pointwise().iter().step_by(5) {
        let refitted = sample(&model, &simulated(ROWS, |i| i != own.row()), 2000);
        let held_out = refitted.log_likelihood(&simulated(ROWS, |i| i == own.row())).unwrap();
        let expected = (held_out.iter().flatten().map(|value| value.exp()).sum::<f64>() / 4000.0).ln();
        assert!((own.elpd() - expected).abs() < 0.04, "{own:?} against {expected}");
    }
}

#[test]
fn leave_one_out_takes_only_the_training_rows_in_any_order() {
    let (table, model) = (simulated(20, |_| true), model("gaussian", "y ~ gp(x)", &[]));
    let (fit, [x, y]) = (sample(&model, &table, 50), ["x", "y"].map(|name| table.numbers(name).unwrap()));
    let reversed = Table::new().column("x", x.iter().rev()).column("y", y.iter().rev());
    assert!((fit.loo(&reversed).unwrap().elpd() - fit.loo(&table).unwrap().elpd()).abs() < 1e-10);
    assert_refused(fit.loo(&Table::new().column("x", &x).column("y", y.iter().rev())), &["20 rows", "fitted to"]);
    assert_refused(fit.loo(&simulated(20, |i| i > 0)), &["20 rows", "fitted to"]);
}

#[test]
fn a_fit_compared_with_itself_ties() {
    let table = simulated(20, |_| true);
    let loo = sample(&model("gaussian", "y ~ x", &[]), &table, 50).loo(&table).unwrap();
    let comparison = Comparison::new([("a", loo.clone()), ("b", loo.clone())]).unwrap();
    let second = &comparison.fits()[1];
    assert_eq!((second.name(), second.elpd_difference(), second.difference_standard_error()), ("b", 0.0, 0.0));
    assert!((second.stacking_weight() - 0.5).abs() < 1e-12);
    assert_refused(Comparison::new([("a", loo)].into_iter().skip(1)), &["no fits"]);
}

#[test]
fn stacking_finds_the_best_mixture_on_a_fine_grid() {
    let table = simulated(60, |_| true);
    // One fit's noise is too small and the other's too large, so that each has a share.
    let loo = |sigma| sample(&model("gaussian", "y ~ x", &[sigma]), &table, 100).loo(&table).unwrap();
    let comparison = Comparison::new([("narrow", loo("sigma=0.35")), ("wide", loo("sigma=0.9"))]).unwrap();
    let [first, second] = [0, 1].map(|rank| comparison.fits()[rank].loo().pointwise());
    let score = |weight: &f64| {
        first
            .iter()
            .zip(second)
            .map(|(a, b)| (weight * a.elpd().exp() + (1.0 - weight) * b.elpd().exp()).ln())
            .sum::<f64>()
    };
    let best = (0..=1000).map(|k| f64::from(k) / 1e3).max_by(|a, b| score(a).total_cmp(&score(b))).unwrap();
    assert!(
        (0.1..0.9).contains(&best) && (comparison.fits()[0].stacking_weight() - best).abs() < 1e-3,
        "{best}: {comparison}"
    );
}
