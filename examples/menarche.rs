//! A Binomial/logit GP: the share of Warsaw girls who had reached menarche, by age.

mod figures;

use eigenfield::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data = read_csv(concat!(env!("CARGO_MANIFEST_DIR"), "/data/menarche.csv"))?;
    let model = Model::binomial("reached", "total").term(Gp::on(["age"]).kernel(Matern52));
    let fit = Nuts::new().seed(1).sample(&model, &data)?;
    println!("{}", fit.summary());
    fit.warnings().iter().for_each(|warning| println!("warning: {warning}"));

    let ages: Vec<f64> = (10..=16).map(f64::from).collect();
    println!("age  share  95% interval");
    for (age, share) in ages.iter().zip(fit.predict(&Table::new().column("age", &ages), Predict::mean())?.values()) {
        println!("{age:3}  {:.3}  {:.3} to {:.3}", share.mean(), share.lower(), share.upper());
    }
    figures::report(fit, &data)
}
