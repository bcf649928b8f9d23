//! Bases and their spectra against the kernels that they approximate.

use gp_hsgp::faer::{ColRef, Mat, mat};
use gp_hsgp::{Basis, Error, Interval, Matern32, Matern52, Spectrum, SquaredExponential};
use gp_kernels::{Covariance, Factor};

fn points(inputs: usize) -> Mat<f64> {
    Mat::from_fn(25, inputs, |i, d| (i as f64 * [0.754_877, 0.569_840][d]).fract())
}

fn wide() -> Interval {
    Interval::around(&[0.0, 1.0], 6.0).unwrap()
}

fn covariance_error(basis: &Basis, spectrum: &Spectrum, factor: Factor, x: &Mat<f64>) -> f64 {
    let root = basis.evaluate(x.as_ref()).unwrap() * ColRef::from_slice(spectrum.scales()).as_diagonal();
    (&root * root.transpose() - Covariance::new(1.5, factor).matrix(x.as_ref(), x.as_ref()).unwrap()).norm_max()
}

#[test]
fn a_large_basis_of_sines_reproduces_the_kernel() {
    let basis = Basis::sines(&[wide()], &[2000]).unwrap();
    let mut spectrum = Spectrum::new(&basis, Matern32).unwrap();
    spectrum.update(1.5, &[0.4]).unwrap();
    assert!(covariance_error(&basis, &spectrum, Factor::new(Matern32, &[0.4]), &points(1)) < 1e-6);

    let basis = Basis::sines(&[wide(); 2], &[50, 30]).unwrap();
    let mut spectrum = Spectrum::new(&basis, SquaredExponential).unwrap();
    spectrum.update(1.5, &[0.3, 0.6]).unwrap();
    assert!(covariance_error(&basis, &spectrum, Factor::new(SquaredExponential, &[0.3, 0.6]), &points(2)) < 1e-12);
}

#[test]
fn harmonics_reproduce_the_periodic_kernel_at_short_lengthscales_too() {
    let basis = Basis::harmonics(0.37, 300).unwrap();
    let mut spectrum = Spectrum::periodic(&basis).unwrap();
    for lengthscale in [0.03, 0.5, 20.0] {
        spectrum.update(1.5, &[lengthscale]).unwrap();
        assert!(covariance_error(&basis, &spectrum, Factor::periodic(0.37, &[lengthscale]), &points(1)) < 1e-11);
    }
}

#[test]
fn spectral_gradients_match_finite_differences() {
    let (surface, season) = (Basis::sines(&[wide(); 2], &[5, 4]).unwrap(), Basis::harmonics(1.0, 6).unwrap());
    let cases = [
        (Spectrum::new(&surface, Matern52), vec![1.5, 0.7, 2.0]),
        (Spectrum::new(&surface, SquaredExponential), vec![1.5, 0.7, 2.0]),
        (Spectrum::periodic(&season), vec![1.5, 0.6]),
    ];
    for (spectrum, parameters) in cases {
        let mut spectrum = spectrum.unwrap();
        let weights: Vec<f64> = (0..spectrum.scales().len()).map(|j| (j as f64).cos()).collect();
        let mut gradient = vec![0.0; parameters.len()];
        spectrum.update(parameters[0], &parameters[1..]).unwrap();
        spectrum.pull_back(&weights, &mut gradient).unwrap();
        for (index, slope) in gradient.into_iter().enumerate() {
            let [up, down] = [1e-5_f64, -1e-5].map(|step| {
                let mut moved = parameters.clone();
                moved[index] *= step.exp();
                spectrum.update(moved[0], &moved[1..]).unwrap();
                spectrum.scales().iter().zip(&weights).map(|(scale, weight)| weight * scale.ln()).sum::<f64>()
            });
            assert!((slope - (up - down) / 2e-5).abs() < 1e-7);
        }
    }
}

#[test]
fn input_derivatives_match_finite_differences() {
    for (basis, inputs) in [(Basis::sines(&[wide(); 2], &[5, 4]).unwrap(), 2), (Basis::harmonics(2.0, 3).unwrap(), 1)] {
        let (x, last) = (points(inputs), inputs - 1);
        let [up, down] = [1e-6, -1e-6].map(|step| {
            basis.evaluate(Mat::from_fn(25, inputs, |i, d| x[(i, d)] + step * f64::from(d == last)).as_ref()).unwrap()
        });
        assert!((basis.evaluate_derivative(x.as_ref(), last).unwrap() - (up - down) / 2e-6).norm_max() < 1e-7);
    }
}

#[test]
fn an_underflowed_spectrum_has_a_finite_gradient() {
    let basis = Basis::sines(&[Interval::new(-1.0, 2.0).unwrap()], &[40]).unwrap();
    let mut spectrum = Spectrum::new(&basis, SquaredExponential).unwrap();
    spectrum.update(1.0, &[100.0]).unwrap();
    let mut gradient = [f64::NAN; 2];
    spectrum.pull_back(spectrum.scales(), &mut gradient).unwrap();
    assert_eq!(gradient, [0.0; 2]);
}

#[test]
fn bad_boxes_sizes_and_points_are_refused() {
    assert_eq!(Interval::around(&[1.0, 1.0], 1.5), Err(Error::EmptyBox { lower: 1.0, upper: 1.0 }));
    assert_eq!(Interval::around(&[0.0, 1.0], 0.9), Err(Error::NarrowBox { c: 0.9 }));
    assert_eq!(Basis::sines(&[wide()], &[0]), Err(Error::Size { count: 0 }));
    assert_eq!(Basis::sines(&[wide(); 2], &[usize::MAX; 2]), Err(Error::Size { count: usize::MAX }));
    assert!(Basis::sines(&[], &[]).is_err() && Basis::sines(&[], &[3]).is_err());
    let basis = Basis::sines(&[wide()], &[3]).unwrap();
    assert!(matches!(basis.evaluate(mat![[0.0], [3.6]].as_ref()), Err(Error::OutsideBox { row: 1, .. })));
    assert_eq!(Spectrum::periodic(&basis).unwrap_err(), Error::WrongBasis);
}
