//! A categorical model in space and time, on SIMULATED data: the HSGP paper's land-use data are not public.
//!
//! A town spreads from one corner of a square of farmland, and forest holds the far side.

mod figures;

use eigenfield::model::Random;
use eigenfield::prelude::*;

const USES: [&str; 3] = ["farm", "forest", "town"];

fn true_shares(east: f64, north: f64, year: f64) -> [f64; 3] {
    let odds = [0.0, 5.0 * (east - 0.7), 6.0 * (0.2 + 0.025 * year - east.hypot(north))].map(f64::exp);
    odds.map(|own| own / odds.iter().sum::<f64>())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut random = Random::new(1, 0);
    let plots: Vec<[f64; 3]> =
        (0..1000).map(|_| [random.uniform(), random.uniform(), (21.0 * random.uniform()).floor()]).collect();
    let observe = |&[east, north, year]: &[f64; 3]| {
        let ([farm, forest, _], draw) = (true_shares(east, north, year), random.uniform());
        USES[usize::from(draw > farm) + usize::from(draw > farm + forest)]
    };
    let table = |plots: &[[f64; 3]]| {
        ["east", "north", "year"]
            .iter()
            .enumerate()
            .fold(Table::new(), |table, (k, name)| table.column(name, plots.iter().map(|plot| plot[k])))
    };
    let data = table(&plots).text_column("use", plots.iter().map(observe));

    // Two curves in three inputs are costly, so the lengthscales are fixed at the size of these features.
    let space = Gp::on(["east", "north"]).isotropic().solver(Solver::Hsgp).name("space");
    let mut model = Model::categorical("use").term(space * Gp::on(["year"]).name("time"));
    for category in &USES[1..] {
        model =
            model.fix(&format!("{category}.space.lengthscale"), 0.6).fix(&format!("{category}.time.lengthscale"), 36.0);
    }
    let fit = EmpiricalBayes::new().method(Method::Map).optimize(&model, &data)?;
    println!("Simulated data.\n{}", fit.summary());
    fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));

    let places = [[0.3, 0.3, 2.0], [0.3, 0.3, 18.0], [0.9, 0.6, 10.0]];
    println!("east, north, year  use     fitted share  true");
    for share in fit.predict(&table(&places), Predict::mean())?.values() {
        let ([east, north, year], category) =
            (places[share.row()], share.category().ok_or("the response is categorical")?);
        let truth = true_shares(east, north, year)[category];
        println!(
            "{east:4}, {north:5}, {year:4}  {:6}  {:.2} ± {:.2}   {truth:.2}",
            USES[category],
            share.mean(),
            share.sd()
        );
    }
    figures::report(fit, &data)
}
