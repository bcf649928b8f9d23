//! Special functions in a form that dual numbers can pass through, which no crate offers.
//!
//! Tails come as the logarithms of the probabilities up to a point and beyond it. The expansions are those of the NIST
//! Digital Library of Mathematical Functions (DLMF).

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use libm::erfc;

use crate::dual::Real;

/// An expansion stops at a term this small, which is just above the rounding of its third derivatives.
const CONVERGED: f64 = 1e-12;

/// An expansion takes about the root of its largest argument in terms, so this serves arguments up to about 1e8.
const MOST_TERMS: u32 = 100_000;

/// The first three derivatives of log Γ at a positive `x`, by recurrence up to where Stirling's series has converged.
pub(crate) fn polygammas(mut x: f64) -> [f64; 3] {
    let mut sums = [0.0; 3];
    while (0.0..12.0).contains(&x) {
        let r = x.recip();
        (sums, x) = ([sums[0] - r, sums[1] + r * r, sums[2] - 2.0 * r * r * r], x + 1.0);
    }
    let (r, s) = (x.recip(), x.powi(-2));
    let bernoulli = [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0];
    let series = |weight: fn(f64) -> f64| {
        (1..=5).rev().fold(0.0, |sum, k: u8| s * (sum + bernoulli[usize::from(k) - 1] * weight(f64::from(2 * k))))
    };
    [
        sums[0] + x.ln() - 0.5 * r - series(f64::recip),
        sums[1] + r + 0.5 * s + r * series(|_| 1.0),
        sums[2] - s - r * s - s * series(|order| order + 1.0),
    ]
}

/// log P(Z > z), and its first three derivatives.
pub(crate) fn log_survival(z: f64) -> (f64, [f64; 3]) {
    let log_density = -0.5 * (z * z + TAU.ln());
    let (value, hazard, excess) = if z < 6.0 {
        let survival = 0.5 * erfc(z * FRAC_1_SQRT_2);
        let hazard = log_density.exp() / survival;
        (survival.ln(), hazard, hazard - z)
    } else {
        // Laplace's continued fraction gives hazard - z without cancellation or underflow.
        let excess = (1..=30).rev().fold(0.0, |remainder, k| f64::from(k) / (z + remainder));
        (log_density - (z + excess).ln(), z + excess, excess)
    };
    (value, [-hazard, -hazard * excess, hazard * (1.0 - excess * (hazard + excess))])
}

pub(crate) fn normal_tails<R: Real>(z: R) -> [R; 2] {
    [-z, z].map(|z| {
        let (value, [first, second, third]) = log_survival(z.value());
        z.apply(&[value, first, second, third])
    })
}

/// log(eᵃ + eᵇ).
pub(crate) fn log_add<R: Real>(a: R, b: R) -> R {
    if a.value() > b.value() { a + (b - a).softplus() } else { b + (a - b).softplus() }
}

/// The log probability between two points, from the tails at each. It subtracts on the side that keeps the digits.
pub(crate) fn log_between<R: Real>(lower: Option<[R; 2]>, upper: Option<[R; 2]>) -> R {
    match (lower, upper) {
        (None, None) => R::constant(0.0),
        (None, Some([below, _])) => below,
        (Some([_, above]), None) => above,
        (Some(lower), Some(upper)) if upper[0].value() < lower[1].value() => {
            upper[0] + (lower[0] - upper[0]).ln_1m_exp()
        }
        (Some(lower), Some(upper)) => lower[1] + (upper[1] - lower[1]).ln_1m_exp(),
    }
}

/// 1 + t₁ + t₂ + …, where `ratio` gives each term over the one before. It is NaN if it does not converge.
fn series<R: Real>(ratio: impl Fn(f64) -> R) -> R {
    let (mut term, mut sum) = (R::constant(1.0), R::constant(1.0));
    for n in (1..MOST_TERMS).map(f64::from) {
        term = term * ratio(n);
        sum = sum + term;
        if term.magnitude() <= 1e-3 * CONVERGED * sum.value() || !sum.value().is_finite() {
            return sum;
        }
    }
    R::constant(f64::NAN)
}

