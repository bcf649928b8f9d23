//! The exact solver against a naive calculation with an LU inverse.

use std::f64::consts::{PI, TAU};

use gp_exact::faer::linalg::solvers::DenseSolveCore;
use gp_exact::faer::{Col, Mat, mat};
use gp_exact::{Covariance, Error, ExactGp, Factor, Matern32, SquaredExponential};

const N: usize = 30;

fn data() -> (Mat<f64>, Vec<f64>) {
    let x = Mat::from_fn(N, 2, |i, d| (i as f64 * [0.754_877, 0.569_840][d]).fract());
    let y = (0..N).map(|i| (5.0 * x[(i, 0)]).sin() + x[(i, 1)] + 0.1 * (i as f64).cos()).collect();
    (x, y)
}

fn covariance(p: &[f64]) -> Covariance {
    Covariance::new(p[0], Factor::new(Matern32, &p[1..3]))
}

#[test]
fn gaussian_and_student_t_posteriors_match_the_naive_formulas() {
    let ((x, y), k) = (data(), covariance(&[1.4, 0.3, 0.9]));
    let targets = Mat::from_fn(600, 2, |i, d| i as f64 / 500.0 - 0.1 * d as f64);
    let c = k.matrix(x.as_ref(), x.as_ref()).unwrap() + Mat::<f64>::identity(N, N);
    let (inverse, response) = (c.partial_piv_lu().inverse(), Col::from_fn(N, |i| y[i]));
    let (quadratic, log_det) = (response.transpose() * &inverse * &response, c.determinant().ln());

    let gaussian = ExactGp::new(k.clone(), 1.0).condition(x.as_ref(), &y).unwrap();
    assert!((gaussian.log_evidence() + 0.5 * (30.0 * TAU.ln() + log_det + quadratic)).abs() < 1e-10);

    // A multivariate t with ν = 4 and scale matrix 1.5 C; Γ(17)/Γ(2) is 16!.
    let student = ExactGp::student_t_process(k.clone(), 2.0, 3.0).condition(x.as_ref(), &y).unwrap();
    let log_gammas: f64 = (1..=16).map(|k| f64::from(k).ln()).sum();
    let density = log_gammas - 15.0 * (4.0 * PI * 1.5).ln() - 0.5 * log_det - 17.0 * (quadratic / 6.0).ln_1p();
    assert!((student.log_evidence() - density).abs() < 1e-10);

    let cross = k.matrix(x.as_ref(), targets.as_ref()).unwrap();
    let latent = gaussian.predict_latent(targets.as_ref()).unwrap();
    let noisy = student.predict_response(targets.as_ref()).unwrap();
    for (i, cross) in cross.col_iter().enumerate() {
        let (mean, variance) = (cross.transpose() * &inverse * &response, 1.96 - cross.transpose() * &inverse * cross);
        assert!((latent[i].mean() - mean).abs() < 1e-12 && (latent[i].sd().powi(2) - variance).abs() < 1e-12);
        let squared_scale = (3.0 + quadratic / 2.0) / 17.0 * (variance + 1.0);
        assert!((noisy[i].mean() - mean).abs() < 1e-12);
        assert!((noisy[i].sd().powi(2) - squared_scale * 34.0 / 32.0).abs() < 1e-12);
    }
}

#[test]
fn gradients_match_finite_differences() {
    let (x, y) = data();
    let gaussian = |p: &[f64]| ExactGp::new(covariance(p), p[3]);
    let student = |p: &[f64]| ExactGp::student_t_process(covariance(p), 2.0, 0.3);
    for (process, count) in [(&gaussian as &dyn Fn(&[f64]) -> ExactGp, 4), (&student, 3)] {
        let moved = |index: usize, step: f64| {
            let mut parameters = [1.4, 0.3, 0.9, 0.2];
            parameters[index] *= step.exp();
            process(&parameters).condition(x.as_ref(), &y).unwrap()
        };
        let gradient = moved(0, 0.0).log_evidence_gradient().unwrap();
        assert_eq!(gradient.len(), count);
        for (index, slope) in gradient.into_iter().enumerate() {
            let difference = (moved(index, 1e-5).log_evidence() - moved(index, -1e-5).log_evidence()) / 2e-5;
            assert!((slope - difference).abs() < 1e-7, "{index}: {slope} against {difference}");
        }
    }
}

#[test]
fn interpolation_has_no_negative_variance() {
    let (x, y) = data();
    let posterior = ExactGp::new(covariance(&[1.0, 0.5, 0.5]), 0.0).condition(x.as_ref(), &y).unwrap();
    for (marginal, y) in posterior.predict_latent(x.as_ref()).unwrap().iter().zip(y) {
        assert!((marginal.mean() - y).abs() < 1e-10 && (0.0..1e-7).contains(&marginal.sd()));
    }
}

#[test]
fn bad_input_is_an_error_and_never_jitter() {
    let process = ExactGp::new(Covariance::new(1.0, Factor::new(SquaredExponential, &[1.0])), 0.0);
    let error = |x: Mat<f64>, y: &[f64]| process.condition(x.as_ref(), y).unwrap_err();
    assert_eq!(error(mat![[0.0], [1.0], [0.0]], &[1.0, 2.0, 3.0]), Error::Singular { row: 2 });
    assert!(error(mat![[0.0], [1.0]], &[1.0, f64::NAN]).to_string().contains("NaN at row index 1"));
    assert!(error(mat![[0.0], [1.0]], &[1.0]).to_string().contains("expected 2 responses"));
    assert_eq!(error(Mat::zeros(20_000, 1), &vec![0.0; 20_000]), Error::TooLarge { points: 20_000 });
}
