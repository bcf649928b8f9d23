//! Terms, derivatives, links and responses.

use eigenfield::model::Predicted;
use eigenfield::prelude::*;

use crate::support::*;

fn new_rows(shift: f64) -> Table {
    let inputs = Table::new().column("x", [0.5 + shift, 2.2 + shift]).column("z", [0.3, 1.4]).column("w", [0.2, 1.5]);
    inputs.text_column("g", ["b", "c"]).column("trials", [20.0, 3.0])
}

fn values(fit: &PointFit, table: &Table, request: Predict) -> Vec<Predicted> {
    fit.predict(table, request).unwrap().values().to_vec()
}

#[test]
fn the_terms_add_up_to_the_whole() {
    for (family, response) in [("gaussian", "y"), ("poisson", "count")] {
        let formula = format!(
            "{response} ~ w + offset(z) + (1 | g) + gp(x, solver=exact) + gp(z, solver=exact) + periodic(x, period=3, \
             m=4)"
        );
        let fit =
            EmpiricalBayes::new().method(Method::Map).optimize(&model(family, &formula, &[]), &simulated(40)).unwrap();
        let alone = |term| values(&fit, &new_rows(0.0), Predict::latent().term(term))[1].mean();
        assert_close(
            ["intercept", "w", "z", "g", "gp1", "gp2", "periodic1"].map(alone).iter().sum(),
            latent(&fit, &new_rows(0.0))[1].mean(),
            1e-7,
        );
        assert_close(alone("w"), 1.5 * estimate(&fit, "b.w"), 1e-12);
        assert_eq!(
            values(&fit, &at("x", &[2.2]), Predict::latent().term("gp1")).len(),
            1,
            "a term needs only its own columns"
        );
        assert_refused(fit.predict(&new_rows(0.0), Predict::latent().term("gp3")), &["no term `gp3`", "periodic1"]);
    }
}

#[test]
fn derivatives_match_differences_and_agree_between_solvers() {
    let fixed =
        ["gp1.sd=1", "gp1.lengthscale=1.5", "periodic1.lengthscale=2", "gp2.sd=0.2", "gp2.lengthscale=1", "sigma=0.3"];
    let [exact, basis] = ["exact", "hsgp"].map(|solver| {
        let formula =
            format!("y ~ x + gp(x, by=g, solver={solver}) * periodic(x, period=3) + x * gp(z, solver={solver})");
        let fit = optimize(&gaussian(&formula, &fixed), &simulated(40));
        let slopes = values(&fit, &new_rows(0.0), Predict::latent().derivative("x"));
        let [down, up] = [-1e-5, 1e-5].map(|shift| latent(&fit, &new_rows(shift)));
        (0..2).for_each(|i| assert_close(slopes[i].mean(), (up[i].mean() - down[i].mean()) / 2e-5, 1e-6));
        slopes
    });
    assert!(distance(&basis, &exact) < 0.05);
}

#[test]
fn a_rough_process_has_no_derivative() {
    for solver in ["solver=exact", "m=20, c=2"] {
        let fit = optimize(&gaussian(&format!("y ~ gp(x, kernel=matern12, {solver})"), &[]), &simulated(30));
        assert_refused(fit.predict(&new_rows(0.0), Predict::latent().derivative("x")), &["`x`", "no derivative"]);
    }
}

#[test]
fn a_poisson_mean_and_response_have_the_lognormal_moments() {
    let fit = optimize(&model("poisson", "count ~ gp(x)", &[]), &simulated(30));
    let [eta, rate, count] = [Predict::latent(), Predict::mean(), Predict::response()]
        .map(|request| values(&fit, &new_rows(0.0), request)[0]);
    let mean = (eta.mean() + 0.5 * eta.sd().powi(2)).exp();
    let variance = mean * mean * eta.sd().powi(2).exp_m1();
    assert_close(rate.mean(), mean, 1e-10);
    assert_close(rate.sd(), variance.sqrt(), 1e-10);
    assert_close(rate.upper(), eta.upper().exp(), 1e-10);
    assert_close(count.sd(), (mean + variance).sqrt(), 1e-3);
    assert!(count.lower().fract() == 0.0 && count.lower() < rate.lower() && count.upper() > rate.upper());
}

