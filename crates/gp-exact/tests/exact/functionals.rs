//! Trends, derivatives, averages, joint draws and updates, against closed forms and brute force.

use gp_exact::faer::{ColRef, Mat, mat};
use gp_exact::{
    Covariance, Data, Error, ExactGp, ExactPosterior, Factor, Functionals, Marginal, Matern12, Matern52,
    SquaredExponential,
};

fn scattered(rows: std::ops::Range<usize>) -> (Mat<f64>, Vec<f64>) {
    let x =
        Mat::from_fn(rows.len(), 2, |i, d| 3.0 * ((rows.start + i) as f64 * [0.754_877_666, 0.569_840_291][d]).fract());
    let y = x.row_iter().map(|x| x[0].sin() + x[0] * x[1]).collect();
    (x, y)
}

fn line(count: usize, upper: f64) -> Mat<f64> {
    Mat::from_fn(count, 1, |i, _| upper * i as f64 / (count - 1) as f64)
}

fn matern() -> Covariance {
    Covariance::new(1.2, Factor::new(Matern52, &[0.9, 1.4]))
}

#[track_caller]
fn assert_same(found: &[Marginal], expected: &[Marginal], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!((a.mean() - b.mean()).abs() < tolerance && (a.sd() - b.sd()).abs() < tolerance, "{a:?} against {b:?}");
    }
}

/// Values, slopes and an average, with known noise on the last.
fn mixed_data() -> Data {
    let (x, y) = scattered(0..8);
    let slopes = Data::of(Functionals::derivatives(x.subrows(0, 3), 1).unwrap(), &[0.1, 2.0, 1.4]).unwrap();
    let average = Data::of(Functionals::average(&[0.0, 0.0], &[2.0, 1.0], 12).unwrap(), &[1.3])
        .unwrap()
        .known_noise(&[0.05])
        .unwrap();
    Data::new(x.as_ref(), &y).unwrap().and(&slopes).unwrap().and(&average).unwrap()
}

#[test]
fn a_free_trend_is_the_limit_of_a_wide_prior() {
    let (data, targets, wide) = (mixed_data(), scattered(20..25).0, 1e3_f64);
    let free = ExactGp::new(matern(), 0.1).trend(1).condition_on(&data).unwrap();
    let proper =
        ExactGp::new(matern().plus(wide, Factor::polynomial(1, &[1.0, 1.0])), 0.1).condition_on(&data).unwrap();
    assert_same(
        &free.predict_latent(targets.as_ref()).unwrap(),
        &proper.predict_latent(targets.as_ref()).unwrap(),
        1e-5,
    );
    assert!(
        (free.log_evidence() - proper.log_evidence() - 1.5 * (std::f64::consts::TAU * wide * wide).ln()).abs() < 1e-4
    );
    assert!(free.coefficients().iter().zip(proper.coefficients()).all(|(a, b)| (a - b).abs() < 1e-4));
    let collinear =
        ExactGp::new(matern(), 0.1).trend(1).condition(mat![[0.0, 0.0], [1.0, 1.0], [2.0, 2.0]].as_ref(), &[0.0; 3]);
    assert_eq!(collinear.unwrap_err(), Error::UndeterminedTrend { monomials: 3 });
}

#[test]
fn splines_interpolate_as_the_textbook_ones() {
    let at = |order, x: f64| {
        let posterior = ExactGp::new(Covariance::new(1.0, Factor::spline(order)), 0.0)
            .condition(line(3, 2.0).as_ref(), &[0.0, 1.0, 0.0])
            .unwrap();
        posterior.predict_latent(mat![[x]].as_ref()).unwrap()[0]
    };
    // A Brownian bridge of variance 2t(1 - t); then the natural cubic 1.5x - x³/2, which is straight outside.
    assert_same(&[at(1, 0.25)], &[Marginal::new(0.25, 0.375_f64.sqrt(), f64::INFINITY)], 1e-12);
    assert!((at(2, 0.5).mean() - 0.6875).abs() < 1e-12 && (at(2, -30.0).mean() + 45.0).abs() < 1e-9);
}

