//! Draws against quadrature, and the sampler's promises.

use std::ops::ControlFlow;

use eigenfield::mcmc::LogDensity;
use eigenfield::model::Random;
use eigenfield::prelude::*;

use crate::support::*;

/// The mean and the sd of values with these log weights.
fn weighted_moments(points: impl Iterator<Item = (f64, f64)>) -> (f64, f64) {
    let points: Vec<(f64, f64)> = points.collect();
    let top = points.iter().map(|point| point.1).fold(f64::NEG_INFINITY, f64::max);
    let [total, first, second] =
        [0, 1, 2].map(|power| points.iter().map(|(x, log)| x.powi(power) * (log - top).exp()).sum::<f64>());
    (first / total, (second / total - (first / total).powi(2)).sqrt())
}

#[track_caller]
fn assert_moments(fit: &SampledFit, name: &str, (mean, sd): (f64, f64)) {
    let own = fit.parameter(name).unwrap();
    assert_close(own.mean(), mean, 4.0 * own.diagnostics().unwrap().mcse());
    assert_close(own.sd(), sd, 0.05 * sd);
}

fn long_run(model: &Model, table: &Table) -> SampledFit {
    Nuts::new().draws(2500).sample(model, table).unwrap()
}

#[test]
fn a_collapsed_lengthscale_matches_quadrature_of_the_evidence() {
    let table = simulated(25);
    for solver in ["solver=exact", "m=15, c=2"] {
        let base = gaussian(&format!("y ~ 0 + gp(x, {solver})"), &["gp1.sd=1", "sigma=0.5"]);
        let grid = (1..150).map(|k| 0.025 * f64::from(k));
        let log_posterior = |value: f64| {
            optimize(&base.clone().fix("gp1.lengthscale", value), &table).log_evidence() + 2.0 * value.ln()
                - 4.0 * value
        };
        let expected = weighted_moments(grid.map(|value| (value, log_posterior(value))));
        assert_moments(
            &long_run(&base.prior("gp1.lengthscale", Prior::gamma(3.0, 4.0)), &table),
            "gp1.lengthscale",
            expected,
        );
    }
}

#[test]
fn whitened_weights_match_quadrature_where_laplace_is_poor() {
    let table = Table::new().column("count", [0.0, 7.0]).column("x", [0.0, 12.0]);
    // So far apart, the two latent values are independent.
    let marginal = |y: f64, sd: f64| {
        (-160..160)
            .map(|k| 0.05 * f64::from(k))
            .map(|z| (y * sd * z - (sd * z).exp() - 0.5 * z * z).exp())
            .sum::<f64>()
            .ln()
    };
    let expected = weighted_moments(
        (0..400)
            .map(|k| 0.02 * (f64::from(k) + 0.5))
            .map(|sd| (sd, marginal(0.0, sd) + marginal(7.0, sd) - sd * sd / 4.5)),
    );
    for term in ["gp(x, solver=exact)", "gp(x, m=28, c=2)"] {
        let model =
            model("poisson", &format!("count ~ 0 + {term}"), &["gp1.lengthscale=1.5", "gp1.sd=half_normal(1.5)"]);
        assert_moments(&long_run(&model, &table), "gp1.sd", expected);
    }
}

#[test]
fn priors_that_are_not_normal_match_quadrature() {
    let table = at("y", &[3.0, 5.0]);
    type LogPrior = fn(f64) -> f64;
    let priors: [(&str, LogPrior); 3] = [
        ("intercept=student_t(3,0,0.5)", |x| -2.0 * (x * x / 0.75).ln_1p()),
        ("intercept=gamma(2,3)", |x| if x > 0.0 { x.ln() - 3.0 * x } else { f64::NEG_INFINITY }),
        ("intercept=uniform(1,2)", |x| if (1.0..2.0).contains(&x) { 0.0 } else { f64::NEG_INFINITY }),
    ];
    for (prior, log_prior) in priors {
        let posterior = |log_likelihood: LogPrior| {
            weighted_moments(
                (-5000..10_000).map(|k| 1e-3 * (f64::from(k) + 0.5)).map(|x| (x, log_prior(x) + log_likelihood(x))),
            )
        };
        assert_moments(
            &long_run(&gaussian("y ~ 1", &[prior, "sigma=2"]), &table),
            "intercept",
            posterior(|x| -0.25 * (x - 4.0).powi(2)),
        );
        assert_moments(
            &long_run(&model("poisson", "y ~ 1", &[prior]), &table),
            "intercept",
            posterior(|x| 8.0 * x - 2.0 * x.exp()),
        );
    }
}

