//! Every kind of term, family and method gives the same on the sparse back end as on the dense one.

use eigenfield::model::internal::BackEnd;
use eigenfield::model::{Curves, Predicted, Random};
use eigenfield::prelude::*;

use crate::support::*;

/// A new kind of term is one line here, with whether it is exact.
const PREDICTORS: [(&str, bool); 11] = [
    ("w + (1 | g) + (1 | h) + (1 | nested) + offset(s)", false),
    ("gp(x, m=7, c=2) + gp(z, m=5, c=2, by=g) + polynomial(w, degree=2) + gp(x, z, m=(2,5), c=2)", false),
    ("0 + w * gp(x, z, m=3, c=2, by=g) + periodic(z, period=3, m=2, by=h)", false),
    ("gp(x, kernel=matern12, solver=exact) + (1 | h)", true),
    ("gp(x, kernel=matern32, solver=exact) + gp(x, kernel=matern52, solver=exact, by=g) + (1 | g)", true),
    ("w * gp(z, kernel=matern52, solver=exact) + gp(x, kernel=matern32, solver=exact, by=h) + gp(w, m=6, c=2)", true),
    ("gp(x, solver=exact) + gp(x, solver=exact, by=g) + (1 | nested)", true),
    ("gp(x, z, kernel=rq, by=h) + periodic(x, period=2, solver=exact, by=h) + gp(z, kernel=brownian)", true),
    ("gp(x, kernel=matern32, solver=exact, by=g) * periodic(z, period=1.5)", true),
    ("gp(x, kernel=oscillator) + gp(x, kernel=matern12, solver=exact) + (1 | h)", true),
    ("gp(x, kernel=oscillator, by=h) + w * gp(z, kernel=matern32, solver=exact, by=g, correlated=true)", true),
];

const ROWS: usize = 48;

/// The simulated rows, with a grouping that crosses `g` and one that is nested in it, both drawn from the `seed`.
fn table(seed: u64) -> Table {
    let mut random = Random::new(seed, 0);
    let mut level = |count: f64| (count * random.uniform()).floor();
    let nested: Vec<String> = (0..ROWS).map(|row| format!("{}.{}", row % 3, level(4.0))).collect();
    simulated(ROWS).text_column("h", (0..ROWS).map(|_| format!("h{}", level(5.0)))).text_column("nested", nested)
}

/// Rows at, between and beyond the training inputs. The last has new levels, if it `has_new_levels`.
fn new_rows(has_new_levels: bool) -> Table {
    let last = |new, old| if has_new_levels { new } else { old };
    Table::new()
        .column("x", [simulated(ROWS).numbers("x").unwrap()[0], 1.01, 1.02, -0.6, 4.4, 4.7, 2.5])
        .column("z", [0.3, 1.9, 1.0, 0.7, 2.2, -0.1, 1.4])
        .column("w", [1.0, 0.4, 1.5, 0.9, 1.2, 1.1, 0.8])
        .column("s", [0.2; 7])
        .column("trials", [5.0; 7])
        .text_column("g", ["a", "b", "b", "c", "a", "a", last("new", "c")])
        .text_column("h", ["h0", "h3", "h3", "h1", "h2", "h2", last("new", "h4")])
        .text_column("nested", ["0.1", "1.2", "0.0", "2.3", "1.1", "2.0", last("new", "2.1")])
}

/// The model on each back end, with every hyperparameter fixed at a value that is drawn from the `seed`.
fn fixed_pair(model: &Model, table: &Table, method: Method, seed: u64) -> [PointFit; 2] {
    let mut random = Random::new(seed, 1);
    let problem =
        eigenfield::hyper::internal::Problem::new(model, table.into(), eigenfield::model::internal::Purpose::Reml);
    let names: Vec<String> = problem.unwrap().0.coordinates().map(|coordinate| coordinate.name.into()).collect();
    let typical = |name: &str| match name {
        "nu" | "shape" => 6.0,
        _ if name.contains(".cor.") => -0.2,
        _ => 0.7,
    };
    let fixed =
        names.iter().fold(model.clone(), |model, name| model.fix(name, typical(name) * (1.0 + random.uniform())));
    [BackEnd::Dense, BackEnd::Sparse].map(|back_end| {
        EmpiricalBayes::new().method(method).optimize(&fixed.clone().back_end(back_end), table).unwrap()
    })
}

fn predictions(fit: &PointFit, rows: &Table, request: &Predict) -> Option<Vec<Predicted>> {
    fit.predict(rows, request.clone()).ok().map(|prediction| prediction.values().to_vec())
}

