//! The risk of diabetes among Pima women, as a surface in two inputs and then in four.

mod figures;

use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/diabetes.csv"))?;
    let women = Table::new()
        .column("glucose", [90.0, 90.0, 160.0, 160.0, 160.0])
        .column("bmi", [25.0, 40.0, 25.0, 40.0, 40.0])
        .column("age", [25.0, 25.0, 25.0, 25.0, 50.0])
        .column("pregnancies", [1.0, 1.0, 1.0, 1.0, 5.0]);
    for inputs in [&["glucose", "bmi"][..], &["glucose", "bmi", "age", "pregnancies"]] {
        let model = Model::bernoulli("diabetes").term(Gp::on(inputs.iter().copied()).solver(Solver::Hsgp));
        let fit = EmpiricalBayes::new().method(Method::Map).optimize(&model, &data)?;
        println!("{}", fit.summary());
        fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));
        println!("{}: risk", women.names().collect::<Vec<_>>().join(", "));
        for risk in fit.predict(&women, Predict::mean())?.values() {
            println!("{}: {:.2} ± {:.2}", women.row(risk.row()).collect::<Vec<_>>().join(", "), risk.mean(), risk.sd());
        }
        println!();
        if inputs.len() == 2 {
            figures::report(fit, &data)?;
        }
    }
    Ok(())
}
