//! What every kernel must satisfy, and the algebra of covariances.

use std::f64::consts::PI;

use gp_kernels::faer::{Mat, Side, mat};
use gp_kernels::internal::built_in_kernels;
use gp_kernels::{Covariance, Error, Factor, Kernel, Matern12, Matern52, SquaredExponential};

/// Scattered points in two inputs, more than one chunk of them, with the first repeated.
fn points() -> Mat<f64> {
    Mat::from_fn(270, 2, |i, d| 3.0 * ((i % 269) as f64 * [0.754_877_666, 0.569_840_291][d]).fract())
}

fn at(r: f64, kernel: &dyn Kernel) -> f64 {
    let mut value = [r * r];
    kernel.profile(&mut value, &mut [0.0]);
    value[0]
}

fn log_spectrum(u: f64, inputs: usize, kernel: &dyn Kernel) -> (f64, f64) {
    let (mut value, mut slope) = ([u], [0.0]);
    kernel.log_spectrum(inputs, &mut value, &mut slope);
    (value[0], slope[0])
}

fn assert_gradient_matches_differences(covariance: &Covariance, parameters: &[f64]) {
    let x = points();
    let n = x.nrows();
    let weights = Mat::from_fn(n, n, |i, j| ((i * j) as f64).sin());
    let total = |index: usize, step: f64| {
        let mut moved = covariance.clone();
        moved.set_parameters((0..).zip(parameters).map(|(k, p)| if k == index { p * step.exp() } else { *p }));
        let k = moved.matrix(x.as_ref(), x.as_ref()).unwrap();
        (0..n).map(|j| k.col(j).transpose() * weights.col(j)).sum::<f64>()
    };
    let mut gradient = vec![0.0; covariance.parameter_count()];
    covariance.contract(&covariance.points(x.as_ref()).unwrap(), &weights, &mut gradient);
    assert_eq!(gradient.len(), parameters.len());
    for (index, slope) in gradient.into_iter().enumerate() {
        let difference = (total(index, 1e-5) - total(index, -1e-5)) / 2e-5;
        assert!((slope - difference).abs() < 1e-7 * (1.0 + slope.abs()), "{covariance:?}: {slope}, {difference}");
    }
}

#[test]
fn profiles_match_their_formulas() {
    for kernel in built_in_kernels() {
        for r in [0.0, 1e-9, 0.3, 2.0, 25.0] {
            let (a3, a5) = (3f64.sqrt() * r, 5f64.sqrt() * r);
            let expected = match kernel.name() {
                "se" => (-r * r / 2.0).exp(),
                "matern12" => (-r).exp(),
                "matern32" => (1.0 + a3) * (-a3).exp(),
                "matern52" => (1.0 + a5 + 5.0 * r * r / 3.0) * (-a5).exp(),
                other => panic!("{other} has no formula here"),
            };
            assert!((at(r, &*kernel) / expected - 1.0).abs() < 1e-13, "{kernel:?} at {r}");
        }
        assert_eq!(at(f64::INFINITY, &*kernel), 0.0);
    }
}

#[test]
fn spectra_are_fourier_transforms_in_one_and_three_inputs() {
    let simpson = |f: &dyn Fn(f64) -> f64| {
        (0..20_000).map(|i| f64::from(i) * 0.002).map(|r| f(r) + 4.0 * f(r + 0.001) + f(r + 0.002)).sum::<f64>() / 3e3
    };
    for kernel in built_in_kernels() {
        for omega in [0.2_f64, 1.0, 3.0] {
            let line = 2.0 * simpson(&|r| at(r, &*kernel) * (omega * r).cos());
            let space = 4.0 * PI / omega * simpson(&|r| at(r, &*kernel) * r * (omega * r).sin());
            for (inputs, integral) in [(1, line), (3, space)] {
                let of = |u| log_spectrum(u, inputs, &*kernel);
                let (u, (value, slope)) = (omega * omega, of(omega * omega));
                assert!((value - integral.ln()).abs() < 1e-9, "{kernel:?} in {inputs} at {omega}");
                assert!((slope - (of(u + 1e-5).0 - of(u - 1e-5).0) / 2e-5).abs() < 1e-8);
            }
        }
    }
}

#[test]
fn gradients_match_finite_differences_with_repeated_inputs() {
    for kernel in built_in_kernels() {
        let each = Covariance::new(1.3, Factor::shared(kernel.clone(), &[0.4, 1.7]));
        assert_gradient_matches_differences(&each, &[1.3, 0.4, 1.7]);
        let shared = Covariance::new(1.3, Factor::shared(kernel, &[0.8]).on(&[0, 1]));
        assert_gradient_matches_differences(&shared, &[1.3, 0.8]);
    }
}

