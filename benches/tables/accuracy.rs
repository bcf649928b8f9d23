//! The dense, the state-space and the basis solver on one Matérn 3/2 model, in time and in error.

use eigenfield::model::{Predicted, Random};
use eigenfield::prelude::*;

use crate::seconds;

const ROWS: [usize; 7] = [100, 300, 1000, 3000, 10_000, 100_000, 1_000_000];
const MOST_DENSE_ROWS: usize = 3000;
/// A product with a column of ones is the same kernel, but has no state-space form.
const SOLVERS: [(&str, &str); 5] = [
    ("state space", "gp(x, kernel=matern32, solver=exact)"),
    ("dense", "one * gp(x, kernel=matern32, solver=exact)"),
    ("m = 32", "gp(x, kernel=matern32, m=32, c=2)"),
    ("m = 128", "gp(x, kernel=matern32, m=128, c=2)"),
    ("m = 512", "gp(x, kernel=matern32, m=512, c=2)"),
];

fn inputs(x: &[f64]) -> Table {
    Table::new().column("x", x).column("one", vec![1.0; x.len()])
}

/// The largest difference in a mean or an sd, in the reference's sds.
fn distance(found: &[Predicted], reference: &[Predicted]) -> f64 {
    let gap = |(a, b): (&Predicted, &Predicted)| (a.mean() - b.mean()).abs().max((a.sd() - b.sd()).abs()) / b.sd();
    found.iter().zip(reference).map(gap).fold(0.0, f64::max)
}

/// Conditions at fixed hyperparameters, and predicts 200 points.
fn predict(term: &str, data: &Table) -> Vec<Predicted> {
    let model = parse_formula(&format!("y ~ 0 + {term}"), "gaussian").unwrap();
    let model = model.fix("gp1.sd", 1.0).fix("gp1.lengthscale", 0.2).fix("sigma", 0.3);
    let grid: Vec<f64> = (0..200).map(|i| f64::from(i) / 199.0).collect();
    let fit = EmpiricalBayes::new().threads(1).optimize(&model, data).unwrap();
    fit.predict(&inputs(&grid), Predict::latent()).unwrap().values().to_vec()
}

pub fn solvers() {
    let (mut times, mut errors) = (SOLVERS.map(|_| Vec::new()), SOLVERS.map(|_| Vec::new()));
    println!("| Rows | {} |", SOLVERS.map(|(name, _)| name).join(" | "));
    for rows in ROWS {
        let mut random = Random::new(1, 0);
        let x: Vec<f64> = (0..rows).map(|_| random.uniform()).collect();
        let y = x.iter().map(|x| (9.0 * x).sin() + 0.5 * (23.0 * x).cos() + 0.3 * random.normal());
        let data = inputs(&x).column("y", y);
        let reference = predict(SOLVERS[0].1, &data);
        print!("| {rows} |");
        for (k, (name, term)) in SOLVERS.into_iter().enumerate() {
            if name != "dense" || rows <= MOST_DENSE_ROWS {
                let (time, error) = (seconds(|| predict(term, &data)), distance(&predict(term, &data), &reference));
                times[k].push((rows as f64, time));
                errors[k].push((rows as f64, error));
                print!(" {:.2} ms, {error:.0e}", 1e3 * time);
            }
            print!(" |");
        }
        println!();
    }
    let plots = [
        ("time", "Conditioning and predicting", "seconds", times, 0),
        ("error", "Error of a basis", "posterior sds from the exact GP", errors, 2),
    ];
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/target/figures");
    std::fs::create_dir_all(folder).unwrap();
    for (file, title, label, lines, first) in plots {
        let empty = Figure::new(title, "rows", label).log_x().log_y();
        let named = SOLVERS.iter().zip(lines).skip(first);
        let figure = named.fold(empty, |figure, ((name, _), line)| figure.line(name, line));
        figure.save(format!("{folder}/solver-{file}.svg")).unwrap();
    }
}
