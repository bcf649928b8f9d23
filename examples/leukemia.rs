//! Right-censored leukemia survival times, with a surface over age and deprivation and a curve by sex.
//!
//! It takes the path of a CSV file with the columns `time`, `censored`, `age`, `deprivation` and `sex`.
//! The data are those of Henderson, Shimakura and Gorst (2002), as published in
//! gabriuma/basis_functions_approach_to_GP on GitHub.

mod figures;

use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data = read_csv(
        std::env::args()
            .nth(1)
            .ok_or("give the path of a table with the columns time, censored, age, deprivation and sex")?,
    )?;
    let model = Model::lognormal("time")
        .censored("censored")
        .term(Gp::on(["age", "deprivation"]).m([8, 8]).c([2.5]).name("surface"))
        .term(Gp::on(["age"]).by("sex").m([10]).c([2.5]).name("by_sex"))
        .prior("surface.lengthscale.age", Prior::inv_gamma(5.0, 150.0))
        .prior("surface.lengthscale.deprivation", Prior::inv_gamma(5.0, 30.0))
        .prior("by_sex.lengthscale", Prior::inv_gamma(5.0, 150.0));
    let fit = Nuts::new().seed(1).target_accept(0.95).sample(&model, &data)?;
    println!("{}", fit.summary());
    fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));

    let column = data.names().position(|name| name == "sex").ok_or("there is no column sex")?;
    let sexes: std::collections::BTreeSet<_> =
        (0..data.row_count()).filter_map(|row| data.row(row).nth(column)).collect();
    println!("\nmedian survival in days, at ages 30, 50, 70 and 85");
    for (sex, deprivation) in sexes.iter().flat_map(|sex| [(sex, -3.0), (sex, 5.0)]) {
        let patients = Table::new()
            .column("age", [30.0, 50.0, 70.0, 85.0])
            .column("deprivation", [deprivation; 4])
            .text_column("sex", [sex; 4]);
        let medians = fit.predict(&patients, Predict::mean())?;
        println!(
            "sex {sex}, deprivation {deprivation:2}:{}",
            medians.values().iter().map(|days| format!("{:6.0}", days.mean())).collect::<String>()
        );
    }
    figures::report(fit, &data)
}