#[test]
fn with_nothing_left_to_sample_the_draws_are_the_closed_form() {
    let table = simulated(12);
    for solver in ["solver=exact", "m=15, c=2"] {
        let model =
            gaussian(&format!("y ~ w + gp(x, {solver})"), &["gp1.sd=2", "gp1.lengthscale=0.7"]).conjugate(2.0, 0.3);
        let (sampled, closed) =
            (long_run(&model, &table), EmpiricalBayes::new().method(Method::Reml).optimize(&model, &table).unwrap());
        for request in [Predict::latent(), Predict::response()] {
            let (found, expected) =
                (sampled.predict(&table, request.clone()).unwrap(), closed.predict(&table, request).unwrap());
            assert!(distance(found.values(), expected.values()) < 0.04);
            found
                .values()
                .iter()
                .zip(expected.values())
                .for_each(|(a, b)| assert_close(a.upper(), b.upper(), 0.13 * b.sd()));
        }
    }
}

#[test]
fn every_family_mixes_on_both_solvers() {
    let table = simulated(30);
    for (family, response) in RESPONSES {
        let [exact, basis] = ["solver=exact", "m=24, c=3"].map(|solver| {
            let base = model(family, &format!("{response} ~ gp(x, {solver})"), &[]);
            sample(&with_term_prior(base, family, "lengthscale", Prior::gamma(16.0, 20.0)), &table)
        });
        for (a, b) in exact.parameters().iter().zip(basis.parameters()) {
            let [own, other] = [a, b].map(|parameter| parameter.diagnostics().unwrap());
            assert!(own.rhat().max(other.rhat()) < 1.03, "{family}: {}", a.name());
            assert_close(a.mean(), b.mean(), 4.0 * own.mcse().hypot(other.mcse()));
        }
        assert!(exact.divergences() + basis.divergences() <= 10, "{family}");
    }
}

#[test]
fn a_seed_gives_the_same_draws_on_any_number_of_threads() {
    let (model, table) = (model("poisson", "count ~ gp(x)", &[]), simulated(100));
    let run = |seed, threads| {
        Nuts::new().draws(30).seed(seed).threads(threads).sample(&model, &table).unwrap().draws("gp1.sd").unwrap()
    };
    assert_eq!(run(3, 1), run(3, 4));
    assert_ne!(run(3, 1), run(4, 1));
}

#[test]
fn one_thread_means_one_thread() {
    let threads = std::sync::Mutex::new(std::collections::HashSet::new());
    let note = |_| ControlFlow::Continue(_ = threads.lock().unwrap().insert(std::thread::current().id()));
    Nuts::new().draws(50).threads(1).sample_with_progress(&gaussian("y ~ gp(x)", &[]), &simulated(20), note).unwrap();
    assert_eq!(threads.into_inner().unwrap().len(), 1);
}

#[test]
fn a_poor_run_says_what_to_do() {
    let fit = Nuts::new().draws(40).target_accept(0.05).sample(&gaussian("y ~ gp(x)", &[]), &simulated(20)).unwrap();
    assert_eq!(codes(fit.warnings()), ["divergences", "rhat", "low_ess"]);
    assert!(fit.warnings()[0].message().contains("raise the target acceptance"));
}

#[test]
fn a_run_that_is_stopped_keeps_its_draws() {
    let (model, table, nuts) =
        (gaussian("y ~ gp(x)", &[]), simulated(20), Nuts::new().warmup(50).draws(100).threads(1));
    let stop_at = |count| {
        nuts.sample_with_progress(&model, &table, |progress| {
            if progress.done() < count { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })
    };
    let fit = stop_at(280).unwrap();
    assert_eq!((fit.chains(), fit.draws_per_chain()), (2, 80));
    assert!(codes(fit.warnings()).contains(&"incomplete"));
    assert_refused(stop_at(10), &["stopped"]);
}

#[test]
fn the_log_density_serves_another_sampler() {
    let (model, table) = (model("poisson", "y ~ 1", &["intercept=normal(0,2)"]), at("y", &[3.0, 5.0]));
    let density = LogDensity::new(&model, &table).unwrap();
    let mut workspace = density.workspace().unwrap();
    let [low, high] = [-1.0, 2.0].map(|z| {
        let x = workspace.parameters(&[z], &mut Random::new(0, 0)).unwrap()[0].1;
        workspace.evaluate(&[z], &mut [0.0]).unwrap() - (8.0 * x - 2.0 * x.exp() - x * x / 8.0)
    });
    assert_close(low, high, 1e-12);
    assert_refused(workspace.evaluate(&[0.0, 0.0], &mut [0.0]), &["length", "must be 1"]);
}
