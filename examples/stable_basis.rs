//! Interpolating Runge's function by the stable route, and by solving with the kernel matrix as it is.
//!
//! Once that matrix is singular to rounding, the plain solve's errors and criteria are noise.

mod figures;

use eigenfield::exact::{Covariance, ExactGp, Factor};
use eigenfield::faer::linalg::solvers::DenseSolveCore;
use eigenfield::faer::{Col, Mat};
use eigenfield::prelude::*;

const POINTS: usize = 30;

fn runge(x: &Mat<f64>) -> Col<f64> {
    x.col(0).iter().map(|x| (1.0 + 25.0 * x * x).recip()).collect()
}

fn root_mean_square(values: Col<f64>) -> f64 {
    values.norm_l2() / (values.nrows() as f64).sqrt()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let x = Mat::from_fn(POINTS, 1, |i, _| (std::f64::consts::PI * i as f64 / (POINTS - 1) as f64).cos());
    let (y, grid) = (runge(&x), Mat::from_fn(400, 1, |i, _| (i as f64 + 0.5) / 200.0 - 1.0));
    let responses: Vec<f64> = y.iter().copied().collect();

    println!("{POINTS} Chebyshev points. Each pair is stable, then plain.");
    println!("lengthscale{:>20}{:>20}{:>20}{:>20}", "true error", "leave-one-out", "profile deviance", "largest power");
    let mut errors = Vec::new();
    for lengthscale in [0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0, 10.0, 100.0] {
        let covariance = Covariance::new(1.0, Factor::new(SquaredExponential, &[lengthscale]));
        let posterior = ExactGp::new(covariance.clone(), 0.0).condition(x.as_ref(), &responses)?;
        let predicted = posterior.predict_latent(grid.as_ref())?;
        let stable = [
            root_mean_square(predicted.iter().map(|own| own.mean()).collect::<Col<f64>>() - runge(&grid)),
            root_mean_square(posterior.leave_one_out()?.iter().map(|own| own.mean()).collect::<Col<f64>>() - &y),
            2.0 * posterior.log_native_norm()? + posterior.log_determinant() / POINTS as f64,
            predicted.iter().map(|own| own.sd()).fold(0.0, f64::max),
        ];

        let (matrix, cross) =
            (covariance.matrix(x.as_ref(), x.as_ref())?, covariance.matrix(x.as_ref(), grid.as_ref())?);
        let inverse = matrix.partial_piv_lu().inverse();
        let alpha = &inverse * &y;
        let plain = [
            root_mean_square(cross.transpose() * &alpha - runge(&grid)),
            root_mean_square(Col::from_fn(POINTS, |i| alpha[i] / inverse[(i, i)])),
            (y.transpose() * &alpha).abs().ln()
                + matrix
                    .partial_piv_lu()
                    .U()
                    .diagonal()
                    .column_vector()
                    .iter()
                    .map(|pivot| pivot.abs().ln())
                    .sum::<f64>()
                    / POINTS as f64,
            cross.col_iter().map(|k| (1.0 - k.transpose() * &inverse * k).abs().sqrt()).fold(0.0, f64::max),
        ];
        let pairs: Vec<String> =
            stable.iter().zip(plain).map(|(stable, plain)| format!("{stable:11.1e}{plain:9.1e}")).collect();
        println!("{lengthscale:11}{}", pairs.concat());
        errors.push([(lengthscale, stable[0]), (lengthscale, plain[0])]);
    }
    let figure = Figure::new("Interpolating Runge's function", "lengthscale", "true error").log_x().log_y();
    let figure = figure.line("stable", errors.iter().map(|own| own[0])).line("plain", errors.iter().map(|own| own[1]));
    figures::save("error.svg", &figure)
}
