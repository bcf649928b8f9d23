//! Nearest neighbours and the sphere, against the exact GP.

use eigenfield::hyper::internal::Problem;
use eigenfield::model::Random;
use eigenfield::model::internal::Purpose;
use eigenfield::prelude::*;

use crate::support::*;

/// A rough surface on the unit square with a round hole in it, a covariate `w` and two levels `g`. Every tenth site is
/// seen twice.
pub fn surface(rows: usize) -> Table {
    let mut random = Random::new(1, 0);
    // Frequencies from a Student-t distribution with three degrees of freedom make a Matérn 3/2 process.
    let mut wave = |_| {
        let scale = 12.0 * (1.5 / random.gamma(1.5)).sqrt();
        [scale * random.normal(), scale * random.normal(), 7.0 * random.uniform()]
    };
    let waves: Vec<[f64; 3]> = (0..300).map(&mut wave).collect();
    let sites = std::iter::repeat_with(|| (random.uniform(), random.uniform()));
    let sites: Vec<_> = sites.filter(|(x, z)| (x - 0.6_f64).hypot(z - 0.5) > 0.15).take(rows).collect();
    let (x, z): (Vec<f64>, Vec<f64>) = (0..rows).map(|row| sites[row - usize::from(row % 10 == 9)]).unzip();
    let w: Vec<f64> = (0..rows).map(|row| (row / 2 % 7) as f64).collect();
    let height = |row: usize| waves.iter().map(|[a, b, phase]| (a * x[row] + b * z[row] + phase).cos()).sum::<f64>();
    let y: Vec<f64> =
        (0..rows).map(|row| height(row) / 150_f64.sqrt() + 0.1 * w[row] + 0.2 * random.normal()).collect();
    let table = Table::new().column("x", x).column("z", z).column("w", w).column("y", y);
    table.text_column("g", (0..rows).map(|row| ["a", "b"][row / 2 % 2]))
}

/// A line of new rows through the hole, and beyond the data at both ends.
pub fn transect() -> Table {
    let table = Table::new().column("x", (0..30).map(|k| 1.1 - 0.04 * f64::from(k))).column("z", [0.52; 30]);
    table.column("w", [1.0; 30]).text_column("g", (0..30).map(|row| ["a", "b"][row % 2]))
}

fn with_solver(formula: &str, solver: &str, settings: &[&str]) -> Model {
    gaussian(&formula.replace('#', solver), settings)
}

/// `#` stands for the solver.
pub const FORMULAS: [&str; 6] = [
    "y ~ w + gp(x, z, kernel=matern32, #)",
    "y ~ gp(x, z, kernel=matern12, iso=true, by=g, #) + (1 | g)",
    "y ~ gp(x, z, kernel=rq, #) + gp(w, m=5, c=2)",
    "y ~ gp(x, z, kernel=matern12, #) + w * gp(x, z, #)",
    "y ~ gp(x, kernel=matern32, #) * periodic(z, period=0.7)",
    "y ~ gp(x, z, w, kernel=matern52, #)",
];

#[test]
fn the_gradient_with_few_neighbours_is_that_of_finite_differences() {
    let table = surface(150);
    let plain = FORMULAS.map(|formula| with_solver(formula, "neighbours=4", &[]));
    let conjugate = with_solver(FORMULAS[0], "neighbours=4", &[]).conjugate(3.0, 1.0);
    for (model, purpose) in plain.into_iter().chain([conjugate]).zip([Purpose::Ml, Purpose::Sample].into_iter().cycle())
    {
        let problem = Problem::new(&model, (&table).into(), purpose).unwrap().0;
        let (mut objective, position) = (problem.objective().unwrap(), problem.start(0, 0));
        let mut gradient = position.clone();
        objective.evaluate(&position, &mut gradient).unwrap();
        for (k, found) in gradient.into_iter().enumerate() {
            let [up, down] = [1e-5, -1e-5].map(|step| {
                let mut moved = position.clone();
                moved[k] += step;
                objective.evaluate(&moved, &mut position.clone()).unwrap()
            });
            assert_close(found, (up - down) / 2e-5, 1e-5 * (1.0 + found.abs()));
        }
    }
}

#[test]
fn with_every_row_a_neighbour_it_is_the_exact_gp() {
    let (table, new) = (surface(100), transect());
    for formula in FORMULAS {
        let exact = EmpiricalBayes::new()
            .method(Method::Map)
            .optimize(&with_solver(formula, "solver=exact", &[]), &table)
            .unwrap();
        let free = exact.parameters().iter().filter(|own| own.name() != "intercept" && !own.name().starts_with("b."));
        let fits = ["solver=exact", "neighbours=100"].map(|solver| {
            let model = free
                .clone()
                .fold(with_solver(formula, solver, &[]), |model, own| model.fix(own.name(), own.estimate()));
            EmpiricalBayes::new().method(Method::Reml).optimize(&model, &table).unwrap()
        });
        assert_eq!(fits[1].terms()[0].solver(), Solver::Vecchia);
        assert_close(fits[1].log_evidence(), fits[0].log_evidence(), 1e-7);
        assert_close(fits[1].score(&table).unwrap().loo_nll(), fits[0].score(&table).unwrap().loo_nll(), 1e-7);
        let derivative = (!formula.contains("matern12")).then(|| Predict::latent().derivative("x"));
        for request in [Predict::response(), Predict::latent().term("gp1")].into_iter().chain(derivative) {
            let [exact, found] = fits.each_ref().map(|fit| fit.predict(&new, request.clone()).unwrap());
            assert!(distance(found.values(), exact.values()) < 1e-6, "{formula}: {request:?}");
        }
    }
}

