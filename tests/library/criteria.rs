//! Each closed form against refitting by brute force, and each optimum against a scan.

use eigenfield::prelude::*;

use crate::support::*;

const ROWS: usize = 24;
const FIXED: [&str; 3] = ["gp1.sd=0.9", "gp1.lengthscale=0.7", "sigma=0.4"];
const TERMS: [&str; 2] = ["gp(x, kernel=matern52, solver=exact)", "gp(x, kernel=matern52, m=8, box=(-2,6))"];

fn rows(is_kept: impl Fn(usize) -> bool, bump: Option<usize>) -> Table {
    let all = simulated(ROWS);
    ["x", "w", "s", "y"].into_iter().fold(Table::new(), |table, name| {
        let values = all.numbers(name).unwrap().into_iter().enumerate().filter(|&(i, _)| is_kept(i));
        table.column(name, values.map(|(i, value)| value + f64::from(name == "y" && Some(i) == bump)))
    })
}

fn by(method: Method) -> EmpiricalBayes {
    EmpiricalBayes::new().method(method)
}

fn refit(model: &Model, table: &Table) -> PointFit {
    by(Method::Reml).optimize(model, table).unwrap()
}

#[test]
fn scores_and_criteria_equal_brute_force() {
    let (all, count) = (rows(|_| true, None), ROWS as f64);
    let y = all.numbers("y").unwrap();
    for (term, response) in TERMS.into_iter().flat_map(|term| [(term, "y"), (term, "y | se(s, sigma=true)")]) {
        let model = gaussian(&format!("{response} ~ w + {term}"), &FIXED);
        let (fit, mut dof, mut squares, mut mse, mut nll) = (refit(&model, &all), 0.0, 0.0, 0.0, 0.0);
        for (i, fitted) in latent(&fit, &all).iter().enumerate() {
            dof += latent(&refit(&model, &rows(|_| true, Some(i))), &all)[i].mean() - fitted.mean();
            squares += (y[i] - fitted.mean()).powi(2);
            let without = refit(&model, &rows(|row| row != i, None));
            mse += (y[i] - latent(&without, &all)[i].mean()).powi(2) / count;
            nll += (without.log_evidence() - fit.log_evidence()) / count;
        }
        let (score, criterion) =
            (fit.score(&all).unwrap(), |method| by(method).folds(ROWS).optimize(&model, &all).unwrap().criterion());
        assert_close(score.degrees_of_freedom(), dof, 1e-9);
        [score.loo_mse(), criterion(Method::LooMse), criterion(Method::Kfold)]
            .into_iter()
            .for_each(|found| assert_close(found, mse, 1e-10));
        [score.loo_nll(), criterion(Method::LooNll)].into_iter().for_each(|found| assert_close(found, nll, 1e-10));
        assert_close(criterion(Method::Gcv), count * squares / (count - dof).powi(2), 1e-10);
        if response == "y" {
            assert_close(criterion(Method::Sure), (squares + 0.32 * dof) / count - 0.16, 1e-10);
        }
    }
}

#[test]
fn leaving_half_out_is_one_of_the_ways_to_halve_the_rows() {
    let (all, y) = (rows(|i| i < 8, None), rows(|i| i < 8, None).numbers("y").unwrap());
    for term in [TERMS[0], "gp(x, m=2, box=(-2,6))"] {
        let model = gaussian(&format!("y ~ {term}"), &FIXED);
        let held_out = |mask: usize| {
            let fitted = latent(&refit(&model, &rows(|i| i < 8 && mask >> i & 1 == 0, None)), &all);
            (0..8).filter(|i| mask >> i & 1 == 1).map(|i| (y[i] - fitted[i].mean()).powi(2)).sum::<f64>()
        };
        let halvings: Vec<f64> = (0..128_usize)
            .filter(|mask| mask.count_ones() == 4)
            .map(|mask| (held_out(mask) + held_out(255 - mask)) / 8.0)
            .collect();
        let found =
            [0, 1, 2].map(|seed| by(Method::Kfold).folds(2).seed(seed).optimize(&model, &all).unwrap().criterion());
        assert!(found.iter().all(|found| halvings.iter().any(|expected| (found - expected).abs() < 1e-10)));
        assert!(found[0] != found[1] || found[0] != found[2]);
    }
}

#[test]
fn the_student_t_process_leaves_one_out_as_its_evidence_says() {
    let (all, model) =
        (rows(|_| true, None), gaussian(&format!("y ~ w + {}", TERMS[0]), &FIXED[..2]).conjugate(2.0, 0.5));
    let fit = refit(&model, &all);
    let nll =
        (0..ROWS).map(|i| refit(&model, &rows(|row| row != i, None)).log_evidence() - fit.log_evidence()).sum::<f64>();
    assert_close(fit.score(&all).unwrap().loo_nll(), nll / ROWS as f64, 1e-10);
}

