use std::fmt::Display;

use gp_hyper::{EmpiricalBayes, Method, PointFit};
use gp_io::{parse_csv, parse_formula, parse_predictor, parse_prior};
use gp_mcmc::{Nuts, SampledFit};
use gp_model::{Model, Random, Table, Warning};

#[track_caller]
pub fn table(text: &str) -> Table {
    parse_csv(text.as_bytes()).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

/// The one warning has this `code` and these `words`.
#[track_caller]
pub fn assert_warned(warnings: &[Warning], code: &str, words: &[&str]) {
    let is_expected = |own: &Warning| own.code() == code && words.iter().all(|word| own.message().contains(word));
    assert!(matches!(warnings, [own] if is_expected(own)), "{warnings:?}");
}

/// An input `x` with repeats, noise sds `s`, and a response for each family, in the rows that are `kept`.
pub fn simulated(rows: usize, kept: impl Fn(usize) -> bool) -> Table {
    let mut random = Random::new(5, 0);
    let mut row = |i: usize| {
        let x = (random.uniform() * rows as f64).floor() * 4.0 / rows as f64;
        let (y, share) = (x.sin() + 0.3 * random.normal(), 0.5 + 0.3 * x.sin());
        let (count, successes, class) =
            (random.poisson(6.0 * share), random.binomial(9.0, share), random.binomial(2.0, share));
        [x, 0.2 + 0.1 * (i % 2) as f64, y, y.exp(), f64::from(i.is_multiple_of(4)), count, 9.0, successes, class]
    };
    let all: Vec<_> = (0..rows).map(|i| (i, row(i))).filter(|&(i, _)| kept(i)).collect();
    let names = ["x", "s", "y", "positive", "censored", "count", "trials", "successes", "class"];
    names
        .iter()
        .enumerate()
        .fold(Table::new(), |table, (k, name)| table.column(name, all.iter().map(|(_, row)| row[k])))
}

/// `name=1.5` fixes, `name=normal(0,1)` is a prior, and `~ …` is for sigma.
pub fn model(family: &str, formula: &str, settings: &[&str]) -> Model {
    settings.iter().fold(parse_formula(formula, family).unwrap(), |model, setting| match setting.split_once('=') {
        Some((name, value)) if value.parse::<f64>().is_ok() => model.fix(name, value.parse().unwrap()),
        Some((name, prior)) if !name.starts_with('~') => model.prior(name, parse_prior(prior).unwrap()),
        _ => model.sigma(parse_predictor(setting).unwrap()),
    })
}

pub fn sample(model: &Model, table: &Table, draws: usize) -> SampledFit {
    Nuts::new().chains(2).warmup(60).draws(draws).target_accept(0.9).sample(model, table).unwrap()
}

pub fn optimize(model: &Model, table: &Table) -> PointFit {
    EmpiricalBayes::new().method(Method::Reml).starts(1).optimize(model, table).unwrap()
}

#[track_caller]
pub fn assert_refused<T>(outcome: Result<T, impl Display>, words: &[&str]) {
    let message = outcome.err().expect("it should have been refused").to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}