#[test]
fn sums_and_products_have_their_values_and_gradients() {
    let covariance = Covariance::new(2.0, Factor::new(Matern12, &[0.7]).on(&[1]))
        .plus(0.5, Factor::new(SquaredExponential, &[3.0]))
        .times(Factor::periodic(1.1, &[0.9, 1.4]));
    let k = covariance.matrix(mat![[0.2, 1.0]].as_ref(), mat![[1.7, 0.6]].as_ref()).unwrap();
    let season = |tau: f64, lengthscale: f64| (-2.0 * ((PI * tau / 1.1).sin() / lengthscale).powi(2)).exp();
    let expected = 4.0 * (-0.4_f64 / 0.7).exp() + 0.25 * (-0.125_f64).exp() * season(1.5, 0.9) * season(0.4, 1.4);
    assert!((k[(0, 0)] - expected).abs() < 1e-14);
    assert_gradient_matches_differences(&covariance, &[2.0, 0.7, 0.5, 3.0, 0.9, 1.4]);
}

#[test]
fn levels_are_independent_and_coefficients_scale_with_their_input() {
    let smooth = Covariance::new(2.0, Factor::new(Matern12, &[1.0]));
    let x = mat![[0.0, 3.0], [1.0, 3.0], [1.0, 5.0]];
    let first_row = |factor: Factor| {
        let covariance = smooth.clone().times(factor.on(&[1]));
        assert_gradient_matches_differences(&covariance, &[2.0, 1.0]);
        covariance.matrix(x.as_ref().subrows(0, 1), x.as_ref()).unwrap()
    };
    let near = 4.0 * (-1.0_f64).exp();
    assert!((first_row(Factor::same_level()) - mat![[4.0, near, 0.0]]).norm_max() < 1e-14);
    assert!((first_row(Factor::linear()) - mat![[36.0, 9.0 * near, 15.0 * near]]).norm_max() < 1e-13);
}

#[test]
fn input_derivatives_match_finite_differences() {
    for kernel in built_in_kernels() {
        let covariance = Covariance::new(1.3, Factor::shared(kernel.clone(), &[0.8, 1.7]))
            .times(Factor::periodic(1.1, &[0.9]).on(&[1]))
            .times(Factor::linear().on(&[1]));
        let (x, at) = (points(), |step: f64| mat![[0.4, 1.2 + step]]);
        let k = |a: &Mat<f64>, b: &Mat<f64>| covariance.matrix(a.as_ref(), b.as_ref()).unwrap();
        let [rows, target] = [&x, &at(0.0)].map(|x| covariance.points(x.as_ref()).unwrap());
        let mut derivative = Mat::zeros(x.nrows(), 1);
        covariance.fill_derivative(&rows, &target, 1, &mut derivative);
        assert!((derivative - (k(&x, &at(1e-6)) - k(&x, &at(-1e-6))) / 2e-6).norm_max() < 1e-7);

        let (up, down) = (at(1e-5), at(-1e-5));
        let of_difference = (k(&up, &up) - 2.0 * k(&up, &down) + k(&down, &down))[(0, 0)] / 4e-10;
        match covariance.derivative_variance(&target, 0, 1) {
            Some(variance) => assert!((variance / of_difference - 1.0).abs() < 1e-5, "{kernel:?}"),
            None => assert!(of_difference > 1e4, "{kernel:?} is smooth"),
        }
    }
}

#[test]
fn matrices_are_positive_semi_definite_in_several_inputs() {
    let x = points();
    let stationary = built_in_kernels().into_iter().map(|kernel| Factor::shared(kernel, &[0.5, 2.0]));
    for factor in stationary.chain([Factor::periodic(1.0, &[0.6]).on(&[0, 1])]) {
        let k = Covariance::new(1.0, factor).matrix(x.as_ref(), x.as_ref()).unwrap();
        assert!(k.self_adjoint_eigenvalues(Side::Lower).unwrap()[0] > -1e-12);
    }
}

#[test]
fn bad_values_and_shapes_are_named() {
    let error = |sd, factor, x: Mat<f64>| Covariance::new(sd, factor).matrix(x.as_ref(), x.as_ref()).unwrap_err();
    let unit = || Factor::new(Matern52, &[1.0]);
    assert!(matches!(error(1.0, unit(), mat![[0.0], [f64::NAN]]), Error::NotFinite { row: 1, column: 0, .. }));
    assert!(matches!(error(-1.0, unit(), mat![[0.0]]), Error::NotPositive { name: "an sd", .. }));
    assert!(matches!(error(1.0, unit().on(&[1]), mat![[0.0]]), Error::MissingInput { input: 1, columns: 1 }));
    assert!(matches!(error(1.0, Factor::new(Matern52, &[]).on(&[0]), mat![[0.0]]), Error::Length { .. }));
}
