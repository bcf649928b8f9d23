//! Universal kriging of surveyed heights, and then, on plain matrices, a slope and an average.

mod figures;

use eigenfield::exact::{Covariance, ExactGp, Factor, Functionals};
use eigenfield::faer::{Mat, mat};
use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/topo.csv"))?;
    let surface = Gp::on(["x", "y"]).kernel(Matern52).isotropic();
    let model = Model::gaussian("height").term(Term::linear("x")).term(Term::linear("y")).term(surface);
    let fit = EmpiricalBayes::new().method(Method::Reml).optimize(&model, &data)?;
    println!("{}\n{}", fit.summary(), fit.score(&data)?);
    let centre = fit.predict(&Table::new().column("x", [3.0]).column("y", [3.0]), Predict::latent())?.values()[0];
    println!("height at (3, 3): {:.1} ± {:.1}", centre.mean(), centre.sd());

    let estimate = |name| fit.parameter(name).map(|parameter| parameter.estimate());
    let covariance =
        Covariance::new(estimate("gp1.sd")?, Factor::new(Matern52, &[estimate("gp1.lengthscale")?]).on(&[0, 1]));
    let inputs = [data.numbers("x")?, data.numbers("y")?];
    let x = Mat::from_fn(data.row_count(), 2, |row, input| inputs[input][row]);
    let posterior =
        ExactGp::new(covariance, estimate("sigma")?).trend(1).condition(x.as_ref(), &data.numbers("height")?)?;

    let place = mat![[3.0, 3.0]];
    let targets = [
        ("the same from gp-exact", Functionals::values(place.as_ref())?),
        ("slope by y there", Functionals::derivatives(place.as_ref(), 1)?),
        ("mean height from (1, 1) to (5, 5)", Functionals::average(&[1.0, 1.0], &[5.0, 5.0], 40)?),
    ];
    for (name, target) in targets {
        let value = posterior.predict(&target)?[0];
        println!("{name}: {:.1} ± {:.1}", value.mean(), value.sd());
    }
    figures::report(fit, &data)
}
