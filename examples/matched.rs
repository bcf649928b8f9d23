//! The matched approximation of a surface: the flat limit that has the same degrees of freedom.
//!
//! It is close to the process among the data, and leaves it outside them.

mod figures;

use eigenfield::exact::{Covariance, ExactGp, Factor};
use eigenfield::faer::Mat;
use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/flat-2d.csv"))?;
    let (inputs, y) = ([data.numbers("x1")?, data.numbers("x2")?], data.numbers("y")?);
    let x = Mat::from_fn(y.len(), 2, |row, input| inputs[input][row]);
    let square = |reach: f64| Mat::from_fn(441, 2, |i, d| 0.5 + reach * ([i % 21, i / 21][d] as f64 / 10.0 - 1.0));

    for (name, factor) in
        [("se", Factor::new(SquaredExponential, &[0.7; 2])), ("matern52", Factor::new(Matern52, &[2.2; 2]))]
    {
        let gp = ExactGp::new(Covariance::new(1.0, factor), 0.1).with_degrees_of_freedom(x.as_ref(), 12.0)?;
        let (model, limit) = gp.matched(x.as_ref())?;
        let (original, matched) = (gp.condition(x.as_ref(), &y)?, limit.condition(x.as_ref(), &y)?);
        println!("{name} with 12 degrees of freedom matches {model}");
        for (place, grid) in [("among the data", square(0.4)), ("a range beyond them", square(1.5))] {
            let pairs = original.predict_latent(grid.as_ref())?.into_iter().zip(matched.predict_latent(grid.as_ref())?);
            println!(
                "  largest difference {place}: {:.3}",
                pairs.map(|(a, b)| (a.mean() - b.mean()).abs()).fold(0.0, f64::max)
            );
        }
        let mut figure = Figure::new(&format!("The smoother of {name}"), "rank", "eigenvalue");
        for (name, posterior) in [("process", original), ("matched", matched)] {
            let eigenvalues = posterior.smoother_eigenvalues()?;
            println!("  smoother's eigenvalues, {name}: {:.2?}", &eigenvalues[5..16]);
            figure = figure.line(name, (1..).map(f64::from).zip(eigenvalues));
        }
        figures::save(&format!("{name}.svg"), &figure)?;
    }
    Ok(())
}
