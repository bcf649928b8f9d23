//! Tables on which a plain formula with no options could go wrong without a word.

use std::f64::consts::{PI, TAU};

use eigenfield::model::Random;
use eigenfield::prelude::*;

use crate::support::*;

/// Twenty nights of fifteen rows, far apart, with a wave of lengthscale about 0.05 and a noise of sd 0.1.
fn nights() -> Table {
    let mut random = Random::new(1, 0);
    let t: Vec<f64> = (0..320).map(|row| 47.0 * f64::from(row / 16) + 0.3 * random.uniform()).collect();
    let wave = |t: &f64| (25.0 * t).sin() + 0.7 * (14.0 * t + 1.0).sin();
    let y: Vec<f64> = t.iter().map(|t| wave(t) + 0.1 * random.normal()).collect();
    let count: Vec<f64> = t.iter().map(|t| random.poisson(20.0 * wave(t).exp())).collect();
    Table::new().column("t", t).column("y", y).column("count", count)
}

#[test]
fn a_lengthscale_within_clusters_is_found_by_every_solver_and_family() {
    let table = nights();
    for formula in ["y ~ gp(t)", "y ~ gp(t, solver=exact)", "y ~ gp(t, kernel=matern52)"] {
        let fit = optimize(&gaussian(formula, &[]), &table);
        assert_close(estimate(&fit, "sigma"), 0.1, 0.015);
        assert!(fit.warnings().is_empty(), "{formula}: {:?}", fit.warnings());
    }
    let counts = optimize(&model("poisson", "count ~ gp(t)", &[]), &table);
    assert_close(estimate(&counts, "gp1.lengthscale"), 0.07, 0.03);

    let sampled = Nuts::new().chains(1).warmup(50).draws(50).sample(&gaussian("y ~ gp(t)", &[]), &table).unwrap();
    assert_close(sampled.parameter("sigma").unwrap().mean(), 0.1, 0.015);
}

#[test]
fn a_scale_that_cannot_be_fitted_is_still_reported() {
    // The prior forbids the short lengthscale, so only the check on near neighbours can tell.
    let model = gaussian("y ~ gp(t)", &["gp1.lengthscale=lognormal(5,0.02)"]);
    let fit = EmpiricalBayes::new().method(Method::Map).optimize(&model, &nights()).unwrap();
    assert!(
        estimate(&fit, "sigma") > 0.5 && codes(fit.warnings()).contains(&"sigma_too_large"),
        "{:?}",
        fit.warnings()
    );
}

#[test]
fn a_stray_row_is_named_and_does_not_hide_the_rest() {
    let mut random = Random::new(2, 0);
    let mut x: Vec<f64> = (0..100).map(|_| 10.0 * random.uniform()).collect();
    let y: Vec<f64> = x.iter().map(|x| (2.0 * x).sin() + 0.1 * random.normal()).collect();
    let clean = optimize(&gaussian("y ~ gp(x)", &[]), &at("x", &x).column("y", &y));
    assert!(clean.warnings().is_empty());

    x[41] = -9999.0;
    let table = at("x", &x).column("y", y);
    let (point, sampled) = (optimize(&gaussian("y ~ gp(x)", &[]), &table), sample(&gaussian("y ~ gp(x)", &[]), &table));
    assert_close(estimate(&point, "sigma"), estimate(&clean, "sigma"), 0.005);
    assert_close(sampled.parameter("sigma").unwrap().mean(), estimate(&clean, "sigma"), 0.005);
    for warning in [&point.warnings()[0], &sampled.warnings()[0]] {
        assert!(warning.code() == "stray_row" && warning.message().contains("row 42 has `x` at -9999"), "{warning}");
    }
}

