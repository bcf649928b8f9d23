//! A nugget hides the optimum: the jitter that makes Cholesky's method work also caps how far the sd can outgrow
//! the noise, and so the degrees of freedom at a long lengthscale.

mod figures;

use eigenfield::exact::{Covariance, ExactGp, Factor};
use eigenfield::faer::Mat;
use eigenfield::model::Random;
use eigenfield::prelude::*;

const SIGMA: f64 = 0.1;
/// The share of the prior variance that is commonly added to the diagonal.
const NUGGET: f64 = 1e-6;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut random = Random::new(2, 0);
    let inputs: Vec<f64> = (0..40).map(|_| random.uniform()).collect();
    let cubic = |x: f64| 20.0 * (x - 0.2) * (x - 0.5) * (x - 0.9);
    let y: Vec<f64> = inputs.iter().map(|&x| cubic(x) + SIGMA * random.normal()).collect();
    let x = Mat::from_fn(y.len(), 1, |row, _| inputs[row]);

    let best_loo_mse = |lengthscale: f64, nugget: f64| {
        let mut best = f64::INFINITY;
        for sd in (-10..200).map(|step| 10_f64.powf(0.1 * f64::from(step))) {
            let covariance = Covariance::new(sd, Factor::new(SquaredExponential, &[lengthscale]));
            let held_out =
                ExactGp::new(covariance, SIGMA.hypot(sd * nugget.sqrt())).condition(x.as_ref(), &y)?.leave_one_out()?;
            best = best
                .min(held_out.iter().zip(&y).map(|(own, y)| (y - own.mean()).powi(2)).sum::<f64>() / y.len() as f64);
        }
        Ok::<_, eigenfield::exact::Error>(best)
    };
    println!("The least leave-one-out error over the sd\nlengthscale  with a nugget   without");
    let (mut jittered, mut exact) = (Vec::new(), Vec::new());
    for lengthscale in [0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1e4] {
        let (with, without) = (best_loo_mse(lengthscale, NUGGET)?, best_loo_mse(lengthscale, 0.0)?);
        println!("{lengthscale:11}  {with:13.5}  {without:8.5}");
        jittered.push((lengthscale, with));
        exact.push((lengthscale, without));
    }
    let figure = Figure::new("What a nugget hides", "lengthscale", "leave-one-out error").log_x().log_y();
    figures::save("nugget.svg", &figure.line("with a nugget", jittered).line("without", exact))?;

    let model = Model::gaussian("y").without_intercept().term(Gp::on(["x"])).fix("sigma", SIGMA);
    let fit = EmpiricalBayes::new()
        .method(Method::LooMse)
        .optimize(&model, &Table::new().column("x", &inputs).column("y", &y))?;
    println!("\n{}", fit.summary());
    fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));
    Ok(())
}