#[test]
fn the_profile_likelihood_has_the_optimum_of_ml() {
    let (table, model) = (simulated(60), gaussian("y ~ w + gp(x, solver=exact)", &[]));
    let [ml, profile] = [Method::Ml, Method::Profile].map(|method| by(method).optimize(&model, &table).unwrap());
    assert_close(profile.criterion(), ml.log_evidence(), 1e-7);
    ml.parameters().iter().for_each(|own| assert_close(estimate(&profile, own.name()), own.estimate(), 1e-3));
    let scaled = ["gp1.sd", "sigma"]
        .iter()
        .fold(model.fix("gp1.lengthscale", estimate(&ml, "gp1.lengthscale")), |model, name| {
            model.fix(name, 7.0 * estimate(&ml, name))
        });
    assert_close(by(Method::Profile).optimize(&scaled, &table).unwrap().criterion(), ml.log_evidence(), 1e-9);
}

#[test]
fn each_estimate_is_a_minimum_of_the_scan_around_it() {
    let table = read_csv("data/motorcycle.csv").unwrap();
    for (method, solver) in [
        (Method::LooMse, "solver=exact"),
        (Method::LooNll, "m=30, c=2"),
        (Method::Kfold, "m=30, c=2"),
        (Method::Gcv, "m=30, c=2"),
        (Method::Sure, "m=30, c=2"),
    ] {
        let model =
            gaussian(&format!("accel ~ gp(time, {solver})"), if method == Method::Sure { &["sigma=22"] } else { &[] });
        let best = by(method).optimize(&model, &table).unwrap();
        let grid = [0.9, 0.97, 1.03, 1.1].map(|factor| factor * estimate(&best, "gp1.lengthscale"));
        assert!(
            best.is_converged()
                && by(method)
                    .starts(1)
                    .scan(&model, &table, "gp1.lengthscale", &grid)
                    .into_iter()
                    .all(|fit| fit.unwrap().criterion() > best.criterion()),
            "{method}"
        );
        if matches!(method, Method::LooMse | Method::Kfold | Method::Gcv) {
            assert_close(estimate(&best, "sigma"), 22.5, 1.0);
            let fixed = ["gp1.sd", "gp1.lengthscale", "sigma"]
                .iter()
                .fold(model, |model, name| model.fix(name, estimate(&best, name)));
            assert_close(by(Method::Profile).optimize(&fixed, &table).unwrap().criterion(), best.log_evidence(), 1e-6);
        }
    }
}

#[test]
fn the_power_function_and_its_product_with_the_norm_match_a_direct_calculation() {
    use eigenfield::exact::{Covariance, ExactGp, Factor, faer::mat};
    let (table, points) = (at("x", &[0.0, 1.0, 3.0]).column("y", [1.0, -1.0, 2.0]), at("x", &[0.5, 2.0]));
    let direct = ExactGp::new(Covariance::new(1.0, Factor::new(Matern32, &[1.5])), 0.0)
        .condition(mat![[0.0], [1.0], [3.0]].as_ref(), &[1.0, -1.0, 2.0])
        .unwrap();
    let powers = direct.predict_latent(mat![[0.5], [2.0]].as_ref()).unwrap();
    let model = gaussian("y ~ 0 + gp(x, kernel=matern32)", &["sigma=0"]);
    let criterion = |settings: EmpiricalBayes| {
        settings.optimize(&model.clone().fix("gp1.lengthscale", 1.5), &table).unwrap().criterion()
    };
    assert_close(
        criterion(by(Method::Power).power_points(points.clone()).power_norm(2.0)),
        powers[0].sd().hypot(powers[1].sd()) / 2_f64.sqrt(),
        1e-12,
    );
    assert_close(
        criterion(by(Method::GolombWeinberger).power_points(points)),
        powers[1].sd() * direct.native_norm().unwrap(),
        1e-12,
    );
    assert_close(criterion(by(Method::Power)), powers[1].sd(), 1e-3);

    let flat = by(Method::Power).optimize(&model, &table).unwrap();
    assert_eq!(
        (codes(flat.warnings()), flat.parameter("gp1.lengthscale").unwrap().is_determined()),
        (vec!["flat_limit"], false)
    );
}

#[test]
fn a_criterion_says_what_it_cannot_estimate() {
    let table = simulated(20);
    let refuse = |method, model: Model, words| assert_refused(by(method).optimize(&model, &table), words);
    refuse(Method::Sure, gaussian("y ~ gp(x)", &[]), &["sigma must be fixed"]);
    refuse(Method::Power, gaussian("y ~ gp(x)", &[]), &["only lengthscales"]);
    refuse(Method::Profile, gaussian("y ~ gp(x)", &["sigma=1"]), &["common scale"]);
    refuse(Method::Gcv, model("poisson", "count ~ gp(x)", &[]), &["poisson", "gaussian"]);
    assert_refused(by(Method::Kfold).folds(21).optimize(&gaussian("y ~ gp(x)", &[]), &table), &["folds", "20 rows"]);
    let lonely = at("y", &[1.0, 2.0, 4.0]).text_column("g", ["a", "a", "b"]);
    assert_refused(optimize(&gaussian("y ~ g", &[]), &lonely).score(&lonely), &["cannot be left out"]);
}
