//! Nearest neighbours on a rough surface, at ten times the size.

use eigenfield::model::Random;
use eigenfield::prelude::*;

use crate::counting::with_peak;
use crate::timed;

/// Noisy heights at scattered sites on the unit square.
fn surface(rows: usize) -> Table {
    let mut random = Random::new(1, 0);
    // Frequencies from a Cauchy distribution make a Matérn 1/2 process, here with a lengthscale of 0.05.
    let mut wave = |_| {
        let scale = 20.0 / random.normal().abs();
        [scale * random.normal(), scale * random.normal(), std::f64::consts::TAU * random.uniform()]
    };
    let waves: Vec<[f64; 3]> = (0..2000).map(&mut wave).collect();
    let (x, z): (Vec<f64>, Vec<f64>) = (0..rows).map(|_| (random.uniform(), random.uniform())).unzip();
    let height = |(x, z): (&f64, &f64)| waves.iter().map(|[a, b, phase]| (a * x + b * z + phase).cos()).sum::<f64>();
    let y: Vec<f64> = x.iter().zip(&z).map(|site| height(site) / 1000_f64.sqrt() + 0.1 * random.normal()).collect();
    Table::new().column("x", x).column("z", z).column("y", y)
}

pub fn growth() {
    let model = parse_formula("y ~ gp(x, z, kernel=matern12)", "gaussian").unwrap();
    for rows in [10_000, 100_000, 1_000_000] {
        let table = surface(rows);
        let ((fit, time), bytes) = with_peak(|| timed(|| EmpiricalBayes::new().optimize(&model, &table).unwrap()));
        let sigma = fit.parameter("sigma").unwrap().estimate();
        let codes: Vec<_> = fit.warnings().iter().map(|warning| warning.code()).collect();
        println!("| {rows} | {time:.1} s | {:.0} MB | {sigma:.3} | {codes:?} |", 1e-6 * bytes as f64);
    }
}
