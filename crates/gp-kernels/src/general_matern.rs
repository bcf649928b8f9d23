//! The Matérn kernel of any smoothness ν, as a mixture of squared exponentials:
//! k = E[exp(-r² e⁻ˢ/2)], where eˢ ~ Gamma(ν, rate ν).
//!
//! The trapezoid rule in s is good to rounding. Unlike a Bessel function, it also gives ∂k/∂ν.

use std::f64::consts::TAU;

use gp_base::simd::{exp, vectorized};
use libm::lgamma;
use statrs::function::gamma::digamma;

use crate::{Kernel, Matern12, Matern32, Matern52, matern};

/// A node whose weight or whose factor is below e⁻⁴⁰ is dropped.
const NEGLIGIBLE: f64 = 40.0;

/// k = 2^(1-ν)/Γ(ν) aᵛ K_ν(a), with a = √(2ν) r. The fixed half-integer kernels are much faster.
#[derive(Debug, Clone, Copy)]
pub struct Matern {
    pub(crate) nu: f64,
}

impl Matern {
    /// The kernel of smoothness `nu`, which must be positive.
    pub fn new(nu: f64) -> Self {
        Self { nu }
    }

    /// Each node's e⁻ˢ, its weight, and the derivative of the weight's logarithm by log ν.
    fn nodes(self, squared_distances: &[f64]) -> impl Iterator<Item = (f64, f64, f64)> + use<> {
        let nu = self.nu;
        // log(νᵛ e⁻ᵛ/Γ(ν)), by Stirling's series where its terms would cancel.
        let (constant, slope) = if nu < 60.0 {
            (nu * (nu.ln() - 1.0) - lgamma(nu), nu * (nu.ln() - digamma(nu)))
        } else {
            let (a, b, c) = (1.0 / (12.0 * nu), 1.0 / (360.0 * nu.powi(3)), 1.0 / (1260.0 * nu.powi(5)));
            (0.5 * (nu / TAU).ln() - a + b - c, 0.5 + a - 3.0 * b + 5.0 * c)
        };
        let nearest = squared_distances.iter().copied().filter(|&squared| squared > 0.0).fold(f64::INFINITY, f64::min);
        let (step, width) = ((22.0 + 2.2 * nu).sqrt().recip(), (2.0 * NEGLIGIBLE / nu).sqrt());
        // The slope's integrand has one more e⁻ˢ, so its left tail is longer.
        let tail = if nu > 1.0 { -width - NEGLIGIBLE / (nu - 1.0) } else { f64::NEG_INFINITY };
        let lowest = tail.max((0.5 * nearest / NEGLIGIBLE).ln()).max(-700.0);
        let highest = (width + NEGLIGIBLE / nu).ln_1p().min(700.0);
        ((lowest / step) as i32..=(highest / step).ceil() as i32).map(move |node| {
            let s = f64::from(node) * step;
            let shape = nu * (s - s.exp_m1());
            ((-s).exp(), step * (constant + shape).exp(), slope + shape)
        })
    }

    /// Replaces each r² by Σ factor × weight × exp(-r² e⁻ˢ/2), and writes dk/d(r²).
    fn integrate(self, values: &mut [f64], slopes: &mut [f64], factor: impl Fn(f64) -> f64, at_zero: f64) {
        const CHUNK: usize = 256;
        for (values, slopes) in values.chunks_mut(CHUNK).zip(slopes.chunks_mut(CHUNK)) {
            let mut totals = [0.0; CHUNK];
            slopes.fill(0.0);
            for (rate, weight, by_nu) in self.nodes(values) {
                let (of_value, of_slope) = (weight * factor(by_nu), -0.5 * rate * weight);
                vectorized(
                    #[inline(always)]
                    || {
                        for ((total, slope), squared) in totals.iter_mut().zip(&mut *slopes).zip(&*values) {
                            let decay = exp(-0.5 * rate * squared);
                            (*total, *slope) = (*total + of_value * decay, *slope + of_slope * decay);
                        }
                    },
                );
            }
            let slope_at_zero = if self.nu > 1.0 { -0.5 * self.nu / (self.nu - 1.0) } else { 0.0 };
            for ((value, slope), total) in values.iter_mut().zip(slopes).zip(totals) {
                (*value, *slope) = if *value == 0.0 { (at_zero, slope_at_zero) } else { (total, *slope) };
            }
        }
    }

    /// Replaces each r² by ∂k/∂log ν.
    pub(crate) fn by_shape(self, values: &mut [f64], scratch: &mut [f64]) {
        self.integrate(values, scratch, |by_nu| by_nu, 0.0);
    }
}

impl Kernel for Matern {
    fn name(&self) -> &str {
        "matern"
    }

    fn profile(&self, values: &mut [f64], slopes: &mut [f64]) {
        match self.nu {
            0.5 => Matern12.profile(values, slopes),
            1.5 => Matern32.profile(values, slopes),
            2.5 => Matern52.profile(values, slopes),
            _ => self.integrate(values, slopes, |_| 1.0, 1.0),
        }
    }

    fn log_spectrum(&self, inputs: usize, values: &mut [f64], slopes: &mut [f64]) {
        matern::log_spectrum(self.nu, inputs, values, slopes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mixture_matches_the_bessel_function_of_mpmath() {
        const DISTANCES: [f64; 4] = [1e-6, 0.05, 1.0, 4.0];
        let cases: [(f64, [f64; 4]); 5] = [
            (0.05, [0.778686086174211, 0.3470381417070488, 0.12431235880126147, 0.029305047673614894]),
            (0.8, [0.999999999407144, 0.9853682506487683, 0.4208190649014597, 0.01322557508116492]),
            (1.0, [0.9999999999859152, 0.9918309994814437, 0.44434252363223603, 0.011070734099161846]),
            (7.3, [0.9999999999994207, 0.9985528332849138, 0.5757217130204045, 0.0017039081821114694]),
            (500.0, [0.999999999999499, 0.998748280620093, 0.6060757316287829, 0.0003516535596339254]),
        ];
        for (nu, expected) in cases {
            let mut values = DISTANCES.map(|r| r * r);
            Matern::new(nu).profile(&mut values, &mut [0.0; 4]);
            assert!(values.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-13), "ν = {nu}: {values:?}");
        }
    }
}
