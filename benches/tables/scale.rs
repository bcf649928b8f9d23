//! Time and memory on large data.

use std::fs::File;
use std::io::{BufWriter, Write};

use eigenfield::faer::Mat;
use eigenfield::hsgp::{Basis, Interval};
use eigenfield::io::TableReader;
use eigenfield::mcmc::Sampler;
use eigenfield::model::{Chunks, Random};
use eigenfield::prelude::*;
use gp_base::linalg::multiply;

use crate::counting::with_peak;
use crate::limits::gradient_seconds;
use crate::{seconds, timed};

const CHUNK_ROWS: usize = 20_000;
const STREAMED: &str = "y ~ gp(x, m=64, c=1.5)";
const BINARY: &str = "binary ~ gp(x, m=40, c=1.5)";

fn truth(x: f64) -> f64 {
    (9.0 * x).sin() + 0.5 * (23.0 * x).cos()
}

fn simulate(rows: usize, stream: usize) -> Table {
    let mut random = Random::new(1, stream as u64);
    let x: Vec<f64> = (0..rows).map(|_| random.uniform()).collect();
    Table::new().column("y", x.iter().map(|&x| truth(x) + 0.3 * random.normal())).column("x", x)
}

fn with_binary(rows: usize) -> Table {
    let (table, mut random) = (simulate(rows, 0), Random::new(2, 0));
    let x = table.numbers("x").unwrap();
    table.column("binary", x.iter().map(|&x| f64::from(random.uniform() * (1.0 + (-truth(x)).exp()) < 1.0)))
}

fn gaussian(formula: &str) -> Model {
    parse_formula(formula, "gaussian").unwrap()
}

/// Prints the time and the peak memory of `work`.
fn measure<T>(name: &str, work: impl FnOnce() -> T) -> T {
    let ((result, time), bytes) = with_peak(|| timed(work));
    println!("| {name} | {time:.2} s | {:.0} MB |", 1e-6 * bytes as f64);
    result
}

pub fn chunks() {
    for rows in [10_000_000, 100_000_000] {
        let chunks = Chunks::new(rows / CHUNK_ROWS, |index| Ok(simulate(CHUNK_ROWS, index)));
        let name = format!("NUTS on {rows:.0e} generated rows, m = 64");
        let fit = measure(&name, || Nuts::new().sample(&gaussian(STREAMED), &chunks).unwrap());
        println!("sigma is {:.5}, and the warnings are {:?}", fit.parameter("sigma").unwrap().mean(), fit.warnings());
    }
}

pub fn file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rows.csv");
    let (mut out, mut random) = (BufWriter::new(File::create(&path).unwrap()), Random::new(1, 0));
    writeln!(out, "x,y").unwrap();
    for _ in 0..10_000_000 {
        let x = random.uniform();
        writeln!(out, "{x:.8},{:.6}", truth(x) + 0.3 * random.normal()).unwrap();
    }
    out.flush().unwrap();
    let parsing = seconds(|| {
        let (mut reader, mut record) = (csv::Reader::from_path(&path).unwrap(), csv::StringRecord::new());
        let mut sum = 0.0;
        while reader.read_record(&mut record).unwrap() {
            sum += record.iter().map(|cell| cell.parse::<f64>().unwrap()).sum::<f64>();
        }
        sum
    });
    for formula in [STREAMED, "y ~ gp(x)"] {
        let model = gaussian(formula);
        let chunks = || TableReader::new().chunks(&path, &model, |table| table).unwrap();
        let fitting = seconds(|| Nuts::new().sample(&model, &chunks()).unwrap());
        let ratio = fitting / parsing;
        println!("| NUTS on a file of 1e7 rows, {formula} | {fitting:.2} s | {ratio:.1} times csv's {parsing:.2} s |");
    }
}

pub fn bernoulli() {
    let data = with_binary(1_000_000);
    let x = data.numbers("x").unwrap();
    let basis = Basis::sines(&[Interval::around(&x, 1.5).unwrap()], &[40]).unwrap();
    let stored = basis.evaluate(Mat::from_fn(x.len(), 1, |i, _| x[i]).as_ref()).unwrap();
    let (weights, mut eta, mut slopes) = (Mat::ones(40, 1), Mat::zeros(x.len(), 1), Mat::zeros(40, 1));
    let products = seconds(|| {
        multiply(eta.as_mut(), stored.as_ref(), weights.as_ref());
        multiply(slopes.as_mut(), stored.transpose(), eta.as_ref());
    });
    let gradient = gradient_seconds(BINARY, "bernoulli", &data);
    println!(
        "| A Bernoulli gradient, 1e6 rows, m = 40 | {:.1} ms | {:.1} times as fast as two stored products |",
        1e3 * gradient,
        products / gradient
    );
    let (model, nuts) =
        (parse_formula(BINARY, "bernoulli").unwrap(), Nuts::new().sampler(Sampler::Joint).chains(2).draws(300));
    let fit = measure("NUTS on it, 2 chains of 300 draws", || nuts.sample(&model, &data).unwrap());
    println!("{}{:?}", fit.summary(), fit.warnings());
}

/// Each usual task, and the same at ten times the size.
pub fn growth() {
    for (name, formula, rows) in [
        ("dense", "y ~ gp(x, solver=exact)", 200),
        ("state space", "y ~ gp(x, kernel=matern32, solver=exact)", 20_000),
        ("automatic basis", "y ~ gp(x)", 100_000),
    ] {
        for data in [simulate(rows, 0), simulate(10 * rows, 0)] {
            let name = format!("`ml`, {name}, {} rows", data.row_count());
            measure(&name, || EmpiricalBayes::new().optimize(&gaussian(formula), &data).unwrap());
        }
    }
    for data in [with_binary(2000), with_binary(20_000)] {
        let model = parse_formula(BINARY, "bernoulli").unwrap();
        measure(&format!("NUTS, Bernoulli, {} rows", data.row_count()), || {
            Nuts::new().sampler(Sampler::Joint).sample(&model, &data).unwrap()
        });
    }
    for (draws, rows) in [(100, 100_000), (1000, 100_000), (1000, 1_000_000)] {
        let fit = Nuts::new().draws(draws).sample(&gaussian(STREAMED), &simulate(1000, 0)).unwrap();
        let (name, new) = (format!("Predicting {rows} rows from {} draws", 4 * draws), simulate(rows, 1));
        measure(&name, || fit.predict(&new, Predict::mean()).unwrap());
    }
}
