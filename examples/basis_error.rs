//! How far a basis is from the exact GP, over m and c, beside a spline basis of the same size.
//!
//! The data are simulated as in the first study of the HSGP paper: a Matérn 3/2 process of
//! lengthscale 0.15 on (-1, 1), with noise of sd 0.2. Both ends and a gap are held out.

mod figures;

use eigenfield::faer::linalg::solvers::Solve;
use eigenfield::faer::{Col, ColRef, Mat, Side};
use eigenfield::hsgp::{covariance_error, published_rule};
use eigenfield::kernels::{Covariance, Factor};
use eigenfield::model::Random;
use eigenfield::prelude::*;

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

const ROWS: usize = 250;
const LENGTHSCALE: f64 = 0.15;
const EDGE: f64 = 0.9;

fn main() -> Outcome<()> {
    let mut random = Random::new(1, 0);
    let all = Mat::from_fn(ROWS, 1, |i, _| 2.0 * i as f64 / (ROWS - 1) as f64 - 1.0);
    let k = Covariance::new(1.0, Factor::new(Matern32, &[LENGTHSCALE])).matrix(all.as_ref(), all.as_ref())?;
    let f = k.llt(Side::Lower)?.L() * Col::from_fn(ROWS, |_| random.normal());
    let rows = all.col(0).iter().zip(f.iter()).map(|(&x, f)| (x, f + 0.2 * random.normal()));
    let (x, y): (Vec<f64>, Vec<f64>) = rows.filter(|(x, _)| x.abs() < EDGE && (x - 0.3).abs() > 0.05).unzip();
    let (data, grid) = (Table::new().column("x", &x).column("y", &y), Table::new().column("x", all.col_as_slice(0)));

    let curve = |term: Gp| -> Outcome<(PointFit, Vec<f64>)> {
        let fit = EmpiricalBayes::new().optimize(&Model::gaussian("y").term(term.kernel(Matern32)), &data)?;
        let means = fit.predict(&grid, Predict::latent())?.values().iter().map(|value| value.mean()).collect();
        Ok((fit, means))
    };
    let exact = curve(Gp::on(["x"]).solver(Solver::Exact))?.1;
    let errors = |means: &[f64]| {
        let rms = |is_inside: bool| {
            let rows: Vec<usize> = (0..ROWS).filter(|&i| (all[(i, 0)].abs() < EDGE) == is_inside).collect();
            (rows.iter().map(|&i| (means[i] - exact[i]).powi(2)).sum::<f64>() / rows.len() as f64).sqrt()
        };
        format!("{:7.4} {:7.4}", rms(true), rms(false))
    };

    println!("Root mean square distance from the exact GP's mean: interpolating, then extrapolating.\n");
    println!("  m   {:>15}   {:>15}   {:>15}   {:>15}", "c = 1.2", "c = 1.5", "c = 2.5", "spline");
    for m in [10, 20, 40, 80, 160] {
        print!("{m:3}");
        for c in [1.2, 1.5, 2.5] {
            print!("   {}", errors(&curve(Gp::on(["x"]).m([m]).c([c]))?.1));
        }
        println!("   {}", errors(&penalised_spline(&x, &y, m, all.col_as_slice(0))?));
    }

    let (m, c) = published_rule(Matern32, LENGTHSCALE, EDGE)?;
    let prior_error = covariance_error(Matern32, LENGTHSCALE, EDGE, m, c)?;
    println!(
        "\npublished rule: m={m}, c={c:.2}, prior covariance off by {:.1}%:  {}",
        100.0 * prior_error,
        errors(&curve(Gp::on(["x"]).m([m]).c([c]))?.1)
    );
    let (fit, means) = curve(Gp::on(["x"]).solver(Solver::Hsgp).range([(-1.0, 1.0)]))?;
    println!("automatic: m={}, c={:.2}:  {}", fit.terms()[0].m()[0], fit.terms()[0].c()[0], errors(&means));

    let along = |values: &[f64]| all.col(0).iter().copied().zip(values.to_vec());
    let figure = Figure::new("A basis that is too small, and the automatic one", "x", "y")
        .points("data", x.iter().copied().zip(y.iter().copied()))
        .line("m=10, c=1.2", along(&curve(Gp::on(["x"]).m([10]).c([1.2]))?.1))
        .line("automatic", along(&means))
        .line("exact", along(&exact));
    figures::save("curves.svg", &figure)
}

/// `size` cubic B-splines on (-1, 1), with second differences penalised as the restricted likelihood says.
fn penalised_spline(x: &[f64], y: &[f64], size: usize, targets: &[f64]) -> Outcome<Vec<f64>> {
    let spline = |t: f64| ((2.0 - t.abs()).max(0.0).powi(3) - 4.0 * (1.0 - t.abs()).max(0.0).powi(3)) / 6.0;
    let basis =
        |x: &[f64]| Mat::from_fn(x.len(), size, |i, j| spline(0.5 * (x[i] + 1.0) * (size - 3) as f64 + 1.0 - j as f64));
    let differences = Mat::from_fn(size - 2, size, |i, j| {
        j.checked_sub(i).and_then(|k| [1.0, -2.0, 1.0].get(k).copied()).unwrap_or(0.0)
    });
    let (b, y) = (basis(x), ColRef::from_slice(y));
    let mut best = (f64::INFINITY, Col::zeros(size));
    for penalty in (-20..40).map(|k| 1.4_f64.powi(k)) {
        let factor = (b.transpose() * &b + penalty * differences.transpose() * &differences).llt(Side::Lower)?;
        let weights = factor.solve(b.transpose() * y);
        let log_determinant: f64 = factor.L().diagonal().column_vector().iter().map(|pivot| 2.0 * pivot.ln()).sum();
        let misfit: f64 = y.transpose() * (y - &b * &weights);
        let deviance = (x.len() - 2) as f64 * misfit.ln() + log_determinant - (size - 2) as f64 * penalty.ln();
        if deviance < best.0 {
            best = (deviance, weights);
        }
    }
    Ok((basis(targets) * best.1).iter().copied().collect())
}
