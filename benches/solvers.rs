//! Exact against HSGP as the data grow, and what it costs to choose a basis.

#![allow(missing_docs, reason = "criterion generates an undocumented function")]

use std::hint::black_box;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode, criterion_group, criterion_main};
use eigenfield::exact::{Covariance, ExactGp, Factor};
use eigenfield::faer::linalg::solvers::DenseSolveCore;
use eigenfield::faer::{Mat, Side};
use eigenfield::mcmc::LogDensity;
use eigenfield::model::Random;
use eigenfield::prelude::*;

const FAMILIES: [&str; 2] = ["gaussian", "poisson"];
const EXACT: (&str, &str) = ("exact", "solver=exact");
const HSGP: (&str, &str) = ("hsgp", "m=40, c=1.5");

/// A response for each family, in the column of its name.
fn simulate(rows: usize) -> Table {
    let mut random = Random::new(1, 0);
    let x: Vec<f64> = (0..rows).map(|_| random.uniform()).collect();
    let f = || x.iter().map(|x| (9.0 * x).sin() + 0.5 * (23.0 * x).cos());
    let table = Table::new().column("x", &x).column("gaussian", f().map(|f| f + 0.3 * random.normal()));
    table.column("poisson", f().map(|f| random.poisson(5.0 * f.exp())))
}

fn model(family: &str, options: &str) -> Model {
    parse_formula(&format!("{family} ~ gp(x, {options})"), family).unwrap()
}

/// Each solver at each size that it can do in reasonable time.
fn cases(exact: &[usize], hsgp: &[usize]) -> Vec<(BenchmarkId, &'static str, usize)> {
    let sized = [(EXACT, exact), (HSGP, hsgp)]
        .into_iter()
        .flat_map(|(solver, sizes)| sizes.iter().map(move |&rows| (solver, rows)));
    sized.map(|((name, options), rows)| (BenchmarkId::new(name, rows), options, rows)).collect()
}

fn gradient(criterion: &mut Criterion) {
    for family in FAMILIES {
        let mut group = criterion.benchmark_group(format!("gradient/{family}"));
        for (id, options, rows) in cases(&[32, 128, 512], &[32, 128, 512, 8192, 65_536]) {
            let density =
                std::cell::LazyCell::new(|| LogDensity::new(&model(family, options), &simulate(rows)).unwrap());
            group.bench_function(id, |bencher| {
                let (mut workspace, mut gradient) = (density.workspace().unwrap(), density.centre().to_vec());
                bencher.iter(|| workspace.evaluate(black_box(density.centre()), &mut gradient).unwrap());
            });
        }
    }
}

fn whole_fit(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("fit");
    group.sampling_mode(SamplingMode::Flat);
    for (id, options, rows) in cases(&[32, 64, 128], &[32, 64, 128, 8192, 65_536]) {
        let (model, table) = (model("gaussian", options), simulate(rows));
        group.bench_function(id, |bencher| bencher.iter(|| Nuts::new().sample(&model, &table).unwrap()));
    }
}

/// NUTS fits that choose their basis, and fits that are given the basis that the first chose.
fn choice(criterion: &mut Criterion) {
    for (family, rows) in [("gaussian", 200), ("gaussian", 20_000), ("poisson", 200), ("poisson", 3000)] {
        let mut group = criterion.benchmark_group(format!("choice/{family}/{rows}"));
        group.sampling_mode(SamplingMode::Flat);
        let (automatic, table) = (model(family, "solver=hsgp"), simulate(rows));
        let fit = |model: &Model, seed: u64| Nuts::new().seed(seed).sample(model, &table).unwrap();
        // A divergence restarts a fit, so one seed would time luck.
        let fit_many = |model: &Model| (0..8).map(|seed| fit(model, seed)).collect::<Vec<_>>();
        let given = std::cell::LazyCell::new(|| {
            let term = fit(&automatic, 0).terms().remove(0);
            model(family, &format!("m={}, c={}", term.m()[0], term.c()[0]))
        });
        group.bench_function("automatic", |bencher| bencher.iter(|| fit_many(&automatic)));
        group.bench_function("given", |bencher| {
            let given = &*given;
            bencher.iter(|| fit_many(given));
        });
    }
}

/// An exact gradient in four inputs, beside the two factorisations that it cannot do without.
fn exact_overhead(criterion: &mut Criterion) {
    const ROWS: usize = 2000;
    let mut random = Random::new(1, 0);
    let (x, y) =
        (Mat::from_fn(ROWS, 4, |_, _| random.uniform()), (0..ROWS).map(|i| (i as f64).sin()).collect::<Vec<_>>());
    let covariance = Covariance::new(1.0, Factor::new(Matern52, &[0.3, 0.5, 0.8, 1.2]));
    let matrix = covariance.matrix(x.as_ref(), x.as_ref()).unwrap() + 0.09 * Mat::<f64>::identity(ROWS, ROWS);
    let gp = ExactGp::new(covariance, 0.3);
    let mut group = criterion.benchmark_group("exact/2000x4");
    group.sampling_mode(SamplingMode::Flat);
    group.bench_function("gradient", |bencher| {
        bencher.iter(|| gp.condition(x.as_ref(), &y).unwrap().log_evidence_gradient().unwrap())
    });
    group.bench_function("faer", |bencher| bencher.iter(|| matrix.llt(Side::Lower).unwrap().inverse()));
}

/// The stable route beside the ordinary one, on 500 noisy rows: the same kernel at a long and at an ordinary lengthscale.
/// In one input the ordinary route of a Matérn kernel is the state-space filter.
fn stable_route(criterion: &mut Criterion) {
    let mut random = Random::new(1, 0);
    let y: Vec<f64> = (0..500).map(|_| random.normal()).collect();
    for (name, inputs) in ["se", "matern52"].into_iter().flat_map(|name| [1, 2, 3].map(|inputs| (name, inputs))) {
        let x = Mat::from_fn(y.len(), inputs, |_, _| random.uniform());
        let mut group = criterion.benchmark_group(format!("route/{name}/{inputs}"));
        for (route, sd, lengthscale) in [("ordinary", 1.0, 0.3), ("stable", 1e9, 100.0)] {
            let lengthscales = vec![lengthscale; inputs];
            let factor = if name == "se" {
                Factor::new(SquaredExponential, &lengthscales)
            } else {
                Factor::new(Matern52, &lengthscales)
            };
            let gp = ExactGp::new(Covariance::new(sd, factor), 0.1);
            group
                .bench_function(route, |bencher| bencher.iter(|| gp.condition(x.as_ref(), &y).unwrap().log_evidence()));
            group.bench_function(format!("{route}_gradient"), |bencher| {
                bencher.iter(|| gp.condition(x.as_ref(), &y).unwrap().log_evidence_gradient().unwrap())
            });
        }
    }
}

fn brief() -> Criterion {
    let (warm_up, measurement) = (Duration::from_millis(200), Duration::from_secs(1));
    Criterion::default().sample_size(10).warm_up_time(warm_up).measurement_time(measurement)
}

criterion_group! {
    name = benches;
    config = brief();
    targets = gradient, whole_fit, choice, exact_overhead, stable_route
}
criterion_main!(benches);
