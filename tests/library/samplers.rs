//! The samplers of few factorisations: against the joint one, against quadrature, and with all that takes a fit.

use std::ops::ControlFlow;

use eigenfield::hyper::internal::Problem;
use eigenfield::io::{Export, ExportFormat};
use eigenfield::mcmc::Sampler;
use eigenfield::model::Random;
use eigenfield::model::internal::{BackEnd, Purpose};
use eigenfield::prelude::*;

use crate::support::*;

fn assert_agree(label: &str, model: &Model, table: &Table, sampler: Sampler) {
    let [joint, other] = [Sampler::Joint, sampler]
        .map(|sampler| Nuts::new().draws(800).sampler(sampler).sample(model, table).expect(label));
    assert_eq!((other.sampler(), other.emulator_error()), (sampler, None), "{label}");
    for (a, b) in joint.parameters().iter().zip(other.parameters()).filter(|(a, _)| !a.is_fixed()) {
        let [ours, theirs] = [a, b].map(|summary| summary.diagnostics().unwrap().mcse());
        assert!((a.mean() - b.mean()).abs() < 4.5 * ours.hypot(theirs), "{label}: {a:?} {b:?}");
    }
    let [joint, other] = [joint, other].map(|fit| fit.predict(table, Predict::latent()).unwrap());
    assert!(distance(other.values(), joint.values()) < 0.2, "{label}: {}", distance(other.values(), joint.values()));
}

#[test]
fn every_family_agrees_with_the_joint_sampler_on_both_back_ends() {
    let table = simulated(60);
    for (index, (family, response)) in RESPONSES.into_iter().enumerate() {
        let sampler = if index == 0 { Sampler::Emulated } else { Sampler::Alternating };
        for back_end in [BackEnd::Dense, BackEnd::Sparse] {
            let model = model(family, &format!("{response} ~ w + gp(x, m=10, c=2) + (1 | g)"), &[]).back_end(back_end);
            assert_agree(&format!("{family}, {response}, {back_end:?}"), &model, &table, sampler);
        }
    }
}

#[test]
fn special_models_agree_with_the_joint_sampler() {
    let (table, smooth) = (simulated(60), "y ~ w + gp(x, solver=exact)");
    let all_fixed = ["gp1.sd=1", "gp1.lengthscale=1", "sigma=0.4"];
    for (label, model, sampler) in [
        ("the Student-t process", gaussian(smooth, &[]).conjugate(3.0, 1.0), Sampler::Emulated),
        ("a coefficient that is sampled", gaussian(smooth, &["b.w=gamma(2,4)"]), Sampler::Emulated),
        ("nothing free", gaussian(smooth, &all_fixed), Sampler::Emulated),
        ("varying noise", gaussian(smooth, &["~ z"]), Sampler::Alternating),
        ("only weights", model("poisson", "count ~ gp(x, solver=exact)", &all_fixed[..2]), Sampler::Alternating),
    ] {
        assert_agree(label, &model, &table, sampler);
    }
}

#[test]
fn a_sampler_that_cannot_take_the_model_names_one_that_can() {
    let sample = |sampler, model| Nuts::new().sampler(sampler).sample(&model, &simulated(20));
    assert_refused(sample(Sampler::Emulated, model("poisson", "count ~ gp(x)", &[])), &["Gaussian", "`alternating`"]);
    assert_refused(sample(Sampler::Alternating, gaussian("y ~ gp(x)", &[])), &["integrated out", "`emulated`"]);
}

/// An exact GP that is large enough for anchors. Its coefficients have normal priors, so a point fit integrates them out.
fn dear() -> (Model, Table) {
    let settings = ["gp1.sd=1", "sigma=0.8", "intercept=normal(0,2)", "b.w=normal(0,1)"];
    (gaussian("y ~ w + gp(z, solver=exact)", &settings), simulated(260))
}

/// Weights in proportion to the exponentials of some `logarithms`, which add up to one.
fn normalised(logarithms: Vec<f64>) -> Vec<f64> {
    let largest = logarithms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let total: f64 = logarithms.iter().map(|value| (value - largest).exp()).sum();
    logarithms.iter().map(|value| (value - largest).exp() / total).collect()
}

