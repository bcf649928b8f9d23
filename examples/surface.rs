//! A simulated surface in two inputs: the automatic basis against the exact GP, and against the truth.

mod figures;

use eigenfield::model::Random;
use eigenfield::prelude::*;

fn truth(x: f64, z: f64) -> f64 {
    (6.0 * x).sin() * (2.0 * z).cos() + x * z
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut random = Random::new(1, 0);
    let (x, z): (Vec<f64>, Vec<f64>) = (0..500).map(|_| (random.uniform(), random.uniform())).unzip();
    let data = Table::new()
        .column("y", x.iter().zip(&z).map(|(&x, &z)| truth(x, z) + 0.2 * random.normal()))
        .column("x", &x)
        .column("z", &z);

    let mut surfaces = Vec::new();
    for solver in [Solver::Exact, Solver::Hsgp] {
        let fit =
            EmpiricalBayes::new().optimize(&Model::gaussian("y").term(Gp::on(["x", "z"]).solver(solver)), &data)?;
        let surface = fit.predict(&data, Predict::latent())?.values().to_vec();
        let covered = surface
            .iter()
            .filter(|value| (value.lower()..value.upper()).contains(&truth(x[value.row()], z[value.row()])));
        println!("{}The 95% intervals hold the truth at {} of {} points.\n", fit.summary(), covered.count(), x.len());
        surfaces.push(surface);
        if solver == Solver::Hsgp {
            figures::report(fit, &data)?;
        }
    }
    let gaps =
        surfaces[0].iter().zip(&surfaces[1]).map(|(exact, basis)| (exact.mean() - basis.mean()).abs() / exact.sd());
    println!("The two means differ by at most {:.4} posterior sds.", gaps.fold(0.0, f64::max));
    Ok(())
}