#[test]
fn two_terms_of_one_form_take_different_scales() {
    let mut random = Random::new(3, 0);
    let x: Vec<f64> = (0..250).map(|_| 100.0 * random.uniform()).collect();
    let y: Vec<f64> = x.iter().map(|x| 5.0 * (x / 15.0).sin() + 0.5 * x.sin() + 0.1 * random.normal()).collect();
    let table = at("x", &x).column("y", y);
    let fit = optimize(&gaussian("y ~ gp(x) + gp(x)", &[]), &table);
    let guided = optimize(&gaussian("y ~ gp(x) + gp(x)", &["gp1.lengthscale=30", "gp2.lengthscale=2.5"]), &table);
    let ratio = estimate(&fit, "gp1.lengthscale") / estimate(&fit, "gp2.lengthscale");
    assert!(ratio.ln().abs() > 2.0 && fit.log_evidence() >= guided.log_evidence(), "{}", fit.summary());
}

#[test]
fn the_four_terms_of_mauna_loa_reach_one_optimum_in_any_order() {
    let (weekly, monthly) = (include_str!("../../data/co2.csv"), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&monthly, weekly.lines().step_by(5).collect::<Vec<_>>().join("\n")).unwrap();
    let table = read_csv(monthly.path()).unwrap();
    let (seasonal, ml) = ("gp(date) * periodic(date, period=365.25)", EmpiricalBayes::new().method(Method::Ml));
    let [twins_first, twins_apart] = [
        format!("co2 ~ gp(date) + gp(date) + {seasonal} + gp(date, kernel=rq)"),
        format!("co2 ~ gp(date) + {seasonal} + gp(date, kernel=rq) + gp(date)"),
    ]
    .map(|formula| ml.optimize(&gaussian(&formula, &[]), &table).unwrap().log_evidence());
    assert_close(twins_first, twins_apart, 0.5);
}

#[test]
fn heavy_tails_are_still_found_after_a_fit_that_took_everything_for_noise() {
    let mut random = Random::new(13, 0);
    let mut x: Vec<f64> = (0..200).map(|_| random.uniform()).collect();
    let y: Vec<f64> =
        x.iter().map(|x| (30.0 * x).sin() + 0.1 * random.normal() / (random.gamma(1.5) / 1.5).sqrt()).collect();
    x[0] = 25_000.0;
    let table = at("x", &x).column("y", y);
    let fit = EmpiricalBayes::new().method(Method::Ml).optimize(&model("student_t", "y ~ gp(x)", &[]), &table).unwrap();
    assert_close(estimate(&fit, "nu"), 3.0, 2.0);
}

/// So many `rows` of so many `inputs` between 0 and 1, with the formula of one term in all of them.
fn many_inputs(rows: usize, inputs: usize, seed: u64) -> (Vec<Vec<f64>>, Table, String) {
    let mut random = Random::new(seed, 0);
    let columns: Vec<Vec<f64>> = (0..inputs).map(|_| (0..rows).map(|_| random.uniform()).collect()).collect();
    let names: Vec<String> = (0..inputs).map(|d| format!("x{d}")).collect();
    let table = names.iter().zip(&columns).fold(Table::new(), |table, (name, x)| table.column(name, x));
    (columns, table, format!("y ~ gp({})", names.join(", ")))
}

fn root_mean_square_error(fit: &PointFit, new: &Table, truth: impl Fn(usize) -> f64) -> f64 {
    let squares = latent(fit, new).into_iter().enumerate().map(|(row, own)| (own.mean() - truth(row)).powi(2));
    (squares.sum::<f64>() / new.row_count() as f64).sqrt()
}

#[test]
fn the_default_prior_finds_two_inputs_among_fifty() {
    let truth = |x: &[Vec<f64>], row: usize| 2.0 * (4.0 * x[7][row]).sin() + (5.0 * x[30][row]).cos();
    let ((x, table, formula), (new_x, new, _), mut random) =
        (many_inputs(80, 50, 4), many_inputs(100, 50, 5), Random::new(6, 0));
    let table = table.column("y", (0..80).map(|row| truth(&x, row) + 0.1 * random.normal()));
    let fit = EmpiricalBayes::new().method(Method::Map).optimize(&gaussian(&formula, &[]), &table).unwrap();
    // The function's own sd is about 1.5.
    assert!(root_mean_square_error(&fit, &new, |row| truth(&new_x, row)) < 0.3, "{}", fit.summary());
}

