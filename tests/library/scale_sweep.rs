//! The search for a lengthscale beside a dense one from many starts, on inputs whose range says nothing of it.

use std::f64::consts::TAU;

use eigenfield::model::Random;
use eigenfield::prelude::*;
use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};
use rayon::prelude::*;

use crate::support::*;

#[derive(Debug, Clone, Copy)]
enum Layout {
    Clustered { inputs: usize },
    Stray { inputs: usize },
    TwoScales,
    ClustersOfClusters,
    Skewed,
}

const LAYOUTS: [Layout; 7] = [
    Layout::Clustered { inputs: 1 },
    Layout::Stray { inputs: 1 },
    Layout::TwoScales,
    Layout::Clustered { inputs: 2 },
    Layout::Stray { inputs: 2 },
    Layout::ClustersOfClusters,
    Layout::Skewed,
];

/// One process in a simulated response.
struct Part {
    lengthscales: Vec<f64>,
    sd: f64,
}

struct Problem {
    /// One input after another.
    inputs: Vec<Vec<f64>>,
    is_matern: bool,
    parts: Vec<Part>,
    y: Col<f64>,
}

fn log_uniform(random: &mut Random, lowest: f64, highest: f64) -> f64 {
    lowest * (highest / lowest).powf(random.uniform())
}

/// So many `rows` in so many `clusters`, which are this wide and lie between 0 and 1.
fn clustered(random: &mut Random, rows: usize, clusters: usize, width: f64) -> Vec<f64> {
    let centres: Vec<f64> = (0..clusters).map(|_| random.uniform()).collect();
    (0..rows).map(|row| centres[row % clusters] + width * random.uniform()).collect()
}

impl Layout {
    fn draw(self, rows: usize, random: &mut Random) -> (Vec<Vec<f64>>, Vec<Part>) {
        let even = |random: &mut Random| (0..rows).map(|_| random.uniform()).collect::<Vec<_>>();
        let (gap, part) = (1.0 / rows as f64, |lengthscales, sd| Part { lengthscales, sd });
        match self {
            Self::Clustered { inputs } => {
                let clusters = ((rows as f64 / log_uniform(random, 3.0, 30.0)) as usize).max(2);
                let (width, share) = (log_uniform(random, 1e-6, 1e-2), log_uniform(random, 0.15, 0.8));
                let widths = &[width, width * log_uniform(random, 1.0, 30.0)][..inputs];
                let mut parts = vec![part(widths.iter().map(|width| share * width).collect(), 1.0)];
                if random.uniform() < 0.3 {
                    parts.push(part(vec![log_uniform(random, 0.05, 0.3); inputs], log_uniform(random, 0.3, 2.0)));
                }
                (widths.iter().map(|&width| clustered(random, rows, clusters, width)).collect(), parts)
            }
            Self::Stray { inputs } => {
                let mut columns: Vec<Vec<f64>> = (0..inputs).map(|_| even(random)).collect();
                columns[0][0] = log_uniform(random, 20.0, 1e6) * random.normal().signum();
                let shortest = if inputs == 1 { 3.0 * gap } else { 0.12 };
                (columns, vec![part(vec![log_uniform(random, shortest, 0.4); inputs], 1.0)])
            }
            Self::TwoScales => {
                let long = part(vec![log_uniform(random, 0.1, 0.5)], log_uniform(random, 0.5, 3.0));
                (vec![even(random)], vec![long, part(vec![log_uniform(random, gap, 5.0 * gap)], 1.0)])
            }
            Self::ClustersOfClusters => {
                let (coarse, fine) = (clustered(random, rows, 4, 0.0), clustered(random, rows, 5, 1e-3));
                let at = |scale| part(vec![scale * log_uniform(random, 0.1, 0.5)], log_uniform(random, 0.2, 1.5));
                (vec![coarse.iter().zip(fine).map(|(a, b)| a + 1e-3 * b).collect()], [1.0, 1e-3, 1e-6].map(at).into())
            }
            Self::Skewed => {
                let column = (0..rows).map(|_| (3.0 * random.normal()).exp()).collect();
                (vec![column], vec![part(vec![log_uniform(random, 0.02, 3.0)], 1.0)])
            }
        }
    }
}

impl Problem {
    fn new(layout: Layout, rows: usize, random: &mut Random) -> Self {
        let (inputs, parts) = layout.draw(rows, random);
        let mut problem = Self { inputs, parts, is_matern: random.uniform() < 1.0 / 3.0, y: Col::zeros(rows) };
        let noise = Mat::<f64>::identity(rows, rows) * log_uniform(random, 0.05, 0.8).powi(2);
        let add = |sum, part: &Part| sum + problem.correlation(&part.lengthscales) * part.sd.powi(2);
        let covariance: Mat<f64> = problem.parts.iter().fold(noise, add);
        problem.y = covariance.llt(Side::Lower).unwrap().L() * Col::from_fn(rows, |_| random.normal());
        problem
    }

