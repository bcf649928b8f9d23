//! What every kernel must satisfy, and the algebra of covariances.

use std::f64::consts::PI;

use gp_kernels::faer::{Mat, Side, mat};
use gp_kernels::internal::{built_in_kernels, has_spectrum};
use gp_kernels::{
    Covariance, Error, Factor, Kernel, Matern, Matern12, Matern52, RationalQuadratic, SquaredExponential,
};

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
                "rational_quadratic" => 1.0 / (1.0 + r * r / 2.0),
                // It has no closed form, and is tested beside its quadrature.
                "matern" => continue,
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
    for kernel in built_in_kernels().into_iter().filter(|kernel| has_spectrum(&**kernel)) {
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

/// Every kind of factor on two inputs, with its parameters after an sd of 1.3.
fn factors() -> Vec<(Factor, Vec<f64>)> {
    let stationary = built_in_kernels().into_iter().map(|kernel| (Factor::shared(kernel, &[0.8, 1.7]), vec![0.8, 1.7]));
    let others = [
        (Factor::new(Matern::new(0.8), &[0.8, 1.7]).estimate_shape(), vec![0.8, 1.7, 0.8]),
        (Factor::new(Matern::new(90.0), &[0.8]).on(&[0, 1]).estimate_shape(), vec![0.8, 90.0]),
        (Factor::new(RationalQuadratic::new(0.6), &[0.8, 1.7]).estimate_shape(), vec![0.8, 1.7, 0.6]),
        (Factor::periodic(1.1, &[0.9, 1.4]), vec![0.9, 1.4]),
        (Factor::polynomial(3, &[4.0, 5.0]), vec![4.0, 5.0]),
        (Factor::linear().on(&[0, 1]), vec![]),
        (Factor::brownian().on(&[0, 1]), vec![]),
    ];
    stationary.chain(others).map(|(factor, own)| (factor, [vec![1.3], own].concat())).collect()
}

#[test]
fn every_factor_has_its_gradient_and_is_positive_semi_definite() {
    let x = points();
    for (factor, parameters) in factors() {
        let covariance = Covariance::new(1.3, factor);
        assert_gradient_matches_differences(&covariance, &parameters);
        let eigenvalues =
            covariance.matrix(x.as_ref(), x.as_ref()).unwrap().self_adjoint_eigenvalues(Side::Lower).unwrap();
        assert!(eigenvalues[0] > -1e-14 * eigenvalues[x.nrows() - 1], "{covariance:?}");
    }
}

#[test]
fn kernels_that_are_not_stationary_match_their_formulas() {
    let k = |factor| Covariance::new(1.0, factor).matrix(mat![[2.0], [-1.0]].as_ref(), mat![[3.0]].as_ref()).unwrap();
    assert_eq!(k(Factor::brownian()), mat![[2.0], [0.0]]);
    assert_eq!(k(Factor::polynomial(2, &[2.0])), mat![[6.25], [0.0625]]);
    assert_eq!((k(Factor::spline(1)), k(Factor::spline(2))), (mat![[-1.0], [-4.0]], mat![[1.0], [64.0]]));
}

#[test]
fn input_derivatives_match_finite_differences() {
    const STEP: f64 = 1e-4;
    let products = factors()
        .into_iter()
        .map(|(factor, _)| Covariance::new(1.3, factor).times(Factor::periodic(2.1, &[0.9]).on(&[1])));
    for covariance in products.chain([Covariance::new(1.0, Factor::spline(3).on(&[0, 1]))]) {
        let x = mat![[0.4, 1.2], [0.9, 0.7]];
        let k = |i: usize, j: usize, input: usize, steps: [f64; 2]| {
            let moved = |row: usize, input: usize, step: f64| {
                Mat::from_fn(1, 2, |_, d| x[(row, d)] + f64::from(d == input) * step * STEP)
            };
            covariance.matrix(moved(i, input, steps[0]).as_ref(), moved(j, 1, steps[1]).as_ref()).unwrap()[(0, 0)]
        };
        let mixed = |i, j, input| {
            (k(i, j, input, [1.0; 2]) - k(i, j, input, [1.0, -1.0]) - k(i, j, input, [-1.0, 1.0])
                + k(i, j, input, [-1.0; 2]))
                / (4.0 * STEP * STEP)
        };
        if covariance.check_differentiable(1).is_err() {
            assert!(mixed(0, 0, 1) > 50.0, "{covariance:?} is smooth");
            continue;
        }
        let at = covariance.points(x.as_ref()).unwrap();
        let slope = (k(0, 1, 0, [0.0, 1.0]) - k(0, 1, 0, [0.0, -1.0])) / (2.0 * STEP);
        assert!((covariance.between((&at, 0, None), (&at, 1, Some(1))) - slope).abs() < 1e-6, "{covariance:?}");
        for (j, input, tolerance) in [(1, 0, 1e-5), (1, 1, 1e-5), (0, 1, 1e-3)] {
            assert!(
                (covariance.between((&at, 0, Some(input)), (&at, j, Some(1))) - mixed(0, j, input)).abs() < tolerance,
                "{covariance:?}"
            );
        }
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
