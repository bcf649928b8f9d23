//! The automatic basis and the automatic solver against the exact GP, over simulated problems.
//!
//! The whole sweeps: `cargo test --release --test library whole_sweep -- --ignored --nocapture`.

use eigenfield::faer::{Col, Mat, Side};
use eigenfield::hyper::Estimate;
use eigenfield::kernels::internal::built_in_kernels;
use eigenfield::kernels::{Covariance, Factor};
use eigenfield::model::Random;
use eigenfield::prelude::*;

use crate::support::*;

const KERNELS: [&str; 4] = ["se", "matern52", "matern32", "matern12"];
const FAMILIES: [(&str, &str); 3] = [("gaussian", "y"), ("binomial", "y | trials(n)"), ("poisson", "y")];

/// In units of the inputs' range.
const LENGTHSCALES: [f64; 5] = [0.03, 0.1, 0.3, 1.0, 3.0];

#[derive(Debug, Clone, Copy)]
struct Problem {
    seed: u64,
    solver: &'static str,
    kernel: &'static str,
    inputs: usize,
    lengthscale: f64,
    family: (&'static str, &'static str),
    is_noisy: bool,
    rows: usize,
    method: Method,
}

/// Every kernel, dimension, lengthscale and family. The noise, the size and the method take turns.
fn problems() -> impl Iterator<Item = Problem> {
    (0..120).map(|index: usize| Problem {
        seed: index as u64,
        solver: "hsgp",
        kernel: KERNELS[index / 30],
        inputs: 1 + index / 15 % 2,
        lengthscale: LENGTHSCALES[index / 3 % 5],
        family: FAMILIES[index % 3],
        is_noisy: (index + index / 30) % 2 == 1,
        // Above 300 rows the search has no exact fit to start from.
        rows: if index % 7 < 3 { 340 } else { 120 },
        method: if index % 11 < 5 { Method::Ml } else { Method::Map },
    })
}

impl Problem {
    fn simulate(&self) -> Table {
        let mut random = Random::new(self.seed, 0);
        let x = Mat::from_fn(self.rows, 2, |_, _| random.uniform());
        let kernel = built_in_kernels().into_iter().find(|kernel| kernel.name() == self.kernel).unwrap();
        let k = Covariance::new(1.0, Factor::shared(kernel, &vec![self.lengthscale; self.inputs]))
            .matrix(x.as_ref(), x.as_ref())
            .unwrap();
        let f = (k + 1e-10 * Mat::<f64>::identity(self.rows, self.rows)).llt(Side::Lower).unwrap().L()
            * Col::from_fn(self.rows, |_| random.normal());
        let (sigma, size) = if self.is_noisy { (0.5, 3.0) } else { (0.05, 100.0) };
        let draw = |&f: &f64| match self.family.0 {
            "gaussian" => f + sigma * random.normal(),
            "binomial" => random.binomial(size, 1.0 / (1.0 + (-f).exp())),
            _ => random.poisson(size * f.exp()),
        };
        at("x", x.col_as_slice(0))
            .column("z", x.col_as_slice(1))
            .column("n", vec![size; self.rows])
            .column("y", f.iter().map(draw))
    }

    /// The largest error in exact sds over a grid that reaches the data's edges, and whether a
    /// warning about the approximation, or about an estimate that does not exist, owns up to one.
    fn run(&self) -> (f64, bool) {
        let table = self.simulate();
        let fit = |solver: &str, fixed: &[Estimate]| {
            let inputs = ["x", "x, z"][self.inputs - 1];
            let formula = format!("{} ~ gp({inputs}, kernel={}, solver={solver})", self.family.1, self.kernel);
            let fixed = fixed.iter().filter(|own| own.name() != "intercept");
            let model =
                fixed.fold(model(self.family.0, &formula, &[]), |model, own| model.fix(own.name(), own.estimate()));
            EmpiricalBayes::new().method(self.method).optimize(&model, &table).unwrap()
        };
        let (mut exact, chosen) = (fit("exact", &[]), fit(self.solver, &[]));
        // Where the exact GP has no estimate, two searches stop at arbitrary places, so it is taken at the other's.
        if [&exact, &chosen].iter().all(|fit| codes(fit.warnings()).contains(&"undetermined")) {
            exact = fit("exact", chosen.parameters());
        }
        let along = |name, share: fn(usize) -> f64| {
            let values = table.numbers(name).unwrap();
            let (lowest, highest) = values.iter().fold((1.0, 0.0), |(a, b), &x| (x.min(a), x.max(b)));
            (0..41 * 11).map(move |i| (lowest + (highest - lowest) * share(i)).min(highest))
        };
        let grid = Table::new()
            .column("x", along("x", |i| (i % 41) as f64 / 40.0))
            .column("z", along("z", |i| (i / 41) as f64 / 10.0));
        let error = distance(&latent(&chosen, &grid), &latent(&exact, &grid));
        let warnings = codes(chosen.warnings());
        if error > 0.1 && !warnings.contains(&"basis_capped") {
            println!("{}{}", exact.summary(), chosen.summary());
        }
        println!("{self:?}: error {error:.3}, {warnings:?}, {}", chosen.terms()[0]);
        (
            error,
            warnings.iter().any(|&code| match code {
                "undetermined" | "not_converged" => error > 0.1,
                _ => ["basis_capped", "box_too_narrow", "few_neighbours"].contains(&code),
            }),
        )
    }

    /// A basis cannot serve a rough kernel, but some solver should.
    fn should_be_served(&self) -> bool {
        self.solver == "auto" || matches!((self.kernel, self.inputs), ("se" | "matern52", _) | ("matern32", 1))
    }
}

fn sweep(problems: impl Iterator<Item = Problem>) {
    let outcomes: Vec<_> = problems.map(|problem| (problem, problem.run())).collect();
    let silent: Vec<_> = outcomes.iter().filter(|&&(_, (error, is_warned))| error > 0.1 && !is_warned).collect();
    let served: Vec<_> = outcomes.iter().filter(|(problem, _)| problem.should_be_served()).collect();
    let warned = served.iter().filter(|(_, (_, is_warned))| *is_warned).count();
    println!(
        "{} problems, {} silent misses; {warned} of the {} that should be served warned",
        outcomes.len(),
        silent.len(),
        served.len()
    );
    assert!(silent.is_empty(), "{silent:#?}");
    assert!(10 * warned <= served.len());
}

#[test]
fn quick_sweep() {
    sweep(problems().filter(|problem| {
        problem.inputs == 1 && problem.rows < 300 && problem.should_be_served() && problem.lengthscale > 0.05
    }));
}

#[test]
#[ignore = "takes many minutes"]
fn whole_sweep_of_bases() {
    sweep(problems());
}

#[test]
#[ignore = "takes many minutes"]
fn whole_sweep_of_solvers() {
    // The larger tables in two inputs grow until nearest neighbours can be chosen.
    let rows = |problem: Problem| match (problem.rows, problem.inputs, problem.family.0) {
        (340, 2, "gaussian") => 2100,
        (340, 2, _) => 700,
        _ => problem.rows,
    };
    sweep(problems().map(|problem| Problem { solver: "auto", rows: rows(problem), ..problem }));
}
