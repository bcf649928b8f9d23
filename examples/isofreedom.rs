//! With its degrees of freedom held, a Gaussian process becomes a polynomial or a spline as its lengthscale grows.

mod figures;

use eigenfield::exact::{Covariance, ExactGp, Factor};
use eigenfield::faer::Mat;
use eigenfield::model::Random;
use eigenfield::prelude::*;

const STRETCHES: [f64; 6] = [1.0, 10.0, 100.0, 1e3, 1e4, 1e6];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut random = Random::new(1, 0);
    let x = Mat::from_fn(40, 1, |_, _| random.uniform());
    let y: Vec<f64> = x.col(0).iter().map(|x| (5.0 * x).sin() + 0.1 * random.normal()).collect();
    let grid = Mat::from_fn(101, 1, |i, _| i as f64 / 100.0);
    let curve = |gp: &ExactGp| gp.condition(x.as_ref(), &y)?.predict_latent(grid.as_ref());

    for (name, factor) in [("se", Factor::new(SquaredExponential, &[0.2])), ("matern32", Factor::new(Matern32, &[0.2]))]
    {
        let processes = ExactGp::new(Covariance::new(1.0, factor), 0.1).isofreedom(x.as_ref(), 5.5, &STRETCHES)?;
        let (model, limit) = processes[0].matched(x.as_ref())?;
        println!("{name} with 5.5 degrees of freedom tends to {model}\nlengthscale        sd  distance from it");
        for gp in &processes {
            let distance =
                curve(gp)?.iter().zip(curve(&limit)?).map(|(a, b)| (a.mean() - b.mean()).abs()).fold(0.0, f64::max);
            println!("{:11}  {:8.1e}  {distance:.1e}", gp.parameters()[1], gp.parameters()[0]);
        }
        let data = x.col(0).iter().copied().zip(y.iter().copied());
        let mut figure = Figure::new(&format!("{name} with 5.5 degrees of freedom"), "x", "y").points("data", data);
        for (label, gp) in [("lengthscale 0.2", &processes[0]), ("lengthscale 2", &processes[1]), ("the limit", &limit)]
        {
            figure = figure.line(label, grid.col(0).iter().zip(curve(gp)?).map(|(&x, own)| (x, own.mean())));
        }
        figures::save(&format!("{name}.svg"), &figure)?;
        println!();
    }
    Ok(())
}