#[test]
fn a_large_rough_surface_gets_neighbours_unasked_and_keeps_its_promise() {
    let (table, new) = (surface(2300), transect());
    let fit = optimize(&with_solver(FORMULAS[0], "solver=auto", &[]), &table);
    let neighbours = *fit.terms()[0].neighbours().unwrap();
    assert!(fit.warnings().is_empty() && neighbours.error().unwrap() < 0.1, "{}", fit.summary());
    let exact =
        EmpiricalBayes::new().starts(1).optimize(&with_solver(FORMULAS[0], "solver=exact", &[]), &table).unwrap();
    assert!(distance(&latent(&fit, &new), &latent(&exact, &new)) < 0.1, "{}", fit.summary());
    for (found, exact) in fit.parameters().iter().zip(exact.parameters()) {
        let error = exact.standard_error().unwrap();
        assert_close(found.estimate(), exact.estimate(), 0.4 * error);
        assert_close(found.standard_error().unwrap(), error, 0.25 * error);
    }

    // A row's answer depends neither on the other rows, nor on the threads, nor on having been saved.
    let file = tempfile::NamedTempFile::new().unwrap();
    Fit::from(fit.clone()).save(&file).unwrap();
    let alone = Fit::open(&file).unwrap().predict(&new.select([11]), Predict::latent().threads(1)).unwrap();
    assert!(distance(alone.values(), &latent(&fit, &new)[11..12]) < 1e-9);
}

#[test]
fn a_rough_series_shares_the_neighbours_of_a_season_that_changes_quickly() {
    const ROWS: u32 = 4000;
    let mut random = Random::new(1, 0);
    // The even waves make a Matérn 3/2 process, and the odd ones a daily cycle whose envelope lasts about a day.
    let mut wave = |k: usize| {
        let frequency =
            if k.is_multiple_of(2) { 0.04 * (1.5 / random.gamma(1.5)).sqrt() } else { 0.05 } * random.normal();
        [frequency + (k % 2) as f64 * std::f64::consts::TAU / 24.0, 7.0 * random.uniform()]
    };
    let waves: Vec<[f64; 2]> = (0..1000).map(&mut wave).collect();
    let at = |t: f64| waves.iter().map(|[frequency, phase]| (frequency * t + phase).cos()).sum::<f64>() / 16.0;
    let times = (0..ROWS).map(f64::from);
    let table = Table::new().column("t", times.clone()).column("y", times.map(|t| at(t) + 0.2 * random.normal()));
    let model = gaussian("y ~ gp(t, kernel=matern32) + gp(t) * periodic(t, period=24)", &[]);
    let fit = Nuts::new().sample(&model, &table).unwrap();
    let summary = fit.summary().to_string();
    assert!(fit.warnings().is_empty() && summary.matches("vecchia").count() == 2, "{summary}");
}

#[test]
fn a_given_number_is_kept_and_checked() {
    let fit = optimize(&with_solver(FORMULAS[0], "neighbours=1", &[]), &surface(600));
    assert_eq!(fit.terms()[0].neighbours().unwrap().count(), 1);
    assert_eq!(codes(fit.warnings()), ["few_neighbours"], "{}", fit.summary());
}

#[test]
fn joint_draws_have_the_exact_covariance() {
    let settings = ["gp1.sd=1", "gp1.lengthscale.x=0.1", "gp1.lengthscale.z=0.1", "sigma=0.2"];
    assert_same_joint_draws(|solver| optimize(&with_solver(FORMULAS[0], solver, &settings), &surface(700)));
}

/// For the `fit` with each solver.
pub fn assert_same_joint_draws(fit: impl Fn(&str) -> PointFit) {
    const DRAWS: usize = 3000;
    let new = transect().select([3, 11, 12, 20]);
    let [exact, found] = ["solver=exact", "solver=vecchia"].map(|solver| {
        let fit = fit(solver);
        let (curves, centres) = (fit.draw_curves(&new, Predict::latent(), DRAWS, 1).unwrap(), latent(&fit, &new));
        let score = |curve: &[f64], row: usize| (curve[row] - centres[row].mean()) / centres[row].sd();
        let moment = |k: usize| curves.iter().map(|curve| score(curve, k / 4) * score(curve, k % 4)).sum::<f64>();
        (0..16).map(|k| moment(k) / DRAWS as f64).collect::<Vec<_>>()
    });
    assert!(exact[6] > 0.6);
    // Each is an average with a standard error of at most √(2/3000).
    exact.into_iter().zip(found).for_each(|(exact, found)| assert_close(found, exact, 0.13));
}

