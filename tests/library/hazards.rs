//! Situations in which other Gaussian-process libraries have gone wrong.

use eigenfield::model::Random;
use eigenfield::prelude::*;

use crate::support::*;

const SOLVERS: [&str; 2] = ["solver=exact", "solver=hsgp"];

fn xy(x: impl Fn(f64) -> f64, y: impl Fn(f64) -> f64) -> Table {
    let table = simulated(50);
    let [xs, ys] = ["x", "y"].map(|name| table.numbers(name).unwrap());
    Table::new().column("x", xs.into_iter().map(x)).column("y", ys.into_iter().map(y))
}

#[track_caller]
fn assert_mixes(fit: &SampledFit) {
    for parameter in fit.parameters().iter().filter(|parameter| !parameter.is_fixed()) {
        let diagnostics = parameter.diagnostics().unwrap();
        assert!(diagnostics.rhat() < 1.03 && diagnostics.ess_bulk() > 100.0, "{}", fit.summary());
    }
}

#[test]
fn a_rows_prediction_does_not_depend_on_its_neighbours() {
    for solver in SOLVERS {
        let (model, table) = (model("poisson", &format!("count ~ x + gp(x, {solver})"), &[]), simulated(20));
        for fit in [Fit::from(optimize(&model, &table)), sample(&model, &table).into()] {
            let [alone, among] = [&[1.3][..], &[3.9, 0.0, 1.3]]
                .map(|x| *fit.predict(&at("x", x), Predict::response()).unwrap().values().last().unwrap());
            assert!(distance(&[alone], &[among]) < 1e-9 && alone.upper() == among.upper());
        }
    }
}

#[test]
fn prediction_near_a_given_wall_warns_and_beyond_it_is_refused() {
    let table = simulated(50);
    let fit = optimize(&gaussian("y ~ gp(x, c=2.5)", &[]), &table);
    let wall = fit.terms()[0].bounding_box()[0].1;
    assert!(fit.predict(&table, Predict::mean()).unwrap().warnings().is_empty());
    assert_eq!(codes(fit.predict(&at("x", &[wall - 0.01]), Predict::mean()).unwrap().warnings()), ["near_wall"]);
    assert_refused(
        fit.predict(&at("x", &[1.0, wall + 0.01]), Predict::mean()),
        &["row 2", "outside the box", "`range`"],
    );

    let [wide, exact] = ["solver=hsgp, range=(0,12)", "solver=exact"]
        .map(|solver| optimize(&gaussian(&format!("y ~ gp(x, {solver})"), &[]), &table));
    let far = at("x", &[4.5, 8.0, 12.0]);
    assert!(wide.predict(&far, Predict::mean()).unwrap().warnings().is_empty());
    assert!(distance(&latent(&wide, &far), &latent(&exact, &far)) < 0.02);
}

#[test]
fn extreme_lengthscales_stay_finite() {
    let table = simulated(50);
    for (family, response) in [("gaussian", "y"), ("poisson", "count")] {
        for (term, setting) in [
            ("gp(x, m=30, c=1.5)", "gp1.lengthscale=400"),
            ("periodic(x, period=2, m=40)", "periodic1.lengthscale=0.03"),
        ] {
            assert_mixes(&sample(&model(family, &format!("{response} ~ {term}"), &[setting]), &table));
        }
    }
    let fixed = ["periodic1.lengthscale=0.03", "periodic1.sd=1", "sigma=0.3"];
    let [exact, basis] =
        SOLVERS.map(|solver| optimize(&gaussian(&format!("y ~ periodic(x, period=2.03, {solver})"), &fixed), &table));
    assert!(distance(&latent(&basis, &table), &latent(&exact, &table)) < 0.02);
}

#[test]
fn without_noise_equal_repeats_merge_and_conflicting_ones_are_named() {
    let model = gaussian("y ~ 0 + gp(x, kernel=matern32)", &["sigma=0", "gp1.sd=1", "gp1.lengthscale=1"]);
    let fit = |x: &[f64], y: &[f64]| EmpiricalBayes::new().optimize(&model, &at("x", x).column("y", y));
    let (repeated, single) = (fit(&[0.0, 1.0, 0.0], &[2.0, 3.0, 2.0]).unwrap(), fit(&[0.0, 1.0], &[2.0, 3.0]).unwrap());
    assert_eq!(repeated.log_evidence(), single.log_evidence());
    let at_data = latent(&repeated, &at("x", &[1.0]))[0];
    assert!((at_data.mean() - 3.0).abs() < 1e-12 && (0.0..1e-7).contains(&at_data.sd()));
    assert_refused(fit(&[0.0, 1.0, 0.0], &[2.0, 3.0, 2.5]), &["row 3", "row 1"]);
}

