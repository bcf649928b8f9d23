//! Three equal responses, on which maximum likelihood has no answer (Karvonen and Oates, 2023), and the remedies.

mod figures;

use eigenfield::hyper::ConstantLimit;
use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let three = |y: [f64; 3]| Table::new().column("x", [1.0, 1.2, 2.0]).column("y", y);
    let (constant, beyond) = (three([1.0; 3]), Table::new().column("x", [3.0]));
    let process = Model::gaussian("y").without_intercept().term(Gp::on(["x"]).kernel(Matern52)).fix("gp1.sd", 1.0);
    let (interpolating, ml) = (process.clone().fix("sigma", 0.0), EmpiricalBayes::new());

    println!("lengthscale  log evidence");
    let lengthscales = [0.3, 1.0, 3.0, 10.0, 30.0, 100.0];
    let mut evidence = Vec::new();
    for (&lengthscale, fit) in
        lengthscales.iter().zip(ml.scan(&interpolating, &constant, "gp1.lengthscale", &lengthscales))
    {
        let log_evidence = fit?.log_evidence();
        println!("{lengthscale:11}  {log_evidence:12.2}");
        evidence.push((lengthscale, log_evidence));
    }
    println!("\nml: {}\n", ml.optimize(&interpolating, &constant).err().ok_or("these data should have been refused")?);

    let with_prior = interpolating.clone().prior("gp1.lengthscale", Prior::gamma(2.0, 1.0));
    let remedies = [
        ("a gamma prior", ml.clone().method(Method::Map).optimize(&with_prior, &constant)?),
        ("noise of 0.1", ml.optimize(&process.fix("sigma", 0.1), &constant)?),
    ];
    for (remedy, fit) in remedies {
        let (lengthscale, new) =
            (fit.parameter("gp1.lengthscale")?, fit.predict(&beyond, Predict::latent())?.values()[0]);
        let lengthscale =
            if lengthscale.is_determined() { format!("{:.2}", lengthscale.estimate()) } else { "undetermined".into() };
        println!("with {remedy}: lengthscale {lengthscale}, f(3) = {:.3} ± {:.3}", new.mean(), new.sd());
    }
    let limit = ConstantLimit::new(&interpolating, &constant)?.predict(&beyond, Predict::latent())?.values()[0];
    println!("in the flat limit: f(3) = {:.3} ± {:.3}", limit.mean(), limit.sd());

    println!("\nmiddle response  Hellinger distance at x = 3 after noise of 0.001");
    for middle in [1.5, 1.05, 1.005, 1.0005] {
        println!("{middle:15}  {:.4}", ml.sensitivity(&interpolating, &three([1.0, middle, 1.0]), &beyond, 1e-3)?[0]);
    }
    let figure = Figure::new("On constant data the evidence never stops rising", "lengthscale", "log evidence");
    figures::save("evidence.svg", &figure.log_x().line("", evidence))
}