#[test]
fn a_binomial_response_counts_the_new_trials() {
    let fit = sample(&model("binomial", "successes | trials(trials) ~ gp(x)", &[]), &simulated(30));
    let [share, count] = [Predict::mean(), Predict::response()]
        .map(|request| fit.predict(&new_rows(0.0), request).unwrap().values().to_vec());
    assert_close(count[0].mean(), 20.0 * share[0].mean(), 1e-10);
    assert!(count[1].upper() <= 3.0);
    assert_refused(fit.predict(&at("x", &[1.0]), Predict::response()), &["no column `trials`"]);
}

#[test]
fn sampled_binary_and_student_t_responses_are_those_of_their_joint_draws() {
    const DRAWS: usize = 40_000;
    for (family, response) in [("bernoulli", "binary"), ("student_t", "y")] {
        let priors: &[&str] = if family == "student_t" { &["nu=uniform(6,9)"] } else { &[] };
        let model = model(family, &format!("{response} ~ w + gp(x, solver=exact)"), priors);
        let fit = Fit::from(Nuts::new().sample(&model, &simulated(60)).unwrap());
        let curves = fit.draw_curves(&new_rows(0.0), Predict::response(), DRAWS, 1).unwrap();
        for level in [0.2, 0.9] {
            for found in fit.predict(&new_rows(0.0), Predict::response().level(level)).unwrap().values() {
                let mut draws: Vec<f64> = curves.iter().map(|curve| curve[found.row()]).collect();
                draws.sort_by(f64::total_cmp);
                let mean = draws.iter().sum::<f64>() / DRAWS as f64;
                let sd = (draws.iter().map(|draw| (draw - mean).powi(2)).sum::<f64>() / DRAWS as f64).sqrt();
                let [lower, upper] = [-level, level].map(|own| draws[(0.5 * (1.0 + own) * DRAWS as f64) as usize]);
                assert_close(found.mean(), mean, 0.02 * sd);
                assert_close(found.sd(), sd, 0.03 * sd);
                // An end has 4,000 draws, and this is about four of its standard errors.
                assert_close(found.lower(), lower, 0.15 * sd);
                assert_close(found.upper(), upper, 0.15 * sd);
            }
        }
    }
}

#[test]
fn two_categories_are_a_bernoulli_model_and_more_add_up_to_one() {
    let table = simulated(80);
    let [softmax, logit] =
        ["categorical", "bernoulli"].map(|family| optimize(&model(family, "binary ~ gp(x)", &[]), &table));
    assert_close(softmax.log_evidence(), logit.log_evidence(), 1e-7);
    assert!(
        distance(
            &values(&softmax, &at("x", &[1.0]), Predict::mean())[1..],
            &values(&logit, &at("x", &[1.0]), Predict::mean())
        ) < 2e-3
    );

    let three = optimize(&model("categorical", "class ~ gp(x)", &[]), &table)
        .predict(&at("x", &[1.0]), Predict::mean())
        .unwrap();
    assert_eq!(three.categories(), ["0", "1", "2"]);
    assert_close(three.values().iter().map(Predicted::mean).sum(), 1.0, 1e-12);
}

#[test]
fn a_response_follows_noise_that_varies() {
    let table = read_csv("data/motorcycle.csv").unwrap();
    let fit = optimize(&gaussian("accel ~ gp(time, solver=hsgp)", &["~ gp(time, solver=hsgp)"]), &table);
    let [curve, log_sigma, response] = [Predict::latent(), Predict::latent().term("sigma"), Predict::response()]
        .map(|request| values(&fit, &at("time", &[5.0, 32.0]), request));
    for i in 0..2 {
        let variance = curve[i].sd().powi(2) + (2.0 * log_sigma[i].mean() + 2.0 * log_sigma[i].sd().powi(2)).exp();
        assert_close(response[i].sd() / variance.sqrt(), 1.0, 2e-3);
    }
    assert!(response[1].sd() > 10.0 * response[0].sd());
}

