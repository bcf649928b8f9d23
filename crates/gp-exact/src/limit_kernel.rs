//! What is left of a kernel's power series once the polynomials of lower degree are free.
//!
//! Inputs are in lengthscales. The source is theorem 6.2 of Barthelmé, Amblard, Tremblay and Usevich (2022).

use faer::Mat;
use gp_base::linalg::Cholesky;
use gp_kernels::Factor;
use gp_kernels::internal::Mixture;
use libm::lgamma;

/// x (x + 1) ⋯ (x + n - 1).
fn rising(x: f64, n: usize) -> f64 {
    (0..n).map(|k| x + k as f64).product()
}

pub(crate) fn factorial(n: usize) -> f64 {
    rising(1.0, n)
}

/// The first term of a Matérn kernel that is not a polynomial, as a factor and its variance.
pub(crate) fn spline(nu: f64) -> (Factor, f64) {
    let log_coefficient = if nu.fract() == 0.0 { 2_f64.ln() - lgamma(nu + 1.0) } else { lgamma(-nu) };
    (Factor::polyharmonic(nu), (log_coefficient - lgamma(nu) + nu * (0.5 * nu).ln()).exp())
}

/// The covariance of the Taylor terms of this `degree` m, given all the lower ones, as a factor and its variance. It is
/// a Schur complement of the Wronskian matrix. Returns `None` if that is lost in rounding.
///
/// A rotation leaves it unchanged, so it is a sum over the spherical harmonics of degree l = m - 2k. For each of those,
/// the Wronskian is a Hankel matrix of the spectrum's radial moments. The harmonics of one degree sum to a Gegenbauer
/// polynomial in the cosine between the points, which is expanded here into powers.
pub(crate) fn polynomial(mixture: Mixture, inputs: usize, degree: u32) -> Option<(Factor, f64)> {
    let (m, lambda) = (degree as usize, 0.5 * inputs as f64);
    if mixture == Mixture::SquaredExponential {
        return Some((Factor::homogeneous(degree, &[]), factorial(m).recip()));
    }
    let mut coefficients = vec![0.0; m / 2 + 1];
    for k in 0..=m / 2 {
        let l = m - 2 * k;
        let of_harmonic = radial_variance(mixture, lambda, l, k)? * rising(lambda, l)
            / (4_f64.powi(m as i32) * (factorial(k) * rising(lambda, l + k)).powi(2));
        for i in 0..=l / 2 {
            let falling = rising(lambda + (l - i) as f64 - 1.0, i);
            coefficients[k + i] += of_harmonic * (-1_f64).powi(i as i32) * 2_f64.powi((l - 2 * i) as i32)
                / (factorial(i) * factorial(l - 2 * i) * falling);
        }
    }
    let radial: Vec<f64> = coefficients[1..].iter().map(|own| own / coefficients[0]).collect();
    Some((Factor::homogeneous(degree, &radial), coefficients[0]))
}

/// The last squared pivot of the Hankel matrix of E\[‖ω‖²ⁿ\], for n from `l` to `l + 2k`, in 2 `lambda` inputs.
fn radial_variance(mixture: Mixture, lambda: f64, l: usize, k: usize) -> Option<f64> {
    let of_normal = |n: usize| 2_f64.powi(n as i32) * rising(lambda, n);
    // At a whole ν the moment of that order grows as the logarithm of the lengthscale, and so swamps the others.
    if (l + 2 * k) as f64 == mixture.smoothness() {
        return Some(of_normal(l + 2 * k));
    }
    let mut hankel = Mat::from_fn(k + 1, k + 1, |i, j| mixture.moment(l + i + j) * of_normal(l + i + j));
    Cholesky::new(k + 1).factor(hankel.as_mut()).ok()?;
    Some(hankel[(k, k)].powi(2))
}