#[test]
fn the_default_lengthscale_prior_grows_only_beyond_two_inputs() {
    let table = simulated(20).column("u", (0..20).map(|row| f64::from(row % 5)));
    for (inputs, median) in [("u", 1.0_f64), ("u, x", 1.0), ("u, x, z, w", 2.0)] {
        let model = gaussian(&format!("y ~ gp({inputs})"), &[]);
        let name = if inputs == "u" { "gp1.lengthscale" } else { "gp1.lengthscale.u" };
        let stated = model.clone().prior(name, Prior::lognormal(median.ln(), 1.0));
        let [default, stated] =
            [model, stated].map(|own| EmpiricalBayes::new().method(Method::Map).optimize(&own, &table).unwrap());
        assert_close(estimate(&default, name), estimate(&stated, name), 1e-3);
    }
}

/// The flow of water through a borehole, a common test of emulators, with its eight inputs scaled to 0 to 1.
fn borehole(x: &[Vec<f64>], row: usize) -> f64 {
    let ranges = [
        (0.05, 0.15),
        (100.0, 5e4),
        (63_070.0, 115_600.0),
        (990.0, 1110.0),
        (63.1, 116.0),
        (700.0, 820.0),
        (1120.0, 1680.0),
        (9855.0, 12_045.0),
    ];
    let [radius, reach, upper, high, lower, low, length, conductivity] =
        std::array::from_fn(|d| ranges[d].0 + x[d][row] * (ranges[d].1 - ranges[d].0));
    let log = f64::ln(reach / radius);
    TAU * upper * (high - low) / (log * (1.0 + upper / lower) + 2.0 * length * upper / (radius * radius * conductivity))
}

#[test]
fn an_emulator_of_a_noiseless_function_of_eight_inputs_is_fitted() {
    let ((x, table, formula), (new_x, new, _)) = (many_inputs(80, 8, 7), many_inputs(200, 8, 8));
    let table = table.column("y", (0..80).map(|row| borehole(&x, row)));
    let fit = EmpiricalBayes::new().method(Method::Ml).optimize(&gaussian(&formula, &[]), &table).unwrap();
    // The function's own sd is about 45.
    assert!(root_mean_square_error(&fit, &new, |row| borehole(&new_x, row)) < 1.0);
}

#[test]
fn the_profiled_evidence_of_noiseless_data_is_that_of_maximum_likelihood() {
    let x: Vec<f64> = (0..25).map(|k| (PI * f64::from(k) / 24.0).cos()).collect();
    for scale in [1e-20, 1.0, 1e20] {
        let table = at("x", &x).column("y", x.iter().map(|x| scale / (1.0 + 25.0 * x * x)));
        let [ml, profile] = [Method::Ml, Method::Profile].map(|method| {
            EmpiricalBayes::new().method(method).optimize(&gaussian("y ~ gp(x)", &["sigma=0"]), &table).unwrap()
        });
        assert_close(profile.log_evidence(), ml.log_evidence(), 1e-4);
    }
}

#[test]
fn a_few_hundred_rows_in_many_inputs_get_the_exact_solver_under_nuts() {
    let ((x, table, formula), mut random) = (many_inputs(700, 6, 9), Random::new(10, 0));
    let y = (0..700).map(|row| x.iter().map(|x| (6.0 * x[row]).sin()).sum::<f64>() + 0.1 * random.normal());
    let model = gaussian(&formula.replace(')', ", iso=true)"), &[]);
    let fit = Nuts::new().chains(1).warmup(10).draws(10).sample(&model, &table.column("y", y)).unwrap();
    assert!(fit.terms()[0].basis_size().is_none(), "{}", fit.summary());
}

