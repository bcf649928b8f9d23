//! What allocates, seen through a counting allocator. One test, as the counts are the process's.

mod counting;

use counting::{CALLS, with_peak};
use eigenfield::mcmc::LogDensity;
use eigenfield::model::internal::BackEnd;
use eigenfield::prelude::*;

fn table(rows: u32) -> Table {
    let x = || (0..rows).map(move |i| f64::from(i) / f64::from(rows));
    let counts = x().zip(0..).map(|(x, i)| (5.0 + 3.0 * (7.0 * x).sin() + f64::from(i * 7 % 5)).round());
    Table::new().column("x", x()).column("g", (0..rows).map(|i| f64::from(i % 3))).column("y", counts)
}

fn gradients_allocate_nothing() {
    for family in ["gaussian", "poisson", "student_t"] {
        for (smooth, back_end) in [
            ("gp(x, m=70, c=2, kernel=matern32)", BackEnd::Dense),
            ("gp(x, solver=exact)", BackEnd::Dense),
            ("gp(x, kernel=matern32, solver=exact, by=g) + gp(x, m=8, c=2, by=g)", BackEnd::Sparse),
        ] {
            let model =
                parse_formula(&format!("y ~ x + {smooth} + periodic(x, period=0.3, m=4) + (1 | g)"), family).unwrap();
            let density = LogDensity::new(&model.back_end(back_end), &table(90)).unwrap();
            let (mut workspace, mut position) = (density.workspace().unwrap(), density.centre().to_vec());
            let mut gradient = position.clone();
            workspace.evaluate(&position, &mut gradient).unwrap();
            let before = CALLS.get();
            for _ in 0..5 {
                position.iter_mut().for_each(|x| *x += 0.1);
                workspace.evaluate(&position, &mut gradient).unwrap();
            }
            assert_eq!(CALLS.get(), before, "{family}, {smooth}");
        }
    }
}

fn variances_at_many_points_need_no_full_covariance() {
    let many = table(50_000);
    for solver in ["exact", "hsgp"] {
        let model = parse_formula(&format!("y ~ gp(x, solver={solver})"), "gaussian").unwrap();
        let fit = EmpiricalBayes::new().optimize(&model, &table(200)).unwrap();
        let (prediction, peak) = with_peak(|| fit.predict(&many, Predict::latent()).unwrap());
        assert_eq!(prediction.values().len(), 50_000);
        // Even the covariance with the 200 training rows would take 1,600 bytes a point.
        assert!(peak < 500 * 50_000, "{solver}");
    }
}

fn an_exact_fit_holds_at_most_three_matrices() {
    let (data, model) =
        (table(1100), parse_formula("y ~ gp(x, solver=exact) + gp(g, solver=exact)", "gaussian").unwrap());
    let model = model.fix("gp1.lengthscale", 0.2).fix("gp2.lengthscale", 1.0).fix("gp2.sd", 0.1).fix("gp1.sd", 2.0);
    let (_, peak) = with_peak(|| EmpiricalBayes::new().starts(2).optimize(&model, &data).unwrap());
    assert!(peak < 3 * 8 * 1100 * 1100);
}

#[test]
fn allocation() {
    gradients_allocate_nothing();
    variances_at_many_points_need_no_full_covariance();
    an_exact_fit_holds_at_most_three_matrices();
}
