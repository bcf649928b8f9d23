//! Empirical Bayes on the motorcycle data: kernels compared by their evidence, then three methods.

mod figures;

use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/motorcycle.csv"))?;
    let curve = || Gp::on(["time"]);
    println!("kernel          log evidence");
    for term in [curve(), curve().kernel(Matern52), curve().kernel(Matern32), curve().kernel(Matern12)] {
        let fit = EmpiricalBayes::new().optimize(&Model::gaussian("accel").term(term), &data)?;
        println!("{:15} {:.2}", fit.terms()[0].kernel(), fit.log_evidence());
    }
    for method in [Method::Ml, Method::Reml, Method::Map] {
        let fit = EmpiricalBayes::new().method(method).optimize(&Model::gaussian("accel").term(curve()), &data)?;
        print!("\n{}", fit.summary());
        fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));
        if method == Method::Map {
            figures::report(fit, &data)?;
        }
    }
    Ok(())
}
