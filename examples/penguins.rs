//! The species of a penguin from its bill and its flipper: a softmax over smooth curves, by NUTS.

mod figures;

use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/penguins.csv"))?;
    let mut model =
        Model::categorical("species").term(Gp::on(["bill"]).name("bill")).term(Gp::on(["flipper"]).name("flipper"));
    // The species overlap so little that the data say next to nothing of the lengthscales.
    for species in ["Chinstrap", "Gentoo"] {
        for (term, millimetres) in [("bill", 10.0), ("flipper", 20.0)] {
            model = model.prior(&format!("{species}.{term}.lengthscale"), Prior::lognormal(f64::ln(millimetres), 0.3));
        }
    }
    let fit = Nuts::new().seed(1).sample(&model, &data)?;
    println!("{}", fit.summary());
    fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));

    let (bills, flippers) = ([38.0, 44.0, 50.0, 47.0], [190.0, 200.0, 195.0, 217.0]);
    let prediction = fit.predict(&Table::new().column("bill", bills).column("flipper", flippers), Predict::mean())?;
    println!(
        "\nbill  flipper{}",
        prediction.categories().iter().map(|species| format!("{species:>11}")).collect::<String>()
    );
    for (row, shares) in prediction.values().chunks(prediction.categories().len()).enumerate() {
        println!(
            "{:4}  {:7}{}",
            bills[row],
            flippers[row],
            shares.iter().map(|share| format!("{:11.2}", share.mean())).collect::<String>()
        );
    }
    figures::report(fit, &data)
}
