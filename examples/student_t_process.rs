//! The Student-t process integrates the noise scale out, so few data give honestly wide intervals.

mod figures;

use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let all = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/motorcycle.csv"))?;
    let (time, acceleration) = (all.numbers("time")?, all.numbers("accel")?);
    let at_impact = Table::new().column("time", [20.0]);

    // The sd is relative to σ, and 1/σ² ~ Gamma(2, 800).
    let process =
        Model::gaussian("accel").without_intercept().term(Gp::on(["time"])).conjugate(2.0, 800.0).fix("gp1.sd", 2.0);
    println!("A new reading at 20 ms, with the lengthscale held at 5:\nrows    mean     sd  half-width/sd at 99.9%");
    for step in [25, 8, 1] {
        let rows =
            Table::new().column("time", time.iter().step_by(step)).column("accel", acceleration.iter().step_by(step));
        let fit = EmpiricalBayes::new().optimize(&process.clone().fix("gp1.lengthscale", 5.0), &rows)?;
        let new = fit.predict(&at_impact, Predict::response().level(0.999))?.values()[0];
        println!(
            "{:4}  {:6.1}  {:5.1}  {:.2}",
            rows.row_count(),
            new.mean(),
            new.sd(),
            (new.upper() - new.mean()) / new.sd()
        );
    }
    println!("A normal distribution has 3.29.\n\nWith a prior on the lengthscale, on a basis:");

    let on_basis = Gp::on(["time"]).solver(Solver::Hsgp);
    let hierarchical = Model::gaussian("accel")
        .term(on_basis)
        .conjugate(2.0, 800.0)
        .prior("gp1.lengthscale", Prior::inv_gamma(3.0, 10.0));
    let fit = Nuts::new().seed(1).sample(&hierarchical, &all)?;
    print!("{}", fit.summary());
    figures::report(fit, &all)
}