fn assert_agree(label: &str, [dense, sparse]: &[PointFit; 2], tolerance: f64) {
    let gap = (dense.log_evidence() - sparse.log_evidence()).abs();
    assert!(gap < tolerance, "{label}: the evidence differs by {gap:e}");
    for (a, b) in dense.parameters().iter().zip(sparse.parameters()).filter(|(a, _)| !a.is_fixed()) {
        let [se, other] = [a, b].map(|estimate| estimate.standard_error().unwrap());
        assert!((a.estimate() - b.estimate()).hypot(se - other) < 10.0 * tolerance * se, "{label}: {a:?} {b:?}");
    }
    let terms = dense.terms().into_iter().map(|term| Predict::latent().term(term.name()));
    let others =
        [Predict::latent(), Predict::mean(), Predict::latent().derivative("x"), Predict::latent().derivative("w")];
    for (request, has_new_levels) in terms.chain(others).flat_map(|request| [(request.clone(), true), (request, false)])
    {
        match [dense, sparse].map(|fit| predictions(fit, &new_rows(has_new_levels), &request)) {
            [Some(expected), Some(found)] => {
                let gap = |(a, b): (&Predicted, &Predicted)| (a.mean() - b.mean()).hypot(a.sd() - b.sd());
                let gap = found.iter().zip(&expected).map(gap).fold(0.0, f64::max);
                assert!(gap < 10.0 * tolerance, "{label}: {request:?} differs by {gap:e}");
            }
            [expected, found] => assert_eq!(expected.is_some(), found.is_some(), "{label}: {request:?}"),
        }
    }
}

/// A chain for each harmonic leaves out up to 1e-4 of what the data can see.
fn tolerance(predictor: &str, is_latent: bool) -> f64 {
    match predictor.contains("* periodic") {
        true => 1e-4,
        // An exact term that is latent on the dense back end has a nugget of 1e-8, which a chain does not need.
        false if is_latent => 2e-6,
        false => 1e-8,
    }
}

#[test]
fn point_fits_agree_in_every_family() {
    for ((predictor, is_exact), seed) in PREDICTORS.into_iter().zip(0..) {
        for (family, response) in RESPONSES {
            let formula = format!("{response} ~ {predictor}");
            let fits = fixed_pair(&model(family, &formula, &[]), &table(seed), Method::Reml, seed);
            let is_latent = is_exact && (family, response) != ("gaussian", "y");
            assert_agree(&format!("{family}: {formula}"), &fits, tolerance(predictor, is_latent));
        }
    }
}

#[test]
fn several_curves_on_many_rows_agree() {
    let formula = "count ~ w + gp(x, m=9, c=2) + gp(z, m=7, c=2) + gp(w, m=3, c=2) + (1 | g)";
    assert_agree(
        formula,
        &fixed_pair(&model("poisson", formula, &[]), &simulated(600), Method::Reml, 0),
        tolerance(formula, false),
    );
}

#[test]
fn gaussian_variants_and_their_scores_agree() {
    for ((predictor, _), seed) in PREDICTORS.into_iter().zip(10..) {
        let plain = gaussian(&format!("y ~ {predictor}"), &[]);
        let known = gaussian(&format!("y | se(s, sigma=true) ~ {predictor}"), &[]);
        let variants = [
            (plain.clone(), Method::Ml),
            (plain.clone(), Method::Map),
            (known, Method::Ml),
            (plain.conjugate(2.0, 0.5), Method::Reml),
        ];
        for (number, (model, method)) in variants.into_iter().enumerate() {
            let (table, tolerance) = (table(seed), tolerance(predictor, false));
            let fits = fixed_pair(&model, &table, method, seed);
            assert_agree(&format!("{number}: {predictor}"), &fits, tolerance);
            let [dense, sparse] = fits.map(|fit| fit.score(&table).unwrap());
            assert_close(sparse.degrees_of_freedom(), dense.degrees_of_freedom(), tolerance);
            assert_close(sparse.loo_nll(), dense.loo_nll(), tolerance);
        }
    }
}