#[test]
fn a_sampled_fit_is_the_exact_one_and_is_scored_and_reported() {
    assert_same_posterior(|solver| with_solver(FORMULAS[0], solver, &[]), &surface(400));
}

/// For the `model` with each solver.
pub fn assert_same_posterior(model: impl Fn(&str) -> Model, table: &Table) {
    let new = transect();
    let [exact, found] =
        ["solver=exact", "solver=vecchia"].map(|solver| Nuts::new().sample(&model(solver), table).unwrap());
    assert!(found.warnings().is_empty(), "{}", found.summary());
    for (exact, found) in exact.parameters().iter().zip(found.parameters()) {
        assert_close(found.mean(), exact.mean(), 0.3 * exact.sd());
        assert_close(found.sd(), exact.sd(), 0.15 * exact.sd());
    }
    let [of_exact, of_found] = [&exact, &found].map(|fit| fit.predict(&new, Predict::latent()).unwrap());
    assert!(distance(of_found.values(), of_exact.values()) < 0.15);
    assert_close(found.loo(table).unwrap().elpd(), exact.loo(table).unwrap().elpd(), 1.5);
    assert!(Report::new(&found.into(), table).unwrap().to_html().unwrap().contains("posterior sd"));
}

#[test]
fn the_sphere_is_the_same_however_it_is_turned() {
    let table = surface(120);
    let (x, z, y) = (table.numbers("x").unwrap(), table.numbers("z").unwrap(), table.numbers("y").unwrap());
    let degrees = |[a, b, c]: [f64; 3]| (b.atan2(a).to_degrees(), c.atan2(a.hypot(b)).to_degrees());
    // The same patch around the origin, across the date line, and over the north pole.
    let turns: [fn([f64; 3]) -> [f64; 3]; 3] = [|p| p, |[a, b, c]| [-a, -b, c], |[a, b, c]| [b, c, a]];
    let fits = turns.map(|turn| {
        let (lon, lat): (Vec<f64>, Vec<f64>) =
            (0..120).map(|row| degrees(turn([10.0, x[row] - 0.5, z[row] - 0.5]))).unzip();
        let table = Table::new().column("lon", lon).column("lat", lat).column("y", &y);
        let fit = optimize(&gaussian("y ~ gp(lon, lat, kernel=matern32, sphere=true)", &[]), &table);
        (latent(&fit, &table), fit)
    });
    for (predicted, fit) in &fits[1..] {
        assert_close(fit.log_evidence(), fits[0].1.log_evidence(), 1e-5);
        assert!(distance(predicted, &fits[0].0) < 1e-3);
    }
    // The patch is a tenth of the Earth's radius across, and all but flat.
    let flat = optimize(&gaussian("y ~ gp(x, z, kernel=matern32, iso=true)", &[]), &table);
    assert_close(estimate(&fits[0].1, "gp1.lengthscale") / estimate(&flat, "gp1.lengthscale"), 637.1, 3.0);

    let place = |lon: f64, lat: f64| Table::new().column("lon", [lon]).column("lat", [lat]);
    for (input, (east, north)) in [("lon", (1e-4, 0.0)), ("lat", (0.0, 1e-4))] {
        let (fit, request) = (&fits[2].1, Predict::latent().derivative(input));
        let [up, down] = [1.0, -1.0].map(|sign| latent(fit, &place(40.0 + sign * east, 88.0 + sign * north))[0].mean());
        assert_close(fit.predict(&place(40.0, 88.0), request).unwrap().values()[0].mean(), (up - down) / 2e-4, 1e-5);
    }
}

#[test]
fn what_cannot_be_had_is_refused_with_its_cause() {
    let table = surface(30).column("count", [1.0; 30]).column("far", [100.0; 30]);
    for (family, formula, words) in [
        ("poisson", "count ~ gp(x, z, neighbours=5) + gp(w, neighbours=6)", "same number"),
        ("gaussian", "y ~ gp(x, z, neighbours=0)", "from 1 to 500"),
        ("gaussian", "y ~ gp(x, z, neighbours=5, m=4)", "cannot be combined"),
        ("gaussian", "y ~ gp(x, z, neighbours=5) + gp(w, solver=exact)", "no term can be exact"),
        ("gaussian", "y ~ gp(x, sphere=true)", "two inputs"),
        ("gaussian", "y ~ gp(x, far, sphere=true)", "`far` has the value 100"),
        ("gaussian", "y ~ gp(x, z, sphere=true, m=5)", "no basis on a sphere"),
    ] {
        assert_refused(EmpiricalBayes::new().optimize(&model(family, formula, &[]), &table), &[words]);
    }
    let by_criterion = EmpiricalBayes::new().method(Method::Gcv);
    assert_refused(by_criterion.optimize(&gaussian("y ~ gp(x, z, solver=vecchia)", &[]), &table), &["`reml`"]);
}