#[test]
fn draws_at_anchors_are_those_of_quadrature() {
    let ((model, table), new) = (dear(), at("z", &[1.0, 3.0]).column("w", [1.0; 2]));
    let fit = Nuts::new().sample(&model.clone().prior("gp1.lengthscale", Prior::lognormal(0.0, 1.0)), &table).unwrap();
    assert!(fit.emulator_error().unwrap() < 0.1 && fit.factorisations().unwrap() < 400, "{}", fit.summary());

    let grid: Vec<f64> = (-16..=20).map(|k| 0.2 * f64::from(k)).collect();
    let fits: Vec<_> = grid.iter().map(|x| optimize(&model.clone().fix("gp1.lengthscale", x.exp()), &table)).collect();
    let weights = normalised(grid.iter().zip(&fits).map(|(x, fit)| fit.log_evidence() - 0.5 * x * x).collect());
    let assert_mixture = |(mean, sd): (f64, f64), parts: Vec<(f64, f64)>| {
        let expected: f64 = parts.iter().zip(&weights).map(|((mean, _), weight)| weight * mean).sum();
        let squares =
            parts.iter().zip(&weights).map(|((mean, sd), weight)| weight * ((mean - expected).powi(2) + sd * sd));
        let spread = squares.sum::<f64>().sqrt();
        assert_close(mean, expected, 0.1 * spread);
        assert_close(sd, spread, 0.1 * spread);
    };
    let logarithms: Vec<f64> = fit.draws("gp1.lengthscale").unwrap().iter().map(|value| value.ln()).collect();
    let mean = logarithms.iter().sum::<f64>() / 4000.0;
    let sd = (logarithms.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / 4000.0).sqrt();
    assert_mixture((mean, sd), grid.iter().map(|&x| (x, 0.0)).collect());
    let (intercept, of_point) = (fit.parameter("intercept").unwrap(), |fit: &PointFit| {
        (estimate(fit, "intercept"), fit.parameter("intercept").unwrap().standard_error().unwrap())
    });
    assert_mixture((intercept.mean(), intercept.sd()), fits.iter().map(of_point).collect());
    for (row, found) in fit.predict(&new, Predict::latent()).unwrap().values().iter().enumerate() {
        let parts = fits.iter().map(|fit| latent(fit, &new)[row]).map(|own| (own.mean(), own.sd()));
        assert_mixture((found.mean(), found.sd()), parts.collect());
    }
}

/// The data fix only the ratio of a Matérn 1/2 term's variance to its lengthscale, so a narrow ridge runs on from the mode
/// to lengthscales a hundred times as long. In 12,000 draws of the joint sampler, 17% lay beyond 1,000 days.
#[test]
fn draws_at_anchors_follow_a_long_and_narrow_ridge_whatever_the_seed() {
    let table = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/co2.csv")).unwrap();
    let model = gaussian("co2 ~ gp(date) + periodic(date, period=365.25) + gp(date, kernel=matern12, name=short)", &[]);
    for seed in 0..6 {
        let fit = Nuts::new().seed(seed).sample(&model, &table).unwrap();
        assert!(fit.emulator_error().is_some(), "{}", fit.summary());
        let beyond = fit.draws("short.lengthscale").unwrap().iter().filter(|&&days| days > 1000.0).count();
        assert_close(beyond as f64 / 4000.0, 0.17, 0.06);
    }
}

/// The search ends in a box whose wall hides most of the trend's posterior. A fit in a box that was given wide from the
/// start put the median at 15,800 days.
#[test]
fn a_box_widens_until_its_wall_holds_no_lengthscale_back() {
    let table = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/co2.csv")).unwrap();
    let formula = "co2 ~ gp(date) + gp(date) * periodic(date, period=365.25) + gp(date, kernel=matern32)";
    let fit = Nuts::new().sample(&gaussian(formula, &[]), &table).unwrap();
    assert!(fit.warnings().iter().all(|warning| warning.code() == "missing_rows"), "{}", fit.summary());
    let beyond = fit.draws("gp1.lengthscale").unwrap().iter().filter(|&&days| days > 15_000.0).count();
    assert_close(beyond as f64 / 4000.0, 0.5, 0.1);
}