#[test]
fn long_curves_by_level_beside_a_shared_one_agree_whether_or_not_they_are_cut() {
    let (mut random, times) = (Random::new(4, 0), (0..400).map(|row| f64::from(row / 4)));
    let rows = Table::new().column("t", times).text_column("g", (0..400).map(|row| format!("g{}", row % 4)));
    let rows = rows.column("y", (0..400).map(|row| (f64::from(row) / 30.0).sin() + 0.3 * random.normal()));
    let new = Table::new().column("t", [49.5, 50.5, 12.2, 104.0]).text_column("g", ["g0", "g1", "g2", "g3"]);
    // The last lengthscale is so long beside the gaps that a cut would lose every digit.
    for (kernel, lengthscale) in [("matern12", 20.0), ("matern32", 20.0), ("matern52", 6.0), ("matern52", 3000.0)] {
        let formula = format!("y ~ gp(t, kernel=matern32, solver=exact) + gp(t, kernel={kernel}, solver=exact, by=g)");
        let model = gaussian(&formula, &["gp1.sd=1", "gp1.lengthscale=9", "gp2.sd=0.4", "sigma=0.3"]);
        let [dense, sparse] = [BackEnd::Dense, BackEnd::Sparse]
            .map(|back_end| optimize(&model.clone().fix("gp2.lengthscale", lengthscale).back_end(back_end), &rows));
        assert_close(sparse.log_evidence(), dense.log_evidence(), 1e-7);
        assert_close(distance(&latent(&sparse, &new), &latent(&dense, &new)), 0.0, 1e-7);
    }
}

#[test]
fn a_formula_for_sigma_agrees() {
    let model = gaussian("y ~ gp(x, m=6, c=2, by=g) + (1 | h)", &["~ (1 | g) + gp(z, m=4, c=2)"]);
    let fits = fixed_pair(&model, &table(3), Method::Reml, 3);
    assert_agree("sigma", &fits, 1e-8);
    let [dense, sparse] = fits.map(|fit| predictions(&fit, &new_rows(false), &Predict::response()).unwrap());
    assert!(distance(&sparse, &dense) < 1e-7);
}

#[test]
fn every_criterion_finds_the_same_estimates() {
    let model = gaussian("y ~ w + gp(x, kernel=matern32, solver=exact, by=g) + (1 | h)", &["h.sd=0.2", "sigma=0.3"]);
    for method in [Method::LooMse, Method::LooNll, Method::Kfold, Method::Gcv, Method::Sure, Method::GolombWeinberger] {
        let model = model.clone().fix("gp1.sd", 1.0);
        let [dense, sparse] = [BackEnd::Dense, BackEnd::Sparse].map(|back_end| {
            EmpiricalBayes::new()
                .method(method)
                .starts(1)
                .optimize(&model.clone().back_end(back_end), &table(0))
                .unwrap()
        });
        assert_close(sparse.criterion(), dense.criterion(), 1e-7);
    }
}

#[test]
fn an_automatic_basis_is_continued_alike() {
    let model = gaussian("y ~ gp(x, solver=hsgp) + gp(z, solver=hsgp, by=g) + (1 | h)", &[]);
    let [dense, sparse] = fixed_pair(&model, &table(0), Method::Reml, 0);
    let far = Table::new().column("x", [5.0, 6.0, 9.0, -3.0, 30.0, 1.0]).column("z", [4.0, 3.0, -2.0, 9.0, 1.0, 2.5]);
    let far = far.text_column("g", ["a", "a", "b", "c", "a", "b"]).text_column("h", ["h0"; 6]);
    assert_close(distance(&latent(&sparse, &far), &latent(&dense, &far)), 0.0, 1e-7);
    assert_same_covariance(&[dense, sparse].map(|fit| fit.draw_curves(&far, Predict::latent(), DRAWS, 1).unwrap()));
}

pub const DRAWS: usize = 4000;

/// Compares each row, and each difference between two rows, to within five standard errors.
pub fn assert_same_covariance([expected, found]: &[Curves; 2]) {
    let rows = expected.rows().len();
    for (i, j) in (0..rows).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let [expected, found] = [expected, found].map(|curves| {
            let values: Vec<f64> = curves.iter().map(|curve| curve[i] - if i == j { 0.0 } else { curve[j] }).collect();
            let mean = values.iter().sum::<f64>() / DRAWS as f64;
            (mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / DRAWS as f64).sqrt())
        });
        let error = 5.0 * expected.1 / (DRAWS as f64).sqrt();
        assert!(
            (found.0 - expected.0).abs() < error * 2_f64.sqrt() && (found.1 - expected.1).abs() < error,
            "{i}, {j}: {found:?} {expected:?}"
        );
    }
}

#[test]
fn joint_draws_of_a_point_fit_have_the_same_covariance() {
    for (predictor, _) in PREDICTORS {
        let fits =
            fixed_pair(&gaussian(&format!("y ~ {predictor}"), &[]).conjugate(9.0, 1.0), &table(0), Method::Reml, 0);
        assert_same_covariance(
            &fits.map(|fit| fit.draw_curves(&new_rows(false), Predict::latent(), DRAWS, 2).unwrap()),
        );
    }
}

