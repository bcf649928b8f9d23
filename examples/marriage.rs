//! Support for same-sex marriage by age, from the HSGP paper: the paper's basis, the automatic one
//! and the exact GP.
//!
//! It takes the path of a CSV file with the columns `age`, `asked` and `support`. The table is
//! published in the paper's repository, gabriuma/basis_functions_approach_to_GP on GitHub.

mod figures;

use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data =
        read_csv(std::env::args().nth(1).ok_or("give the path of a table with the columns age, asked and support")?)?;
    let ages = Table::new().column("age", (20..=90).step_by(10).map(f64::from));
    let curve = || Gp::on(["age"]);
    let mut figure = Figure::new("Support by age, with 95% intervals", "age", "share");
    let terms = [
        ("m=20, c=1.5", curve().m([20]).c([1.5])),
        ("automatic", curve().solver(Solver::Hsgp)),
        ("exact", curve().solver(Solver::Exact)),
    ];
    for (name, term) in terms {
        let model =
            Model::binomial("support", "asked").term(term).prior("gp1.lengthscale", Prior::inv_gamma(5.0, 100.0));
        let fit = Nuts::new().seed(1).sample(&model, &data)?;
        print!("{}", fit.summary());
        fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));
        let (age, fitted) = (data.numbers("age")?, fit.predict(&data, Predict::mean())?);
        figure = figure
            .band(name, fitted.values().iter().map(|share| (age[share.row()], share.lower(), share.upper())))
            .line(name, fitted.values().iter().map(|share| (age[share.row()], share.mean())));
        let support = fit.predict(&ages, Predict::mean())?;
        println!(
            "support at 20, 30, … 90:{}\n",
            support.values().iter().map(|share| format!(" {:.3}", share.mean())).collect::<String>()
        );
    }
    figures::save("support.svg", &figure)
}