#[test]
fn joint_draws_have_the_marginals_and_stay_in_their_band() {
    let grid = Table::new().column("x", (0..120).map(|i| f64::from(i) / 32.0));
    for (family, formula) in [
        ("gaussian", "y ~ gp(x, solver=exact)"),
        ("poisson", "count ~ gp(x, solver=exact)"),
        ("poisson", "count ~ gp(x, m=30, c=3)"),
    ] {
        let (model, table) = (model(family, formula, &[]), simulated(20));
        for fit in [Fit::from(optimize(&model, &table)), sample(&model, &table).into()] {
            let curves = fit.draw_curves(&grid, Predict::latent(), 3000, 1).unwrap();
            let band = fit.predict(&grid, Predict::latent().level(0.8).band()).unwrap();
            for value in band.values().iter().step_by(17) {
                let mean_square =
                    curves.iter().map(|curve| (curve[value.row()] - value.mean()).powi(2)).sum::<f64>() / 3000.0;
                assert_close(mean_square.sqrt() / value.sd(), 1.0, 0.06);
            }
            let inside = curves.iter().filter(|curve| {
                band.values().iter().all(|value| (value.lower()..value.upper()).contains(&curve[value.row()]))
            });
            assert_close(inside.count() as f64 / 3000.0, 0.8, 0.035);
        }
    }
}

#[test]
fn a_highest_density_interval_has_equal_density_at_its_ends() {
    let fit = optimize(&model("poisson", "count ~ 0 + gp(x)", &["gp1.sd=0.7", "gp1.lengthscale=1"]), &simulated(10));
    let [equal, shortest] = [Predict::mean(), Predict::mean().highest_density()]
        .map(|request| values(&fit, &at("x", &[100.0]), request)[0]);
    // A lognormal's density is symmetric in the logarithm about its mode, exp(-sd²).
    assert_close(0.5 * (shortest.lower() * shortest.upper()).ln(), -0.49, 0.01);
    assert!(shortest.upper() - shortest.lower() < equal.upper() - equal.lower());
}

#[test]
fn a_centred_term_has_the_moments_of_the_dense_calculation_on_every_solver() {
    use eigenfield::faer::linalg::solvers::Solve;
    use eigenfield::faer::{ColRef, Mat, Side};

    let (table, places) = (simulated(40), [0.4, 0.9, 1.5, 2.6, 2.9]);
    let (x, y) = (table.numbers("x").unwrap(), table.numbers("y").unwrap());
    let k = |a: &[f64], b: &[f64]| {
        let scaled = |i: usize, j: usize| 5_f64.sqrt() * (a[i] - b[j]).abs() / 1.5;
        Mat::from_fn(a.len(), b.len(), |i, j| {
            9.0 * (1.0 + scaled(i, j) + scaled(i, j).powi(2) / 3.0) * (-scaled(i, j)).exp()
        })
    };
    // The intercept's prior adds its variance to every pair of rows.
    let all = k(&x, &x) + Mat::from_fn(40, 40, |i, j| 25.0 + 0.09 * f64::from(i == j));
    let gain = all.llt(Side::Lower).unwrap().solve(k(&x, &places));
    let centring = Mat::from_fn(5, 5, |i, j| f64::from(i == j) - 0.2);
    let mean = &centring * gain.transpose() * ColRef::from_slice(&y);
    let covariance = &centring * (k(&places, &places) - k(&places, &x) * &gain) * &centring;

    let fixed = ["gp1.sd=3", "gp1.lengthscale=1.5", "sigma=0.3", "intercept=normal(0,5)"];
    for solver in ["solver=exact", "m=300, c=5", "solver=vecchia, neighbours=39"] {
        let fit = optimize(&gaussian(&format!("y ~ gp(x, kernel=matern52, {solver})"), &fixed), &table);
        let [plain, centred] = [Predict::latent(), Predict::latent().centred()]
            .map(|request| values(&fit, &at("x", &places), request.term("gp1")));
        for (i, (plain, centred)) in plain.iter().zip(centred).enumerate() {
            let sd = covariance[(i, i)].sqrt();
            assert!((centred.mean() - mean[i]).abs() < 1e-3 * sd && plain.sd() > 5.0 * sd, "{solver}: {centred:?}");
            // Four standard errors of 4,000 draws.
            assert!((centred.sd() / sd - 1.0).abs() < 0.045, "{solver}: {centred:?}, {sd}");
            assert!(((centred.upper() - mean[i]) / sd - 1.96).abs() < 0.17, "{solver}: {centred:?}, {sd}");
        }
        let curves = fit.draw_curves(&at("x", &places), Predict::latent().centred(), 3, 0).unwrap();
        assert!(curves.iter().all(|curve| curve.iter().sum::<f64>().abs() < 1e-12 && curve[0] != 0.0));
        assert_refused(fit.predict(&table, Predict::response().centred()), &["only on the latent scale"]);
    }
}