#[test]
fn the_fit_does_not_depend_on_the_units() {
    for solver in SOLVERS {
        for method in [Method::Ml, Method::Map] {
            let fit = |table: &Table| {
                EmpiricalBayes::new()
                    .method(method)
                    .optimize(&gaussian(&format!("y ~ x + gp(x, {solver})"), &[]), table)
                    .unwrap()
            };
            let plain = fit(&xy(|x| x, |y| y));
            for (origin, stretch, level, scale) in [(1e13, 1e4, 0.0, 1e-9), (0.0, 1e-7, 0.0, 1e9), (0.0, 1.0, 1e9, 1.0)]
            {
                let moved = fit(&xy(|x| origin + stretch * x, |y| level + scale * y));
                assert_eq!(codes(moved.warnings()), codes(plain.warnings()));
                for (name, unit) in
                    [("gp1.lengthscale", stretch), ("gp1.sd", scale), ("sigma", scale), ("b.x", scale / stretch)]
                {
                    assert_close(estimate(&moved, name) / unit / estimate(&plain, name), 1.0, 1e-4);
                }
                let (found, expected) =
                    (latent(&moved, &at("x", &[origin + stretch]))[0], latent(&plain, &at("x", &[1.0]))[0]);
                assert_close((found.mean() - level) / scale, expected.mean(), 1e-3 * expected.sd());
            }
        }
    }
}

#[test]
fn tiny_noise_makes_no_divergences() {
    let mut random = Random::new(1, 0);
    let x: Vec<f64> = (0..50).map(|i| f64::from(i) / 8.0).collect();
    let table = at("x", &x).column("y", x.iter().map(|x| x.sin() + (2.3 * x).cos() + 1e-3 * random.normal()));
    for solver in SOLVERS {
        let fit = sample(&gaussian(&format!("y ~ gp(x, {solver})"), &[]), &table);
        assert_mixes(&fit);
        assert_eq!(fit.divergences(), 0);
        assert_close(fit.parameter("sigma").unwrap().mean(), 1e-3, 3e-4);
    }
}

#[test]
fn extreme_counts_start_mix_and_stay_finite() {
    let mut random = Random::new(2, 0);
    let x: Vec<f64> = (0..24).map(|i| f64::from(i) / 4.0).collect();
    let mut with = |draw: &dyn Fn(f64, &mut Random) -> f64| {
        at("x", &x).column("n", [5000.0; 24]).column("y", x.iter().map(|&x| draw(x, &mut random)))
    };
    let cases = [
        ("poisson", "y", with(&|x, random| random.poisson(30.0 * x.sin().exp()))),
        ("poisson", "y", with(&|x, random| random.poisson(30_000.0 * x.sin().exp()))),
        ("negative_binomial", "y", with(&|x, random| random.poisson(30_000.0 * x.sin().exp()))),
        ("binomial", "y | trials(n)", with(&|x, random| random.binomial(5000.0, 0.5 + 0.4 * x.sin()))),
        ("poisson", "y", with(&|_, _| 0.0)),
        ("negative_binomial", "y", with(&|_, _| 0.0)),
        ("bernoulli", "y", with(&|x, _| f64::from(x > 3.0))),
        ("categorical", "y", with(&|x, _| (x / 2.0).floor())),
    ];
    for (family, response, table) in cases {
        for solver in ["solver=exact", "m=20, c=3"] {
            let fit = sample(&model(family, &format!("{response} ~ gp(x, {solver})"), &[]), &table);
            assert_mixes(&fit);
            assert!(fit.predict(&table, Predict::mean()).unwrap().values().iter().all(|value| value.sd().is_finite()));
        }
    }
}

#[test]
fn separation_has_no_maximum_likelihood_estimate() {
    let table = at("x", &[0.0, 1.0, 2.0, 3.0]).column("y", [0.0, 0.0, 1.0, 1.0]);
    assert!(codes(optimize(&model("bernoulli", "y ~ x", &[]), &table).warnings()).contains(&"undetermined"));
    assert_refused(
        Nuts::new().sample(&model("bernoulli", "y ~ x", &["b.x=flat"]), &table),
        &["separate", "proper priors"],
    );
}

#[test]
fn degenerate_tables_get_the_right_answer_or_their_cause() {
    for solver in SOLVERS {
        let formula = format!("y ~ 0 + gp(x, {solver})");
        let refuse = |table: Table, words| assert_refused(Nuts::new().sample(&gaussian(&formula, &[]), &table), words);
        refuse(xy(|x| x, |_| 2.0), &["constant"]);
        refuse(xy(|_| 2.0, |y| y), &["gp1.lengthscale", "constant"]);
        refuse(at("x", &[]).column("y", [0.0; 0]), &["no rows"]);
        refuse(at("x", &[1.0, f64::NAN]).column("y", [1.0, 2.0]), &["row 2", "`x`", "NaN"]);
        refuse(at("x", &[1.0, 2.0]).column("y", [1.0]), &["`y`", "1 rows"]);

        let one_row = at("x", &[1.0]).column("y", [2.0]);
        let found =
            latent(&optimize(&gaussian(&formula, &["gp1.sd=1", "gp1.lengthscale=1", "sigma=1"]), &one_row), &one_row)
                [0];
        assert_close(found.mean(), 1.0, 5e-3);
        assert_close(found.sd(), 0.5_f64.sqrt(), 5e-3);
    }
    assert_refused(
        EmpiricalBayes::new().optimize(
            &gaussian("y ~ x + twice", &[]),
            &xy(|x| x, |y| y).column("twice", xy(|x| 2.0 * x, |y| y).numbers("x").unwrap()),
        ),
        &["b.twice", "combination"],
    );
}

