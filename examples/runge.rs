//! The criteria compared on Runge's function: the true error at each one's lengthscale, over the best lengthscale's.

mod figures;

use eigenfield::prelude::*;

fn runge(x: f64) -> f64 {
    (1.0 + 25.0 * x * x).recip()
}

fn grid(count: u32) -> Vec<f64> {
    (0..count).map(|i| 2.0 * f64::from(i) / f64::from(count - 1) - 1.0).collect()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model = Model::gaussian("y").without_intercept().term(Gp::on(["x"])).fix("sigma", 0.0);
    let (dense, lengthscales) = (grid(401), (0..120).map(|k| 0.03 * 1.03_f64.powi(k)).collect::<Vec<_>>());
    let error = |fit: &PointFit| {
        let fitted = fit.predict(&Table::new().column("x", &dense), Predict::latent())?;
        let squares: f64 = fitted.values().iter().map(|value| (value.mean() - runge(dense[value.row()])).powi(2)).sum();
        Ok::<_, eigenfield::model::Error>((squares / dense.len() as f64).sqrt())
    };

    let mut figure =
        Figure::new("The error of interpolating Runge's function", "lengthscale", "root mean square error")
            .log_x()
            .log_y();
    for count in [9, 15, 25] {
        let data = Table::new().column("x", grid(count)).column("y", grid(count).into_iter().map(runge));
        let scan =
            EmpiricalBayes::new().scan(&model.clone().fix("gp1.sd", 1.0), &data, "gp1.lengthscale", &lengthscales);
        let errors = scan
            .iter()
            .zip(&lengthscales)
            .filter_map(|(fit, &lengthscale)| Some((error(fit.as_ref().ok()?).ok()?, lengthscale)));
        let errors: Vec<(f64, f64)> = errors.collect();
        figure =
            figure.line(&format!("{count} points"), errors.iter().map(|&(error, lengthscale)| (lengthscale, error)));
        let (least, best) =
            errors.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).ok_or("no lengthscale could be fitted")?;
        println!(
            "{count} points, fill distance {:.3}: the best lengthscale is {best:.3}, with error {least:.1e}",
            1.0 / f64::from(count - 1)
        );

        for method in [
            Method::Ml,
            Method::LooMse,
            Method::LooNll,
            Method::Kfold,
            Method::Gcv,
            Method::GolombWeinberger,
            Method::Power,
        ] {
            let fit = EmpiricalBayes::new().method(method).folds(3).optimize(&model, &data)?;
            let codes: Vec<&str> = fit.warnings().iter().map(|warning| warning.code()).collect();
            let lengthscale = fit.parameter("gp1.lengthscale")?;
            let shown =
                if lengthscale.is_determined() { format!("{:.3}", lengthscale.estimate()) } else { "none".into() };
            println!("  {method:18} {shown:>6}  {:9.2} times the best  {}", error(&fit)? / least, codes.join(", "));
        }
    }
    figures::save("errors.svg", &figure)
}
