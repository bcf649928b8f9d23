//! Which days of the year have few births, once a slow trend, the season and the weekday are allowed for.

mod figures;

use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/births.csv"))?;
    // A date is year-month-day, and its last five characters name the same day in every year.
    let day_of_year: Vec<String> =
        (0..data.row_count()).filter_map(|row| Some(data.row(row).next()?.get(5..)?.into())).collect();
    let model = Model::lognormal("births")
        .term(Gp::on(["date"]).name("trend"))
        .term(Periodic::on(["date"], 365.25).name("season"))
        .term(Term::group("weekday"))
        .term(Term::group("calendar"))
        // Left free, the trend would follow swings of a few months.
        .fix("trend.lengthscale", 730.0)
        .fix("trend.sd", 0.06);
    let data = data.text_column("calendar", &day_of_year);
    let fit = EmpiricalBayes::new().method(Method::Map).optimize(&model, &data)?;
    println!("{}", fit.summary());
    fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));

    let days: Vec<&String> = day_of_year.iter().collect::<std::collections::BTreeSet<_>>().into_iter().collect();
    let mut effects = fit
        .predict(&Table::new().text_column("calendar", &days), Predict::latent().term("calendar"))?
        .values()
        .to_vec();
    effects.sort_by(|a, b| a.mean().total_cmp(&b.mean()));
    println!("month-day  change in births");
    for effect in effects.iter().take(6).chain(&effects[effects.len() - 3..]) {
        println!("{:9}  {:+5.1}% ± {:.1}", days[effect.row()], 100.0 * effect.mean().exp_m1(), 100.0 * effect.sd());
    }
    figures::report(fit, &data)
}