#[test]
fn the_automatic_solver_does_not_choose_what_it_must_refuse() {
    // The first term takes the filter, and the second must not take that for a kernel matrix which it could join.
    let ((x, table, _), mut random) = (many_inputs(16_000, 3, 11), Random::new(12, 0));
    let truth = |row: usize| (40.0 * x[0][row]).sin() + (2.0 * x[1][row]).sin() * x[2][row].cos();
    let table = table.column("y", (0..16_000).map(|row| truth(row) + 0.003 * random.normal()));
    let fixed = ["gp1.sd=3", "gp1.lengthscale=0.19", "gp2.sd=1", "gp2.lengthscale.x1=1.2", "gp2.lengthscale.x2=2"];
    let fit = optimize(&gaussian("y ~ gp(x0, kernel=matern52) + gp(x1, x2)", &fixed), &table);
    assert!(fit.terms()[0].is_state_space() && fit.terms()[1].basis_size().is_some(), "{}", fit.summary());
    assert_close(estimate(&fit, "sigma"), 0.003, 2e-4);
}

/// The first climb stops on a shoulder here, at a longer lengthscale than the one that the polish goes on to.
#[test]
fn a_basis_is_checked_again_where_the_final_climb_ends() {
    let table = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/co2.csv")).unwrap();
    let [automatic, ample] = ["gp(date)", "gp(date, m=40, c=2)"].map(|trend| {
        let formula = format!("co2 ~ date + {trend} + periodic(date, period=365.25) + gp(date, kernel=matern12)");
        EmpiricalBayes::new().method(Method::Map).optimize(&gaussian(&formula, &[]), &table).unwrap()
    });
    assert!(!codes(automatic.warnings()).contains(&"basis_capped"), "{}", automatic.summary());
    assert_close(automatic.log_evidence(), ample.log_evidence(), 0.1);
}

/// This likelihood has optima at lengthscales of 245 and 549 days, and a long step from below lands on the lower one's hill.
#[test]
fn an_optimum_between_a_short_start_and_the_known_one_is_found() {
    let table = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/co2.csv")).unwrap();
    let model = gaussian("co2 ~ gp(date) + periodic(date, period=365.25)", &[]);
    let found = optimize(&model, &table).log_evidence();
    for days in [180.0, 245.0, 340.0, 549.0] {
        let profiled = optimize(&model.clone().fix("gp1.lengthscale", days), &table).log_evidence();
        assert!(found > profiled - 0.2, "{found} against {profiled} at {days}");
    }
}

/// From the fixed starts both terms follow the slow wave, and the noise is taken to be independent.
#[test]
fn the_second_term_on_an_input_finds_noise_that_is_slightly_correlated() {
    let (mut random, times) = (Random::new(1, 0), (0..2000).map(f64::from));
    let mut noise = 0.0;
    let y = times.clone().map(|t| {
        noise = 0.4 * noise + random.normal();
        4.0 * (t / 21.0 + 2.0 * (t / 170.0).sin()).sin() * (1.0 + 0.5 * (t / 97.0).sin()) + noise
    });
    let table = Table::new().column("t", times).column("y", y);
    let model = gaussian("y ~ gp(t, kernel=matern32) + gp(t, kernel=matern12)", &[]);
    // A Matérn 1/2 process of this lengthscale is that noise.
    let [found, guided] =
        [model.clone(), model.fix("gp2.lengthscale", -1.0 / 0.4_f64.ln())].map(|own| optimize(&own, &table));
    assert!(found.log_evidence() > guided.log_evidence() - 0.01, "{}", found.summary());
}

#[test]
fn neighbours_that_must_be_doubled_give_way_to_an_exact_gp_that_costs_as_much() {
    let (x, table, formula) = many_inputs(2100, 5, 1);
    let mut random = Random::new(2, 0);
    let surface =
        |row: usize| (4.0 * x[0][row] + 3.0 * x[1][row] * x[2][row]).sin() + (3.0 * x[3][row] - 2.0 * x[4][row]).cos();
    let table = table.column("y", (0..2100).map(|row| surface(row) + 0.3 * random.normal()));
    let fit = optimize(&gaussian(&formula.replace(')', ", kernel=matern52)"), &[]), &table);
    assert!(fit.warnings().is_empty() && fit.terms()[0].neighbours().is_none(), "{}", fit.summary());
}