#[test]
fn a_derivative_is_the_limit_of_a_difference() {
    let ((x, y), step) = (scattered(0..6), 1e-4);
    let slope = Functionals::derivatives(mat![[1.0, 2.0]].as_ref(), 0).unwrap();
    let difference =
        Functionals::weighted_sum(mat![[1.0 + step, 2.0], [1.0 - step, 2.0]].as_ref(), &[0.5 / step, -0.5 / step])
            .unwrap();
    let [exact, limit] = [slope, difference].map(|functional| {
        let mut posterior = ExactGp::new(matern(), 0.1).condition(x.as_ref(), &y).unwrap();
        let predicted = posterior.predict(&functional).unwrap();
        posterior.add(&Data::of(functional, &[3.0]).unwrap()).unwrap();
        [predicted, posterior.predict(&Functionals::derivatives(x.as_ref(), 1).unwrap()).unwrap()].concat()
    });
    assert_same(&exact, &limit, 1e-5);
    let rough = ExactGp::new(Covariance::new(1.0, Factor::new(Matern12, &[1.0, 1.0])), 0.1);
    assert!(rough.condition_on(&mixed_data()).unwrap_err().to_string().contains("too rough"));
}

#[test]
fn averages_have_their_closed_form_variances() {
    let variance = |factor, nodes| {
        ExactGp::new(Covariance::new(1.0, factor), 0.0)
            .prior(&Functionals::average(&[0.0], &[2.0], nodes).unwrap())
            .unwrap()
            .covariance()[(0, 0)]
    };
    let of_smooth = 0.5 * ((2.0 * std::f64::consts::PI).sqrt() * libm::erf(2.0_f64.sqrt()) + (-2.0_f64).exp() - 1.0);
    assert!((variance(Factor::new(SquaredExponential, &[1.0]), 16) - of_smooth).abs() < 1e-13);
    assert!((variance(Factor::brownian(), 200) - 2.0 / 3.0).abs() < 2e-5);
}

#[test]
fn gradients_match_finite_differences_with_a_trend_and_with_functionals() {
    let (x, y) = scattered(0..12);
    for data in [Data::new(x.as_ref(), &y).unwrap(), mixed_data()] {
        let condition = |index: usize, step: f64| {
            let p: Vec<f64> = [1.2, 0.9, 1.4, 0.2]
                .iter()
                .enumerate()
                .map(|(k, p)| if k == index { p * step.exp() } else { *p })
                .collect();
            ExactGp::new(Covariance::new(p[0], Factor::new(Matern52, &p[1..3])), p[3])
                .trend(1)
                .condition_on(&data)
                .unwrap()
        };
        for (index, slope) in condition(0, 0.0).log_evidence_gradient().unwrap().into_iter().enumerate() {
            assert!(
                (slope - (condition(index, 1e-4).log_evidence() - condition(index, -1e-4).log_evidence()) / 2e-4).abs()
                    < 1e-6
            );
        }
    }
}

#[test]
fn adding_rows_equals_conditioning_afresh_and_a_failure_changes_nothing() {
    let [first, second, all] = [0..10, 10..14, 0..14].map(scattered).map(|(x, y)| Data::new(x.as_ref(), &y).unwrap());
    let summary = |posterior: &ExactPosterior| {
        (posterior.log_evidence(), posterior.predict_response(scattered(20..24).0.as_ref()).unwrap())
    };
    for prior in [ExactGp::student_t_process(matern(), 2.0, 1.0), ExactGp::new(matern(), 0.0).trend(2)] {
        let mut grown = prior.condition_on(&first).unwrap();
        grown.add(&second).unwrap();
        let (found, expected) = (summary(&grown), summary(&prior.condition_on(&all).unwrap()));
        assert!((found.0 - expected.0).abs() < 1e-9);
        assert_same(&found.1, &expected.1, 1e-9);
        assert!(grown.add(&Data::new(mat![[1.0]].as_ref(), &[0.0]).unwrap()).is_err() && summary(&grown) == found);
    }
    assert_eq!(ExactGp::new(matern(), 0.0).condition_on(&all).unwrap().add(&second), Err(Error::Singular { row: 0 }));
}

