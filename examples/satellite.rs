//! Land surface temperatures under clouds: the competition of Heaton and colleagues (2019), with nearest neighbours.
//!
//! `cargo run --release --example satellite -- TRAIN.csv TEST.csv`, where both files have `lon`, `lat` and `temp`.
//! The axes of the anisotropy are turned to the angle with the best evidence on the training rows. The test rows only
//! score the fits. It takes several minutes.

use std::error::Error;
use std::f64::consts::{PI, SQRT_2, TAU};

use eigenfield::model::Predicted;
use eigenfield::prelude::*;

const FORMULA: &str = "temp ~ lon + lat + gp(u, v, kernel=matern12)";

/// The table with the coordinates `u` and `v`, whose axes are turned anticlockwise by so many `degrees`.
fn turned(table: &Table, degrees: f64) -> Result<Table, Box<dyn Error>> {
    let ((sin, cos), lon, lat) = (degrees.to_radians().sin_cos(), table.numbers("lon")?, table.numbers("lat")?);
    let (u, v): (Vec<f64>, Vec<f64>) =
        lon.iter().zip(&lat).map(|(x, y)| (cos * x + sin * y, cos * y - sin * x)).unzip();
    Ok(table.clone().column("u", u).column("v", v))
}

/// One row's absolute error, squared error, CRPS, 95% interval score and coverage (Gneiting and Raftery, 2007).
fn scores(predicted: &Predicted, truth: f64) -> [f64; 5] {
    let error = truth - predicted.mean();
    let z = error / predicted.sd();
    let crps = z * libm::erf(z / SQRT_2) + 2.0 * (-0.5 * z * z).exp() / TAU.sqrt() - PI.sqrt().recip();
    let miss = (predicted.lower() - truth).max(truth - predicted.upper()).max(0.0);
    let interval = predicted.upper() - predicted.lower() + 40.0 * miss;
    [error.abs(), error * error, predicted.sd() * crps, interval, f64::from(miss == 0.0)]
}

fn main() -> Result<(), Box<dyn Error>> {
    let [_, train, test] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("give the paths of the training table and of the test table".into());
    };
    let (train, test) = (read_csv(train)?, read_csv(test)?);
    let truth = test.numbers("temp")?;
    println!("| Angle | Log evidence | MAE | RMSE | CRPS | Interval score | Coverage |");
    let model = parse_formula(FORMULA, "gaussian")?;
    let try_out = |degrees: f64| {
        let fit = EmpiricalBayes::new().method(Method::Reml).optimize(&model, &turned(&train, degrees)?)?;
        let (prediction, mut means) = (fit.predict(&turned(&test, degrees)?, Predict::response())?, [0.0; 5]);
        for predicted in prediction.values() {
            let of_row = scores(predicted, truth[predicted.row()]);
            means.iter_mut().zip(of_row).for_each(|(mean, score)| *mean += score / truth.len() as f64);
        }
        means[1] = means[1].sqrt();
        let means = means.map(|mean| format!("{mean:.2}")).join(" | ");
        println!("| {degrees:.0}° | {:.0} | {means} |", fit.log_evidence());
        Ok::<_, Box<dyn Error>>(fit)
    };

    // A quarter turn only swaps the axes, so the evidence is close to a sinusoid in four times the angle.
    let (mut cosine, mut sine) = (0.0, 0.0);
    for degrees in [0.0_f64, 30.0, 60.0] {
        let evidence = try_out(degrees)?.log_evidence();
        cosine += evidence * (4.0 * degrees).to_radians().cos();
        sine += evidence * (4.0 * degrees).to_radians().sin();
    }
    let best = (sine.atan2(cosine).to_degrees() / 4.0).rem_euclid(90.0);
    let chosen = try_out(best)?;
    println!("\nThe evidence chooses this:\n{}", chosen.summary());
    chosen.warnings().iter().for_each(|warning| println!("{warning}"));
    Ok(())
}