#[test]
fn a_fit_from_anchors_is_saved_scored_exported_and_stopped() {
    let ((model, table), nuts) = (dear(), Nuts::new().seed(3));
    let fit = nuts.sample(&model, &table).unwrap();
    assert!(fit.emulator_error().is_some() && fit.warnings().is_empty(), "{}", fit.summary());
    assert!(fit.log_likelihood(&table).unwrap().iter().all(|row| row.len() == 4000));
    let exact = nuts.clone().draws(100).sample(&model, &table).unwrap();
    assert_eq!(exact.emulator_error(), None);
    assert_close(fit.loo(&table).unwrap().elpd(), exact.loo(&table).unwrap().elpd(), 0.5);

    let (file, saved) = (tempfile::NamedTempFile::new().unwrap(), Fit::from(fit.clone()));
    saved.save(&file).unwrap();
    let Fit::Sampled(opened) = Fit::open(&file).unwrap() else { panic!("it was sampled") };
    assert_eq!(opened.draws("b.w").unwrap(), fit.draws("b.w").unwrap());
    assert_eq!(Fit::from(opened).to_json(), saved.to_json());

    let halfway = |progress: eigenfield::mcmc::Progress| match 2 * progress.done() > progress.total() {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };
    let stopped = nuts.sample_with_progress(&model, &table, halfway).unwrap();
    assert!(!stopped.is_complete() && (1500..2500).contains(&stopped.transitions().len()));
    assert!(stopped.predict(&table, Predict::response()).is_ok());
}

#[test]
fn the_draws_are_the_same_on_any_number_of_threads() {
    let counts = (model("poisson", "count ~ gp(z, kernel=matern12, solver=exact)", &[]), simulated(200));
    for ((model, table), sampler) in [(dear(), Sampler::Emulated), (counts, Sampler::Alternating)] {
        let [one, two] = [1, 2].map(|threads| Nuts::new().threads(threads).sample(&model, &table).unwrap());
        assert_eq!(one.sampler(), sampler);
        assert_eq!(Fit::from(one).to_json(), Fit::from(two).to_json());
    }
}

#[test]
fn many_weights_are_kept_for_only_some_draws() {
    let mut random = Random::new(1, 0);
    let effects: Vec<f64> = (0..6000).map(|_| random.normal()).collect();
    let table = Table::new()
        .column("g", (0..12_000).map(|row| f64::from(row / 2)))
        .column("y", (0..12_000).map(|row| effects[row / 2] + random.normal()));
    let fit = Nuts::new().sample(&gaussian("y ~ (1 | g)", &["g.sd=1", "sigma=1"]), &table).unwrap();
    assert!(fit.posterior().shape().0 * 6000 <= 10_000_000);
    // Each level's mean has the variance 1 + 1/2, and its effect keeps a third of its own.
    let intercept = fit.parameter("intercept").unwrap();
    assert_close(intercept.sd(), (1.5_f64 / 6000.0).sqrt(), 0.05 * intercept.sd());
    assert!(intercept.diagnostics().unwrap().ess_bulk() > 3000.0);
    let first = table.select([0]);
    assert_close(fit.predict(&first, Predict::latent()).unwrap().values()[0].sd(), 3_f64.sqrt().recip(), 0.04);
    assert_eq!(fit.log_likelihood(&first).unwrap().iter().next().unwrap().len(), 4000);
}

#[test]
fn a_mirrored_draw_is_as_far_beyond_the_mode_and_keeps_its_scale() {
    let plain = gaussian("y ~ w + gp(x, m=10, c=2) + (1 | g)", &[]);
    for (model, back_end) in [(plain.clone(), BackEnd::Sparse), (plain.conjugate(3.0, 1.0), BackEnd::Dense)] {
        let problem = Problem::new(&model.back_end(back_end), (&simulated(40)).into(), Purpose::Sample).unwrap().0;
        let mut values = problem.coordinates.values(&problem.start(0, 0));
        let (mode, mut solver) =
            (problem.condition(&values).unwrap().weights.mean, problem.gaussian_solver(false).unwrap());
        solver.factor(&values).unwrap();
        let mut drawn = mode.clone();
        solver.draw(true, &mut values, &mut Random::new(0, 0), &mut drawn);
        let mut mirrored = drawn.clone();
        solver.mirror(&mut mirrored);
        // The last weight is log σ.
        assert_eq!(drawn.pop(), mirrored.pop());
        assert_ne!(drawn, mirrored);
        drawn.iter().zip(mirrored).zip(mode).for_each(|((a, b), mode)| assert_close(a.midpoint(b), mode, 1e-12));
    }
}