/// b₀ + a₁/(b₁ + a₂/(b₂ + …)) by Lentz's method, where `part` gives aₙ and bₙ. It is NaN if it does not converge.
fn continued_fraction<R: Real>(first: R, part: impl Fn(u32) -> (R, R)) -> R {
    let (mut value, mut numerators, mut denominators, mut small_steps) = (first, first, R::constant(0.0), 0);
    for (a, b) in (1..MOST_TERMS).map(part) {
        (numerators, denominators) = (b + a / numerators, (b + a * denominators).recip());
        let step = numerators * denominators;
        value = value * step;
        // Odd and even steps can differ much in size, so two in a row must be small.
        small_steps = if (step - 1.0).magnitude() > CONVERGED { 0 } else { small_steps + 1 };
        if small_steps == 2 {
            return value;
        }
    }
    R::constant(f64::NAN)
}

/// The tails of the gamma distribution of rate 1, at the point whose logarithm is `log_x` (DLMF 8.7.1 and 8.9.2).
pub(crate) fn gamma_tails<R: Real>(shape: R, log_x: R) -> [R; 2] {
    let x = log_x.exp();
    let front = shape * log_x - x - shape.ln_gamma();
    if x.value() < shape.value() + 1.0 {
        let below = front - shape.ln() + series(|n| x / (shape + n)).ln();
        return [below, below.ln_1m_exp()];
    }
    let first = x - shape + 1.0;
    let above =
        front - continued_fraction(first, |n| ((shape - f64::from(n)) * f64::from(n), first + f64::from(2 * n))).ln();
    [above.ln_1m_exp(), above]
}

/// The tails of the beta distribution, at the point whose log odds are `logit` (DLMF 8.17.22).
pub(crate) fn beta_tails<R: Real>(a: R, b: R, logit: R) -> [R; 2] {
    // The fraction converges quickly only on the near side of the mean.
    let is_mirrored = logit.value() > ((a.value() + 1.0) / (b.value() + 1.0)).ln();
    let (a, b, logit) = if is_mirrored { (b, a, -logit) } else { (a, b, logit) };
    let (log_x, log_rest, one) = (-(-logit).softplus(), -logit.softplus(), R::constant(1.0));
    let x = log_x.exp();
    let part = |n: u32| {
        let (m, divisor) = (f64::from(n / 2), (a + f64::from(n)) * (a + f64::from(n - 1)));
        (if n.is_multiple_of(2) { (b - m) * m } else { -(a + m) * (a + b + m) } * x / divisor, one)
    };
    let front = a * log_x + b * log_rest + (a + b).ln_gamma() - a.ln_gamma() - b.ln_gamma();
    let near = front - (a * continued_fraction(one, part)).ln();
    if is_mirrored { [near.ln_1m_exp(), near] } else { [near, near.ln_1m_exp()] }
}

/// The tails of Student's t with `nu` degrees of freedom.
pub(crate) fn student_tails<R: Real>(nu: R, z: R) -> [R; 2] {
    let (ratio, half) = (z * z / nu, nu * 0.5);
    // The incomplete beta function reads log z², so near zero the density is integrated as a series instead.
    if z.value().powi(2) < 0.25 * nu.value().min(1.0) {
        let peak = ((half + 0.5).ln_gamma() - half.ln_gamma() - (half * TAU).ln() * 0.5).exp();
        let middle = peak * z * series(|n| -ratio * (half + (n - 0.5)) * ((n - 0.5) / (n * (n + 0.5))));
        return [(middle + 0.5).ln(), (-middle + 0.5).ln()];
    }
    let outer = beta_tails(half, R::constant(0.5), -ratio.ln())[0] - std::f64::consts::LN_2;
    if z.value() < 0.0 { [outer, outer.ln_1m_exp()] } else { [outer.ln_1m_exp(), outer] }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_far_tail_joins_the_near_one_and_does_not_underflow() {
        let ((near, near_derivatives), (far, far_derivatives)) = (log_survival(6.0_f64.next_down()), log_survival(6.0));
        assert!((near - far).abs() < 1e-13);
        assert!(near_derivatives.iter().zip(far_derivatives).all(|(a, b)| (a - b).abs() < 1e-11));
        // scipy.special.log_ndtr(-50)
        assert!((log_survival(50.0).0 + 1_254.831_361_139_42).abs() < 1e-10);
    }
}
