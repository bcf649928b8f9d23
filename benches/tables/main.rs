//! The tables of docs/performance.md that are more than a time: `cargo bench --bench tables -- [NAME]…`.

mod accuracy;
#[path = "../../tests/counting/mod.rs"]
mod counting;
mod limits;
mod maps;
mod scale;
mod sparse;

use std::hint::black_box;
use std::time::Instant;

const TABLES: [(&str, fn()); 10] = [
    ("accuracy", accuracy::solvers),
    ("limits", limits::hot_loops),
    ("chunks", scale::chunks),
    ("file", scale::file),
    ("bernoulli", scale::bernoulli),
    ("growth", scale::growth),
    ("lme4", sparse::against_lme4),
    ("levels", sparse::growth),
    ("threads", sparse::threads),
    ("maps", maps::growth),
];

/// The result of `work`, and its seconds.
fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (black_box(work()), start.elapsed().as_secs_f64())
}

/// The median seconds of at least three runs, which go on for a third of a second.
fn seconds<T>(mut work: impl FnMut() -> T) -> f64 {
    let (start, mut runs) = (Instant::now(), Vec::new());
    while runs.len() < 3 || start.elapsed().as_secs_f64() < 0.3 {
        runs.push(timed(&mut work).1);
    }
    runs.sort_by(f64::total_cmp);
    runs[runs.len() / 2]
}

fn main() {
    let asked: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, print) in TABLES {
        if asked.is_empty() || asked.iter().any(|own| own == name) {
            println!("\n## {name}");
            print();
        }
    }
}
