//! What leads up to sampling may take short cuts to the evidence. Each is held to the long way.

use eigenfield::hyper::internal::Problem;
use eigenfield::model::Random;
use eigenfield::model::internal::Purpose;
use eigenfield::prelude::*;

use crate::support::*;

fn series(rows: u32, mut response: impl FnMut(f64) -> f64) -> Table {
    let times = (0..rows).map(|row| f64::from(row) / 25.0);
    Table::new().column("t", times.clone()).column("y", times.map(&mut response))
}

#[test]
fn the_skeleton_of_a_wide_basis_gives_the_evidence_and_its_gradient() {
    let mut random = Random::new(0, 0);
    let table = series(300, |t| (std::f64::consts::TAU * t).sin() + 0.1 * t + 0.2 * random.normal());
    let model =
        gaussian("y ~ 0 + gp(t, m=30, c=20) * periodic(t, period=1, m=4) + gp(t, kernel=matern32, solver=exact)", &[]);
    let [(short, by_short), (long, by_long)] = [Purpose::Sample, Purpose::Map].map(|purpose| {
        let model = model.clone().back_end(eigenfield::model::internal::BackEnd::Dense);
        let problem = Problem::new(&model, (&table).into(), purpose).unwrap().0;
        let values = problem.coordinates.values(&[0.2, 3.0, 0.1, -1.0, -0.5, -1.5]);
        let mut gradient = vec![0.0; values.len()];
        (problem.solver(false).unwrap().log_evidence(&values, &mut gradient).unwrap(), gradient)
    });
    assert_ne!(short, long);
    assert_close(short, long, 1e-6);
    by_short.iter().zip(&by_long).for_each(|(short, long)| assert_close(*short, *long, 1e-6));
}

#[test]
fn a_rough_laplace_evidence_has_four_decimal_places_with_thousands_of_weights() {
    let mut random = Random::new(0, 0);
    let table = series(3000, |t| random.binomial(1.0, 1.0 / (1.0 + (2.0 - 6.0 * t.sin()).exp())));
    let model = model("bernoulli", "y ~ gp(t, kernel=matern12, solver=exact)", &[]);
    let problem = Problem::new(&model, (&table).into(), Purpose::Sample).unwrap().0;
    let (mut rough, mut settled) = (problem.rough_solver(true).unwrap(), problem.solver(true).unwrap());
    // A small move leaves the last mode so nearly right that the rough solver takes no further step.
    for shift in [0.0, 0.3, 0.31, 0.33, 0.331, 0.37] {
        let values = problem.coordinates.values(&[1.2 + shift, 0.5]);
        let [rough, settled] =
            [&mut rough, &mut settled].map(|solver| solver.log_evidence(&values, &mut values.clone()).unwrap());
        assert_close(rough, settled, 1e-4);
    }
}