#[test]
fn an_unseen_level_is_drawn_from_its_prior() {
    let (table, new) = (simulated(30), at("x", &[1.0]).text_column("g", ["new"]));
    for solver in SOLVERS {
        let fixed = ["g.sd=0.3", "gp1.sd=0.4", "gp1.lengthscale=1", "sigma=0.5"];
        let fit = optimize(&gaussian(&format!("y ~ 0 + (1 | g) + gp(x, by=g, {solver})"), &fixed), &table);
        let prediction = fit.predict(&new, Predict::latent()).unwrap();
        assert_eq!((prediction.values()[0].mean(), codes(prediction.warnings())[0]), (0.0, "new_level"));
        assert_close(prediction.values()[0].sd(), 0.5, 1e-12);
    }
    assert_refused(
        optimize(&gaussian("y ~ g", &[]), &table).predict(&new, Predict::latent()),
        &["row 1", "`g`", "level"],
    );
}

#[test]
fn a_model_too_large_is_refused_at_once() {
    let x: Vec<f64> = (0..20_000).map(f64::from).collect();
    let table = at("x", &x).column("y", x.iter().map(|x| x.sin())).column("z", &x);
    let refuse = |formula, words| assert_refused(Nuts::new().sample(&gaussian(formula, &[]), &table), words);
    refuse("y ~ gp(x, solver=exact)", &["20000", "solver=hsgp"]);
    refuse("y ~ gp(x, z, m=1000000, c=2)", &["gp1", "10000 functions"]);
    refuse("y ~ factor(x)", &["20000 levels", "group effect"]);
}

#[test]
fn levels_that_differ_only_in_their_typing_are_pointed_out() {
    let warnings = |twin| {
        optimize(&gaussian("y ~ g", &["sigma=1"]), &at("y", &[1.0, 2.0]).text_column("g", ["é+", twin]))
            .warnings()
            .to_vec()
    };
    ["É+", "e\u{301}+", "é+."].into_iter().for_each(|twin| assert_eq!(codes(&warnings(twin)), ["similar_levels"]));
    assert!(warnings("é-").is_empty());
}

#[test]
fn a_gross_outlier_counts_for_nothing_in_a_student_t_fit() {
    // An outlier rightly lowers ν and raises σ, so those are held.
    let (held, free) = (
        model("student_t", "y ~ gp(x, m=20, c=3)", &["nu=4", "sigma=0.4"]),
        model("student_t", "y ~ gp(x, m=20, c=3)", &[]),
    );
    let clean = xy(|x| x, |y| y);
    let reference = sample(&held, &clean).predict(&clean, Predict::latent()).unwrap();
    for wild in [99.0, 1e5] {
        let [x, y] = [("x", 2.0), ("y", wild)].map(|(name, last)| [clean.numbers(name).unwrap(), vec![last]].concat());
        let table = at("x", &x).column("y", y);
        assert!(
            distance(sample(&held, &table).predict(&clean, Predict::latent()).unwrap().values(), reference.values())
                < 0.25
        );
        assert_mixes(&sample(&free, &table));
    }
}

#[test]
fn data_without_noise_are_not_sampled_at_a_singular_matrix() {
    let x: Vec<f64> = (0..40).map(|i| f64::from(i) / 4.0).collect();
    let table = at("x", &x).column("y", x.iter().map(|x| x.sin()));
    assert_refused(Nuts::new().sample(&gaussian("y ~ gp(x)", &[]), &table), &["next to no noise", "fix sigma"]);
    assert_mixes(&sample(&gaussian("y ~ gp(x)", &["sigma=1e-4"]), &table));
}

#[test]
fn a_search_that_ends_where_a_mode_vanishes_still_leads_to_draws() {
    // A zero may or may not be an extra one, so each gives the latent values two modes. One such table in thirty has
    // the best Laplace approximation just where two of them merge.
    let model = model("zero_inflated_poisson", "k ~ w + gp(x, solver=exact) + gp(z, m=5, c=2) + (1 | g)", &[]);
    for seed in 0..100 {
        let (table, mut random) = (simulated(20), eigenfield::model::Random::new(seed, 0));
        let count = |mean: f64| random.binomial(1.0, 0.7) * random.poisson(3.0 * mean);
        let counts: Vec<f64> = table.numbers("positive").unwrap().into_iter().map(count).collect();
        let fit = Nuts::new().chains(1).warmup(20).draws(10).sample(&model, &table.column("k", counts));
        assert!(fit.is_ok(), "seed {seed}: {}", fit.unwrap_err());
    }
}
