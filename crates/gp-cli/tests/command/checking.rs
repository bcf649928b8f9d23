//! Cross-validation, comparison, and predictive draws.

use crate::support::*;

/// The numbers here are those of ArviZ 0.23's `loo` and `compare`, on what `export` writes of these fixtures.
#[test]
fn psis_loo_is_that_of_arviz() {
    const PARETO_K: [f64; 16] = [
        1.0528972052,
        0.1418695566,
        0.1530869195,
        0.7383373031,
        0.2518941157,
        0.2034543060,
        0.3217545435,
        0.5049497877,
        0.2469544253,
        0.2460162432,
        0.2087145906,
        0.5639434016,
        0.6036035279,
        0.3684573954,
        0.3927649559,
        0.5737782301,
    ];
    let folder = Folder::with_fixtures();
    let score = folder.json("score sampled-basis.fit data.csv");
    assert_close(
        &["elpd_loo", "se", "p_loo"].map(|key| score[key].as_f64().unwrap()),
        &[-12.2479738302, 2.0654863197, 4.0902000758],
        1e-9,
    );
    assert_close(&numbers(&score["pointwise"]["pareto_k"]), &PARETO_K, 1e-9);

    let (rows, warnings) = folder.run("score sampled-basis.fit data.csv --pointwise", 0);
    assert_close(&column(&rows, "pareto_k"), &PARETO_K, 1e-9);
    let unreliable = PARETO_K.iter().filter(|&&k| k > 1.0 - 1.0 / 120_f64.log10()).count();
    assert!(warnings.contains(&format!("[pareto_k]: Pareto k is above 0.52 in {unreliable} row")), "{warnings}");
    assert!(rows.ends_with(",,,\n"), "the last row has no response");
}

#[test]
fn a_comparison_is_that_of_arviz() {
    let folder = Folder::with_fixtures();
    let line = "compare data.csv sampled-line.fit sampled-exact.fit sampled-basis.fit";
    let expected = [
        ("sampled-basis.fit", [0.0000000000, 0.0000000000], 1.0000),
        ("sampled-exact.fit", [1.8881694833, 0.5562785130], 0.0000),
        ("sampled-line.fit", [4.1139321611, 2.0655739761], 0.0000),
    ];
    for (own, (name, difference, weight)) in folder.json(line)["fits"].as_array().unwrap().iter().zip(expected) {
        assert_eq!(own["fit"], name);
        assert_close(&["elpd_diff", "se_diff"].map(|key| own[key].as_f64().unwrap()), &difference, 1e-9);
        // ArviZ's optimiser stops sooner.
        assert_close(&numbers(&own["weight"]), &[weight], 2e-3);
    }
    assert!(folder.run(line, 0).0.lines().nth(1).unwrap().starts_with(expected[0].0));
}

#[test]
fn what_cannot_be_compared_is_refused() {
    let folder = Folder::with_fixtures();
    folder.refuses("compare data.csv sampled-line.fit point-basis.fit", &["`point-basis.fit`", "--method nuts"]);
    folder.refuses("compare data.csv sampled-line.fit sampled-latent.fit", &["different responses"]);
    folder.write(
        "changed.csv",
        folder.read("data.csv").replacen(",0.1,", ",NA,", 1).replace("\n2021-01-04,0,", "\n2021-01-04,0.1,"),
    );
    folder.refuses("score sampled-line.fit changed.csv", &["16 rows", "fitted to"]);
    for (name, formula) in [("all", "y~x"), ("fewer", "y~s")] {
        folder.run(&format!("fit changed.csv {formula} --draws 20 --out {name}"), 0);
    }
    folder.refuses("compare changed.csv all fewer", &["16 rows", "15", "missing value"]);
}

#[test]
fn predictive_draws_are_responses_and_depend_only_on_the_seed() {
    let folder = Folder::new(TABLE);
    folder.run("fit data.csv y|trials(n)~gp(x) --family binomial --draws 50 --out fit", 0);
    for line in [
        "predict fit data.csv --what response --draws 40",
        "prior data.csv y|trials(n)~gp(x) --family binomial --draws 40",
    ] {
        let [first, again, other] =
            ["--threads 1", "--threads 2", "--seed 1"].map(|flags| folder.run(&format!("{line} {flags}"), 0).0);
        let mut counts: Vec<f64> = (1..=40).flat_map(|draw| column(&first, &format!("draw{draw}"))).collect();
        counts.sort_by(f64::total_cmp);
        counts.dedup();
        assert!(first == again && first != other && counts.into_iter().eq((0..=10).map(f64::from)), "{line}");
    }
    let categories = cells(&folder.run("prior data.csv g~x --family categorical --draws 1", 0).0, "draw1");
    assert!(categories.len() == 8 && categories.iter().all(|own| own == "a" || own == "b"));
    folder.refuses("prior data.csv y~x --prior intercept=flat", &["`intercept`", "flat"]);
}
