//! Nearest neighbours among latent values, as any response but a Gaussian one has them, against the exact GP.

use eigenfield::hyper::internal::Problem;
use eigenfield::model::Random;
use eigenfield::model::internal::Purpose;
use eigenfield::prelude::*;

use crate::maps::{FORMULAS, surface, transect};
use crate::support::*;

/// The [`surface`] with a `count` and a `class` that follow it.
fn counted(rows: usize) -> Table {
    let (table, mut random) = (surface(rows), Random::new(2, 0));
    let heights = table.numbers("y").unwrap();
    let counts: Vec<f64> = heights.iter().map(|height| random.poisson(2.0 * height.exp())).collect();
    let classes: Vec<f64> =
        heights.iter().map(|height| random.binomial(2.0, 1.0 / (1.0 + (-2.0 * height).exp()))).collect();
    table.column("count", counts).column("class", classes)
}

fn poisson(formula: &str, solver: &str, settings: &[&str]) -> Model {
    model("poisson", &formula.replacen('y', "count", 1).replace('#', solver), settings)
}

#[test]
fn with_every_site_a_neighbour_it_is_the_exact_gp() {
    let table = counted(90);
    let mut cases: Vec<_> =
        FORMULAS.iter().map(|formula| ("poisson", formula.replacen('y', "count", 1), None)).collect();
    cases.extend([
        ("poisson", "count ~ gp(x, z, kernel=matern32, #) + gp(w, kernel=matern32, solver=exact)".into(), None),
        ("categorical", "class ~ gp(x, z, kernel=matern32, #)".into(), None),
        ("gaussian", "y ~ gp(x, z, kernel=matern52, #)".into(), Some("~ gp(x, z, kernel=matern32, #)")),
    ]);
    for (family, formula, sigma) in cases {
        let with = |solver: &str| {
            model(
                family,
                &formula.replace('#', solver),
                sigma.map(|own| own.replace('#', solver)).as_deref().as_slice(),
            )
        };
        let names =
            EmpiricalBayes::new().method(Method::Map).starts(1).optimize(&with("solver=exact"), &table).unwrap();
        let free =
            names.parameters().iter().filter(|own| !own.name().contains("intercept") && !own.name().starts_with("b."));
        let fits = ["solver=exact", "neighbours=90"].map(|solver| {
            let model =
                free.clone().fold(with(solver), |model, own| model.fix(own.name(), own.estimate().clamp(0.2, 0.5)));
            EmpiricalBayes::new().method(Method::Reml).optimize(&model, &table).unwrap()
        });
        assert_eq!(fits[1].terms()[0].solver(), Solver::Vecchia);
        // The two have different nuggets, of about 1e-8.
        assert_close(fits[1].log_evidence(), fits[0].log_evidence(), 1e-4);
        let derivative = (!formula.contains("matern12")).then(|| Predict::latent().derivative("x"));
        let term = Predict::latent().term(fits[0].terms()[0].name());
        for request in [Predict::latent(), Predict::mean(), term].into_iter().chain(derivative) {
            for new in [&transect(), &table] {
                let [exact, found] = fits.each_ref().map(|fit| fit.predict(new, request.clone()).unwrap());
                let distance = distance(found.values(), exact.values());
                assert!(distance < 1e-3, "{formula}: {request:?}: {distance}");
            }
        }
    }
}

#[test]
fn a_large_rough_surface_gets_neighbours_unasked_and_keeps_its_promise() {
    let (table, new) = (counted(800), transect());
    let fit = optimize(&poisson(FORMULAS[0], "solver=auto", &[]), &table);
    assert!(
        fit.warnings().is_empty() && fit.terms()[0].neighbours().unwrap().error().unwrap() < 0.1,
        "{}",
        fit.summary()
    );
    let exact = EmpiricalBayes::new().starts(1).optimize(&poisson(FORMULAS[0], "solver=exact", &[]), &table).unwrap();
    assert!(distance(&latent(&fit, &new), &latent(&exact, &new)) < 0.1, "{}", fit.summary());
    for (found, exact) in fit.parameters().iter().zip(exact.parameters()) {
        let error = exact.standard_error().unwrap();
        assert_close(found.estimate(), exact.estimate(), 0.3 * error);
        assert_close(found.standard_error().unwrap(), error, 0.15 * error);
    }

    // A row's answer depends neither on the other rows, nor on the threads, nor on having been saved.
    let file = tempfile::NamedTempFile::new().unwrap();
    Fit::from(fit.clone()).save(&file).unwrap();
    let alone = Fit::open(&file).unwrap().predict(&new.select([11]), Predict::latent().threads(1)).unwrap();
    assert!(distance(alone.values(), &latent(&fit, &new)[11..12]) < 1e-9);
}