#[test]
fn the_kernel_ridge_view_gives_the_same_mean() {
    let (x, y) = scattered(0..10);
    let (posterior, k) = (
        ExactGp::new(matern(), 0.3).condition(x.as_ref(), &y).unwrap(),
        matern().matrix(x.as_ref(), x.as_ref()).unwrap(),
    );
    let coefficients = posterior.coefficients();
    let alpha = ColRef::from_slice(&coefficients);
    assert!((&k * alpha + 0.09 * alpha - ColRef::from_slice(&y)).norm_max() < 1e-12);
    // The ridge objective at its minimum is yᵀα.
    let objective = posterior.native_norm().unwrap().powi(2) + 0.09 * alpha.squared_norm_l2();
    assert!((objective - ColRef::from_slice(&y).transpose() * alpha).abs() < 1e-10);
}

#[test]
fn draws_on_a_dense_grid_have_the_joint_covariance_and_stay_in_their_band() {
    let (smooth, grid) = (
        Covariance::new(1.0, Factor::new(SquaredExponential, &[0.7])),
        Functionals::values(line(301, 3.0).as_ref()).unwrap(),
    );
    for prior in [ExactGp::new(smooth.clone(), 0.0), ExactGp::student_t_process(smooth, 6.0, 2.0)] {
        let posterior = prior.condition(line(4, 3.0).as_ref(), &[0.0, 1.0, 0.5, -1.0]).unwrap();
        assert_same(&posterior.joint(&grid).unwrap().marginals(), &posterior.predict(&grid).unwrap(), 1e-6);
        for joint in [prior.prior(&grid).unwrap(), posterior.joint(&grid).unwrap()] {
            let (draws, marginals, band) =
                (joint.draws(8000, 1).unwrap(), joint.marginals(), joint.band(0.9, 2).unwrap());
            let centred = Mat::from_fn(301, 8000, |i, j| draws[(i, j)] - marginals[i].mean());
            assert!(
                (&centred * centred.transpose() / 8000.0 - joint.covariance()).norm_max()
                    < 0.07 * joint.covariance().norm_max()
            );
            let inside = draws.col_iter().filter(|draw| {
                draw.iter().zip(&band).all(|(x, (lower, upper))| (lower - 1e-9..upper + 1e-9).contains(x))
            });
            assert!((inside.count() as f64 / 8000.0 - 0.9).abs() < 0.02);
            assert!(band[50].1 > marginals[50].interval(0.9).unwrap().1);
        }
    }
}

#[test]
fn constant_data_are_ill_posed_with_derivatives_too() {
    let (x, gp) = (mat![[1.0], [1.2], [2.0]], |lengthscale| {
        ExactGp::new(Covariance::new(1.0, Factor::new(Matern52, &[lengthscale])), 0.0)
    });
    let with_slope = |slope| {
        Data::new(x.as_ref(), &[1.0; 3])
            .unwrap()
            .and(&Data::of(Functionals::derivatives(mat![[1.5]].as_ref(), 0).unwrap(), &[slope]).unwrap())
            .unwrap()
    };
    assert_eq!(
        (gp(1.0).check_well_posed(&with_slope(0.0)), gp(1.0).check_well_posed(&with_slope(0.1))),
        (Err(Error::IllPosed), Ok(()))
    );
    assert!(
        [1.0, 3.0, 10.0, 30.0]
            .map(|lengthscale| gp(lengthscale).condition_on(&with_slope(0.0)).unwrap().log_evidence())
            .is_sorted()
    );

    let (sloping, target) =
        (Data::new(x.as_ref(), &[3.0, 3.4, 5.0]).unwrap(), Functionals::values(mat![[4.0]].as_ref()).unwrap());
    assert_eq!(gp(1.0).constant_limit(&sloping, &target), Err(Error::NotConstant));
    assert!((gp(1.0).trend(1).constant_limit(&sloping, &target).unwrap()[0] - 9.0).abs() < 1e-12);
    let near_limit = gp(100.0).condition_on(&with_slope(0.0)).unwrap().predict(&target).unwrap()[0];
    assert!((near_limit.mean() - gp(1.0).constant_limit(&with_slope(0.0), &target).unwrap()[0]).abs() < 1e-4);
}