#[test]
fn joint_draws_allow_for_rows_of_negative_curvature() {
    // Each group's two rows disagree, and one of them is where the Student-t log density curves upwards.
    let table = Table::new().text_column("g", ["a", "a", "b", "b"]).column("y", [0.0, 1.5, 0.2, -1.4]);
    let model = model("student_t", "y ~ 0 + (1 | g)", &["sigma=0.5", "nu=2", "g.sd=1"]);
    let fits = [BackEnd::Dense, BackEnd::Sparse].map(|back_end| optimize(&model.clone().back_end(back_end), &table));
    assert_same_covariance(
        &fits.map(|fit| fit.draw_curves(&table.select([0, 2]), Predict::latent(), DRAWS, 2).unwrap()),
    );
}

#[test]
fn sampled_fits_agree() {
    let predictor = "gp(x, kernel=matern32, solver=exact, by=g) + gp(z, solver=exact, by=h) + (1 | nested)";
    // A derivative's variance goes as 1/lengthscale². Under a wide prior, a single short draw would decide its average.
    // Nor may σ come near zero, where leaving a row out by importance sampling fails.
    let priors = ["gp1.lengthscale=lognormal(0,0.4)", "gp2.lengthscale=0.8", "sigma=gamma(8,25)"];
    for (family, response) in [("gaussian", "y"), ("poisson", "count"), ("student_t", "y")] {
        let priors = &priors[..if response == "y" { 3 } else { 2 }];
        let (model, table) = (model(family, &format!("{response} ~ w + {predictor}"), priors), table(0));
        let fits = [BackEnd::Dense, BackEnd::Sparse]
            .map(|back_end| Nuts::new().seed(1).sample(&model.clone().back_end(back_end), &table).unwrap());
        for (a, b) in fits[0].parameters().iter().zip(fits[1].parameters()).filter(|(a, _)| !a.is_fixed()) {
            let [ours, theirs] = [a, b].map(|summary| summary.diagnostics().unwrap().mcse());
            assert!((a.mean() - b.mean()).abs() < 4.5 * ours.hypot(theirs), "{family}: {a:?} {b:?}");
        }
        for request in [Predict::latent(), Predict::latent().derivative("x"), Predict::latent().term("gp2")] {
            let [dense, sparse] = fits.each_ref().map(|fit| fit.predict(&new_rows(false), request.clone()).unwrap());
            assert!(distance(sparse.values(), dense.values()) < 0.15, "{family}: {request:?}");
        }
        // Under a Gaussian response only the sparse back end integrates the group effects out, so the two differ by the
        // dense one's error of importance sampling. The next test has the exact value.
        if family != "gaussian" {
            let [dense, sparse] = fits.map(|fit| fit.loo(&table).expect(family));
            // The estimates for the other rows are flagged, and vary by more than 1 in all from seed to seed.
            let rows = dense.pointwise().iter().zip(sparse.pointwise());
            let reliable = rows.filter(|(a, b)| a.pareto_k().max(b.pareto_k()) < dense.pareto_k_limit());
            let errors: Vec<f64> = reliable.map(|(a, b)| (a.elpd() - b.elpd()).abs()).collect();
            assert!(
                errors.len() >= 5 && errors.iter().sum::<f64>() < 0.07 * errors.len() as f64,
                "{family}: {errors:?}"
            );
        }
    }
}

#[test]
fn leaving_one_out_at_fixed_hyperparameters_is_exact_even_with_next_to_no_noise() {
    let formula = "y ~ 0 + gp(z, kernel=matern12, solver=exact, by=g) + (1 | nested)";
    for sigma in ["sigma=0.3", "sigma=1e-5"] {
        let (model, table) =
            (gaussian(formula, &["gp1.sd=1", "gp1.lengthscale=0.5", "nested.sd=0.4", sigma]), table(0));
        let closed_form = EmpiricalBayes::new().method(Method::LooNll);
        let mean_nll = closed_form.optimize(&model.clone().back_end(BackEnd::Dense), &table).unwrap().criterion();
        let fit = Nuts::new().draws(50).sample(&model.back_end(BackEnd::Sparse), &table).unwrap();
        assert_close(-fit.loo(&table).unwrap().elpd() / ROWS as f64, mean_nll, 1e-4 * mean_nll.abs());
    }
}
