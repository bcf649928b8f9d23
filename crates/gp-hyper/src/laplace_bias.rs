//! How far the error of the Laplace approximation moves a point estimate.
//!
//! An error that is the same at all hyperparameters moves nothing. One with the gradient g moves the optimum by about
//! Vg, where V is the estimate's covariance.

use faer::{Col, Mat};
use gp_base::Warning;
use gp_base::text::significant;
use gp_latent::LaplaceSolver;

use crate::problem::Problem;

/// An error under this many log units cannot change by one unit within a standard error.
const SMALL_ERROR: f64 = 0.5;

/// The step of the differences, in standard errors. It is short, as an undetermined parameter's is very wide.
const STEP: f64 = 0.01;

/// On a large table any bias exceeds the standard error. One that also changes a parameter by a twentieth is worth a
/// warning.
const SMALL_BIAS: f64 = 0.05;

/// Warns if the estimate at `position`, of covariance RRᵀ for the `root` R, is off by more than its standard error.
pub(crate) fn warning(problem: &Problem, position: &[f64], root: &Mat<f64>) -> Option<Warning> {
    let mut solver = (!problem.design.is_collapsed).then(|| LaplaceSolver::new(&problem.engine, problem.response()))?;
    let mut error_at = |position: &[f64]| solver.approximation_error(&problem.coordinates.values(position));
    let error = error_at(position).filter(|error| error.abs() > SMALL_ERROR)?;
    let derivatives = root.col_iter().map(|direction| {
        let moved: Vec<f64> = position.iter().zip(direction.iter()).map(|(x, along)| x + STEP * along).collect();
        error_at(&moved).map_or(0.0, |there| (there - error) / STEP)
    });
    let bias = root * derivatives.collect::<Col<f64>>();
    let biased = problem.coordinates().enumerate().filter(|&(k, _)| bias[k].abs() > SMALL_BIAS);
    let in_standard_errors = biased.map(|(k, coordinate)| (coordinate.name, bias[k].abs() / root.row(k).norm_l2()));
    let (name, size) = in_standard_errors.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|&(_, size)| size > 1.0)?;
    let message = format!(
        "the rows say too little about each latent value for the Laplace approximation, whose error moves `{name}` by \
         roughly {} standard errors; use `nuts`",
        significant(size, 2)
    );
    Some(Warning::new("poor_laplace", message))
}