    fn correlation(&self, lengthscales: &[f64]) -> Mat<f64> {
        Mat::from_fn(self.y.nrows(), self.y.nrows(), |i, j| {
            let squares: f64 = self.inputs.iter().zip(lengthscales).map(|(x, own)| ((x[i] - x[j]) / own).powi(2)).sum();
            // Denormal numbers would make the factorisation very slow.
            let (half, r) = ((0.5 * squares).min(100.0), (5.0 * squares).sqrt().min(100.0));
            if self.is_matern { (1.0 + r + r * r / 3.0) * (-r).exp() } else { (-half).exp() }
        })
    }

    /// The log evidence at the best mean and scale, given the `logs` of the lengthscales and of sigma over the sd.
    fn log_evidence(&self, logs: &[f64]) -> f64 {
        let (rows, values) = (self.y.nrows(), logs.iter().map(|log| log.exp()).collect::<Vec<_>>());
        let noise = Mat::<f64>::identity(rows, rows) * values[self.inputs.len()].max(1e-3).powi(2);
        let Ok(factor) = (self.correlation(&values) + noise).llt(Side::Lower) else { return f64::NEG_INFINITY };
        let weights = factor.solve(Col::<f64>::ones(rows));
        let residuals = &self.y - Col::<f64>::full(rows, weights.transpose() * &self.y / weights.sum());
        let variance = residuals.transpose() * factor.solve(&residuals) / rows as f64;
        let half_log_determinant: f64 = (0..rows).map(|i| factor.L()[(i, i)].ln()).sum();
        -0.5 * rows as f64 * ((TAU * variance).ln() + 1.0) - half_log_determinant
    }

    /// A compass search, which needs no gradient.
    fn climb(&self, mut logs: Vec<f64>) -> f64 {
        let (mut best, mut step) = (self.log_evidence(&logs), 0.5);
        while step > 0.02 {
            let before = best;
            for (k, sign) in (0..logs.len()).flat_map(|k| [(k, -1.0), (k, 1.0)]) {
                let mut moved = logs.clone();
                moved[k] += sign * step;
                let value = self.log_evidence(&moved);
                if value > best {
                    (best, logs) = (value, moved);
                }
            }
            step *= if best > before + 0.01 { 1.0 } else { 0.5 };
        }
        best
    }

    /// Climbs from the true lengthscales, and from the best five of 34 starts that reach down to 1e-8 of the range.
    fn best_log_evidence(&self) -> f64 {
        let range =
            |x: &Vec<f64>| x.iter().fold(f64::MIN, |a, &b| a.max(b)) - x.iter().fold(f64::MAX, |a, &b| a.min(b));
        let start = |lengthscales: Vec<f64>, noise: f64| lengthscales.into_iter().chain([noise]).map(f64::ln).collect();
        let rung = |k: i32| self.inputs.iter().map(|x| range(x) * 10_f64.powf(-0.5 * f64::from(k))).collect();
        let grid = (0..17).flat_map(|k| [0.15, 0.7].map(|noise| start(rung(k), noise)));
        let mut grid: Vec<(f64, Vec<f64>)> = grid.map(|logs: Vec<f64>| (self.log_evidence(&logs), logs)).collect();
        grid.sort_by(|a, b| b.0.total_cmp(&a.0));
        let truths = self.parts.iter().map(|part| start(part.lengthscales.clone(), 0.3));
        grid.into_iter().take(5).map(|own| own.1).chain(truths).map(|logs| self.climb(logs)).fold(f64::MIN, f64::max)
    }

    fn fit(&self) -> PointFit {
        let names = &["a", "b"][..self.inputs.len()];
        let responses = Table::new().column("y", self.y.iter().copied());
        let table = names.iter().zip(&self.inputs).fold(responses, |table, (name, x)| table.column(name, x));
        let formula =
            format!("y ~ gp({}, kernel={})", names.join(", "), if self.is_matern { "matern52" } else { "se" });
        EmpiricalBayes::new().method(Method::Ml).threads(1).optimize(&gaussian(&formula, &[]), &table).unwrap()
    }
}

/// Fits so many problems of these `sizes`, and fails if any ends over one log unit below the dense search unwarned.
fn sweep(problems: usize, sizes: &[usize]) {
    let miss = |number: usize| {
        let (layout, rows) = (LAYOUTS[number % LAYOUTS.len()], sizes[number / LAYOUTS.len() % sizes.len()]);
        let problem = Problem::new(layout, rows, &mut Random::new(23, number as u64));
        let fit = problem.fit();
        let shortfall = problem.best_log_evidence() - fit.log_evidence();
        // A stray row is named whether or not the search went wrong, so that warning excuses nothing.
        let is_warned = codes(fit.warnings()).iter().any(|&code| code != "stray_row");
        (shortfall > 1.0).then(|| {
            println!("{number}: {layout:?}, {rows} rows, {shortfall:.1} short, {:?}", codes(fit.warnings()));
            is_warned
        })
    };
    let misses: Vec<bool> = (0..problems).into_par_iter().filter_map(miss).collect();
    let silent = misses.iter().filter(|&&is_warned| !is_warned).count();
    println!("{problems} problems, {} misses, {silent} of them silent", misses.len());
    assert_eq!(silent, 0);
}

#[test]
fn the_search_matches_a_dense_one_on_awkward_inputs() {
    sweep(28, &[40, 100]);
}

#[test]
#[ignore = "takes several minutes"]
fn the_search_misses_no_scale() {
    sweep(420, &[40, 70, 150, 250, 320, 450]);
}
