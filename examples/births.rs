//! Twenty years of daily US births as a trend, a season and weekday effects, by NUTS.

mod figures;

use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/births.csv"))?;
    // These small bases keep the curves slow. The warnings say what finer detail the data hold.
    let model = Model::gaussian("births")
        .term(Gp::on(["day"]).m([30]).c([1.5]).name("trend"))
        .term(Periodic::on(["day"], 365.25).m(20).name("season"))
        .term(Term::group("weekday"));
    let fit = Nuts::new().seed(1).sample(&model, &data)?;
    println!("{}", fit.summary());
    fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));

    let days = |step: f64, count: u32| Table::new().column("day", (0..count).map(|k| step * f64::from(k)));
    let terms = [
        ("trend", "every fourth year from 1969", days(1461.0, 5)),
        ("season", "every second month from January", days(61.0, 6)),
        (
            "weekday",
            "Monday to Sunday",
            Table::new().text_column("weekday", ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]),
        ),
    ];
    for (term, places, rows) in terms {
        let effects = fit.predict(&rows, Predict::latent().term(term))?;
        println!("\n{term}, {places}:");
        println!("{}", effects.values().iter().map(|effect| format!("{:7.0}", effect.mean())).collect::<String>());
    }
    figures::report(fit, &data)
}