/// From 1,000 sites on the factor is incomplete. Slopes that are correlated keep it exact, and at an sd of next to nothing
/// they change nothing else.
#[test]
fn an_incomplete_factor_gives_the_fit_of_an_exact_one() {
    let (table, new) = (counted(1200), transect());
    let formula = "y ~ w + gp(x, z, kernel=matern32, neighbours=20)";
    let incomplete = optimize(&poisson(&format!("{formula} + (1 | g)"), "", &["g.sd=0.3"]), &table);
    let settings = ["g.sd=0.3", "g.sd.w=1e-6", "g.cor.intercept.w=0"];
    let exact = optimize(&poisson(&format!("{formula} + (1 + w | g)"), "", &settings), &table);
    let error = (incomplete.log_evidence() - exact.log_evidence()).abs();
    assert!(1e-6 < error && error < 0.2, "{error}");
    assert!(distance(&latent(&incomplete, &new), &latent(&exact, &new)) < 0.02);
}

#[test]
fn a_curve_beside_a_map_gives_up_its_chain() {
    let table = counted(800);
    let table = table.clone().column("depth", table.numbers("x").unwrap().iter().map(|x| (1e3 * x).fract()));
    let fit = optimize(&poisson("y ~ gp(depth, kernel=matern32) + gp(x, z, kernel=matern12)", "", &[]), &table);
    assert_eq!(fit.terms().iter().map(|term| term.solver()).collect::<Vec<_>>(), [Solver::Hsgp, Solver::Vecchia]);
}

#[test]
fn many_inputs_keep_their_kernel_matrix_where_a_map_would_not() {
    let mut random = Random::new(3, 0);
    let add = |table: Table, name| table.column(name, (0..400).map(|_| random.uniform()).collect::<Vec<_>>());
    let table = ["a", "b", "c", "d"].into_iter().fold(counted(400), add);
    let has_neighbours = |formula: &str| {
        let problem = Problem::new(&poisson(formula, "", &[]), (&table).into(), Purpose::Sample).unwrap().0;
        let mut exact = problem.design.clone();
        exact.set_basis(exact.components.len() - 1, None);
        problem.training.plan(&exact, Purpose::Sample).unwrap().has_neighbours
    };
    assert!(
        has_neighbours("y ~ 0 + gp(x, z, kernel=matern32)")
            && !has_neighbours("y ~ 0 + gp(x, z, a, b, c, d, kernel=matern32)")
    );
}

#[test]
fn a_given_number_is_kept_and_checked() {
    for (count, warnings) in [(1, &["few_neighbours"][..]), (40, &[])] {
        let fit = optimize(&poisson(FORMULAS[0], &format!("neighbours={count}"), &[]), &counted(300));
        assert_eq!(fit.terms()[0].neighbours().unwrap().count(), count);
        assert_eq!(codes(fit.warnings()), warnings, "{}", fit.summary());
    }
}

#[test]
fn joint_draws_have_the_exact_covariance() {
    let settings = ["gp1.sd=1", "gp1.lengthscale.x=0.1", "gp1.lengthscale.z=0.1"];
    crate::maps::assert_same_joint_draws(|solver| optimize(&poisson(FORMULAS[0], solver, &settings), &counted(400)));
}

#[test]
fn a_sampled_fit_is_the_exact_one_and_is_scored_and_reported() {
    crate::maps::assert_same_posterior(|solver| poisson(FORMULAS[0], solver, &[]), &counted(120));
}
