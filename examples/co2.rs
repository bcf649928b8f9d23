//! Carbon dioxide at Mauna Loa with a composite kernel: a long trend, a season that drifts, and
//! irregularities on many scales. The last years are held out and forecast.

mod figures;

use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let weekly = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/co2.csv"))?;
    // Every sixth week keeps the exact fit quick.
    let rows = |range: std::ops::Range<usize>, step: usize| {
        let cells = |column: usize| {
            range.clone().step_by(step).filter_map(|row| weekly.row(row).nth(column)).collect::<Vec<_>>()
        };
        weekly.names().enumerate().fold(Table::new(), |table, (column, name)| table.text_column(name, cells(column)))
    };
    let (past, future) = (rows(0..2000, 6), rows(2026..weekly.row_count(), 39));

    let date = || Gp::on(["date"]).solver(Solver::Exact);
    let model = Model::gaussian("co2")
        .term(date().name("trend"))
        .term(date().name("drift") * Periodic::on(["date"], 365.25).name("season"))
        .term(date().kernel(RationalQuadratic::new(1.0)).name("irregular"))
        .prior("trend.lengthscale", Prior::lognormal(f64::ln(15_000.0), 0.5))
        .prior("drift.lengthscale", Prior::lognormal(f64::ln(30_000.0), 0.5))
        .prior("irregular.lengthscale", Prior::lognormal(f64::ln(400.0), 0.5));
    let fit = EmpiricalBayes::new().method(Method::Map).starts(2).optimize(&model, &past)?;
    println!("{}\n{}", fit.summary(), fit.score(&past)?);
    fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));

    println!("date, day, measured: forecast");
    for forecast in fit.predict(&future, Predict::response())?.values() {
        println!(
            "{}: {:.1} to {:.1}",
            future.row(forecast.row()).collect::<Vec<_>>().join(", "),
            forecast.lower(),
            forecast.upper()
        );
    }
    figures::report(fit, &past)
}
