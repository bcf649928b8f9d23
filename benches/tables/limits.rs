//! Each hot loop beside what one core can do: faer's matrix product, and a sweep through memory.

use std::hint::black_box;
use std::sync::Arc;

use eigenfield::exact::internal::{Conditioning, Vecchia};
use eigenfield::exact::{Covariance, ExactGp, Factor};
use eigenfield::faer::Mat;
use eigenfield::hsgp::Interval;
use eigenfield::hsgp::internal::{SineColumns, Sums};
use eigenfield::mcmc::LogDensity;
use eigenfield::model::Random;
use eigenfield::prelude::*;
use gp_base::linalg::{Part, Product, multiply, padded};
use gp_base::simd::{dot, vectorized};

use crate::seconds;

/// Floating-point operations a second.
fn product_rate() -> f64 {
    const SIZE: usize = 1024;
    let (a, mut out) = (Mat::from_fn(SIZE, SIZE, |i, j| (i + j) as f64), Mat::zeros(SIZE, SIZE));
    2.0 * (SIZE as f64).powi(3) / seconds(|| multiply(out.as_mut(), a.as_ref(), a.as_ref()))
}

/// Bytes a second.
fn bandwidth() -> f64 {
    let (a, b) = (vec![1.0; 1 << 25], vec![2.0; 1 << 25]);
    16.0 * a.len() as f64
        / seconds(|| {
            vectorized(
                #[inline(always)]
                || dot(black_box(&a), &b),
            )
        })
}

/// The seconds for a gradient of the density that NUTS samples.
pub fn gradient_seconds(formula: &str, family: &str, data: &Table) -> f64 {
    let density = LogDensity::new(&parse_formula(formula, family).unwrap(), data).unwrap();
    let (mut workspace, mut gradient) = (density.workspace().unwrap(), density.centre().to_vec());
    seconds(|| workspace.evaluate(black_box(density.centre()), &mut gradient).unwrap())
}

pub fn hot_loops() {
    let (rate, bandwidth) = (product_rate(), bandwidth());
    println!("faer multiplies at {:.1} GFLOP/s, and memory is read at {:.1} GB/s", 1e-9 * rate, 1e-9 * bandwidth);
    let row = |name: &str, operations: f64, time: f64| {
        println!("| {name} | {:.1} µs | {:.0}% of the product's rate |", 1e6 * time, 100.0 * operations / time / rate);
    };
    let mut random = Random::new(1, 0);
    let x: Vec<f64> = (0..20_000).map(|_| random.uniform()).collect();

    let (sines, mut sums) = (SineColumns::new(Interval::new(-1.0, 2.0).unwrap(), &x), Sums::default());
    let (mut weights, mut values) = (vec![1.0; 40], x.clone());
    let size = (x.len() * weights.len()) as f64;
    row("Φw by recurrence, 20,000 × 40", 3.0 * size, seconds(|| sines.add_product(&weights, &mut values)));
    row("Φᵀv by recurrence, 20,000 × 40", 3.0 * size, seconds(|| sines.project(&x, &mut sums, &mut weights)));

    let (a, mut out) = (padded(96, 96), padded(96, 96));
    let tiled = seconds(|| {
        let (out, a) = ((&mut out, Part::Full), (&a, Part::Full));
        Product { out, a, b: a, transposes: true, shape: [96; 3], subtracts: false }.run();
    });
    row("A product by tiles, 96 × 96", 2.0 * 96_f64.powi(3), tiled);

    let y = x.iter().map(|x| (200.0 * x).sin() + 0.3 * random.normal());
    let data = Table::new().column("x", &x).column("y", y);
    for m in [100_u32, 300] {
        let time = gradient_seconds(&format!("y ~ gp(x, kernel=matern32, m={m}, c=1.2)"), "gaussian", &data);
        row(&format!("A Gaussian gradient, m = {m}"), 2.0 / 3.0 * f64::from(m).powi(3), time);
    }

    let points = Mat::from_fn(2000, 4, |_, _| random.uniform());
    let gp = ExactGp::new(Covariance::new(1.0, Factor::new(Matern52, &[0.3, 0.5, 0.8, 1.2])), 0.3);
    let time = seconds(|| gp.condition(points.as_ref(), &x[..2000]).unwrap().log_evidence_gradient().unwrap());
    row("A dense gradient, 2,000 rows in 4 inputs", 2000_f64.powi(3), time);

    let (sites, noise) = (Mat::from_fn(100_000, 2, |_, _| random.uniform()), vec![0.01; 100_000]);
    let covariance = Covariance::new(1.0, Factor::new(Matern12, &[0.05, 0.05]));
    let sites = covariance.points(sites.as_ref()).unwrap();
    let conditioning = Conditioning::new(&covariance.scaled_coordinates(&sites), 30);
    let operations = conditioning.sizes().map(|size| 2.0 / 3.0 * (size as f64).powi(3)).sum();
    let mut vecchia = Vecchia::new(Arc::new(conditioning));
    let one_core = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let time = one_core.install(|| seconds(|| vecchia.factor(&covariance, &sites, &noise).unwrap()));
    row("The factors of 100,000 sites with 30 neighbours", operations, time);

    let times = Mat::from_fn(1_000_000, 1, |i, _| 0.01 * (i as f64 + random.uniform()));
    let y: Vec<f64> = times.col(0).iter().map(|t| t.sin() + 0.3 * random.normal()).collect();
    let gp = ExactGp::new(Covariance::new(1.0, Factor::new(Matern32, &[1.0])), 0.3);
    let condition = || gp.condition(times.as_ref(), &y).unwrap();
    let (time, bytes) = (seconds(|| condition().log_evidence()), crate::counting::with_peak(condition).1);
    let share = 100.0 * bytes as f64 / time / bandwidth;
    println!("| The state-space evidence, 1e6 rows | {:.1} ms | {share:.0}% of the bandwidth |", 1e3 * time);
    println!("| With its gradient | {:.1} ms | |", 1e3 * seconds(|| condition().log_evidence_gradient().unwrap()));
}