fn logistic(eta: f64) -> f64 {
    (1.0 + (-eta).exp()).recip()
}

/// So many `groups` of two binary responses, whose effects have the sd 2.5.
fn pairs(groups: u32) -> Table {
    let mut random = Random::new(1, 0);
    let chances: Vec<f64> = (0..groups).map(|_| logistic(2.5 * random.normal())).collect();
    let y: Vec<f64> = chances.iter().flat_map(|&chance| [(); 2].map(|()| random.binomial(1.0, chance))).collect();
    Table::new().column("g", (0..2 * groups).map(|row| f64::from(row / 2))).column("y", y)
}

#[test]
fn binary_pairs_get_the_true_posterior_and_enough_effective_draws() {
    const GROUPS: u32 = 600;
    let table = pairs(GROUPS);
    let fit = Nuts::new().sample(&model("bernoulli", "y ~ 0 + (1 | g)", &["g.sd=half_normal(3)"]), &table).unwrap();
    assert!(fit.warnings().is_empty() && fit.factorisations().unwrap() < 1000, "{}", fit.summary());

    // The likelihood depends only on how many pairs differ, and the chance of that is one integral.
    let differing = table.numbers("y").unwrap().chunks(2).filter(|pair| pair[0] != pair[1]).count() as f64;
    let log_posterior = |sd: &f64| {
        let nodes = (-400..=400).map(|k| 0.02 * f64::from(k));
        let density = |z: f64| (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt();
        let chance: f64 = nodes.map(|z| 0.02 * density(z) * 2.0 * logistic(sd * z) * logistic(-sd * z)).sum();
        differing * chance.ln() + (f64::from(GROUPS) - differing) * (1.0 - chance).ln() - sd * sd / 18.0
    };
    let grid: Vec<f64> = (1..300).map(|k| 0.02 * f64::from(k)).collect();
    let expected = grid.iter().zip(normalised(grid.iter().map(log_posterior).collect())).map(|(sd, w)| sd * w).sum();
    let sd = fit.parameter("g.sd").unwrap();
    assert_close(sd.mean(), expected, 4.0 * sd.diagnostics().unwrap().mcse());
}

#[test]
fn a_curve_on_few_values_beside_binary_pairs_takes_short_trajectories() {
    let table = pairs(600).column("x", (0..1200).map(|row| f64::from(row / 2 % 25)));
    let fit =
        Nuts::new().draws(200).sample(&model("bernoulli", "y ~ gp(x, solver=exact) + (1 | g)", &[]), &table).unwrap();
    let gradients: u64 = fit.transitions().iter().map(|transition| transition.gradients()).sum();
    assert!(fit.sampler() == Sampler::Joint && gradients < 50 * 800, "{gradients}: {}", fit.summary());
}

#[test]
fn a_fit_on_non_centred_coordinates_is_reported_and_exported() {
    let (model, table) = (model("bernoulli", "y ~ 0 + (1 | g)", &["g.sd=half_normal(3)"]), pairs(600));
    let fit = Nuts::new().draws(100).sample(&model, &table).unwrap();
    assert!(fit.sampler() == Sampler::Joint && fit.factorisations().unwrap() < 400, "{}", fit.summary());
    let mut exported = Vec::new();
    Export::new(&fit, &table).unwrap().write(ExportFormat::PosteriorCsv, &mut exported).unwrap();
    assert_eq!(String::from_utf8(exported).unwrap().lines().count(), 1 + 400);
    assert!(Report::new(&fit.into(), &table).unwrap().to_html().unwrap().contains("g.sd"));
}

#[test]
fn chains_that_mix_slowly_run_on_unless_the_draws_were_given() {
    // Pairs make this sampler slow.
    let (model, table) = (model("bernoulli", "y ~ 0 + (1 | g)", &["g.sd=half_normal(3)"]), pairs(150));
    let nuts = Nuts::new().sampler(Sampler::Alternating);
    let [given, default] = [nuts.clone().draws(1000), nuts].map(|nuts| nuts.sample(&model, &table).unwrap());
    assert_eq!((given.thinning(), default.draws_per_chain()), (1.0, 1000));
    assert!(default.thinning() > 1.0 && default.warnings().is_empty(), "{}", default.summary());
}
