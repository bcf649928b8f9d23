//! The spectrum of the periodic kernel: exp(-2 sin²(θ/2)/ℓ²) = Σ q_j² cos jθ.

use std::f64::consts::{LN_2, TAU};

/// Above this argument the asymptotic series is good to rounding, and the recurrence is long.
const LARGE_ARGUMENT: f64 = 2e4;

/// Writes log q_j² for j = 0, 1, … to `values`, and its derivative by log ℓ to `slopes`.
///
/// With a = 1/ℓ², q_0² = e⁻ᵃ I_0(a) and q_j² = 2 e⁻ᵃ I_j(a).
pub fn log_harmonic_variances(lengthscale: f64, values: &mut [f64], slopes: &mut [f64]) {
    let a = lengthscale.powi(-2).clamp(1e-300, 1e300);
    if a > LARGE_ARGUMENT {
        for (order, (value, slope)) in values.iter_mut().zip(slopes.iter_mut()).enumerate() {
            (*value, *slope) = log_scaled_bessel_asymptotic(order as f64, a);
        }
    } else {
        log_scaled_bessel_by_recurrence(a, values, slopes);
    }
    values.iter_mut().skip(1).for_each(|value| *value += LN_2);
    slopes.iter_mut().for_each(|by_log_a| *by_log_a *= -2.0);
}

/// log(e⁻ᵃ I_j(a)) and its derivative by log a, from the ratios I_{j+1}/I_j.
///
/// The ratios are stable downwards, and Σ q_j² = 1 normalises them.
fn log_scaled_bessel_by_recurrence(a: f64, values: &mut [f64], slopes: &mut [f64]) {
    let top = values.len() + 20 + (80.0 * a).sqrt() as usize;
    let (mut ratio, mut higher_orders) = (0.0, 0.0);
    for order in (0..top).rev() {
        ratio = a / (2.0 * (order + 1) as f64 + a * ratio);
        higher_orders = ratio * (1.0 + higher_orders);
        if let Some(slot) = slopes.get_mut(order) {
            *slot = ratio;
        }
    }
    let mut log_value = -(2.0 * higher_orders).ln_1p();
    for (order, (value, slot)) in values.iter_mut().zip(slopes).enumerate() {
        let ratio = *slot;
        (*value, *slot) = (log_value, order as f64 + a * (ratio - 1.0));
        log_value += ratio.ln();
    }
}

/// The same by Debye's expansion, which is uniform in the order.
fn log_scaled_bessel_asymptotic(order: f64, a: f64) -> (f64, f64) {
    let radius = order.hypot(a);
    let excess = order * order / (radius + a);
    let t = (order / radius).powi(2);
    let first = (3.0 - 5.0 * t) / (24.0 * radius);
    let second = (81.0 - 462.0 * t + 385.0 * t * t) / (1152.0 * radius * radius);
    let value = excess - order * (order / a).asinh() - 0.5 * (TAU * radius).ln() + (first + second).ln_1p();
    (value, excess - (1.0 - t) * (0.5 + (1.0 - 5.0 * t) / (8.0 * radius)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spectrum(lengthscale: f64, count: usize) -> (Vec<f64>, Vec<f64>) {
        let (mut values, mut slopes) = (vec![0.0; count], vec![0.0; count]);
        log_harmonic_variances(lengthscale, &mut values, &mut slopes);
        (values, slopes)
    }

    #[test]
    fn harmonics_sum_to_the_closed_form() {
        for lengthscale in [0.002, 0.008, 0.03, 0.5, 3.0, 1e4] {
            let values = spectrum(lengthscale, 6000).0;
            for angle in [0.0, 0.7 * lengthscale.min(1.0), 3.0] {
                let series: f64 = (0..).zip(&values).map(|(j, q)| q.exp() * (f64::from(j) * angle).cos()).sum();
                let closed = (-2.0 * ((angle / 2.0).sin() / lengthscale).powi(2)).exp();
                assert!((series - closed).abs() < 1e-12, "ℓ = {lengthscale}: {series} against {closed}");
            }
        }
    }

    #[test]
    fn slopes_match_finite_differences() {
        let step = 1e-5_f64;
        for lengthscale in [1e-7, 0.002, LARGE_ARGUMENT.powf(-0.5), 0.03, 0.5, 1e4] {
            let [up, down] = [step, -step].map(|h| spectrum(lengthscale * h.exp(), 40).0);
            for (j, slope) in spectrum(lengthscale, 40).1.into_iter().enumerate() {
                let difference = (up[j] - down[j]) / (2.0 * step);
                assert!((slope - difference).abs() < 1e-7 * (1.0 + slope.abs()), "ℓ = {lengthscale}, j = {j}");
            }
        }
    }
}
