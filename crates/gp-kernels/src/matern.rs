//! The half-integer Matérn kernels: a polynomial in a = √(2ν) r, times e⁻ᵃ.

use std::f64::consts::PI;

use gp_base::simd::{exp, ln_1p, vectorized};
use libm::lgamma;

use crate::Kernel;

/// k = exp(-r).
#[derive(Debug, Clone, Copy, Default)]
pub struct Matern12;

/// k = (1 + √3 r) exp(-√3 r).
#[derive(Debug, Clone, Copy, Default)]
pub struct Matern32;

/// k = (1 + √5 r + 5r²/3) exp(-√5 r).
#[derive(Debug, Clone, Copy, Default)]
pub struct Matern52;

/// Defines a kernel by the factors of e⁻ᵃ in k and in dk/d(r²).
macro_rules! half_integer_matern {
    ($kernel:ty, $name:literal, nu = $nu:literal, $factors:expr) => {
        impl Kernel for $kernel {
            fn name(&self) -> &str {
                $name
            }

            fn profile(&self, values: &mut [f64], slopes: &mut [f64]) {
                profile($nu, values, slopes, $factors);
            }

            fn log_spectrum(&self, inputs: usize, values: &mut [f64], slopes: &mut [f64]) {
                log_spectrum($nu, inputs, values, slopes);
            }
        }
    };
}

half_integer_matern!(Matern12, "matern12", nu = 0.5, |a| (1.0, if a > 0.0 { -0.5 / a } else { 0.0 }));
half_integer_matern!(Matern32, "matern32", nu = 1.5, |a| (1.0 + a, -1.5));
half_integer_matern!(Matern52, "matern52", nu = 2.5, |a| { (1.0 + a + a * a * (1.0 / 3.0), -5.0 / 6.0 * (1.0 + a)) });

fn profile(nu: f64, values: &mut [f64], slopes: &mut [f64], factors: impl Fn(f64) -> (f64, f64)) {
    vectorized(
        #[inline(always)]
        || {
            for (value, slope) in values.iter_mut().zip(slopes) {
                // The cap keeps an overflowed distance from giving ∞ × 0.
                let a = (2.0 * nu * *value).sqrt().min(1e3);
                let (decay, (of_value, of_slope)) = (exp(-a), factors(a));
                (*value, *slope) = (of_value * decay, of_slope * decay);
            }
        },
    );
}

/// S = (2√π)^D Γ(ν + D/2)/Γ(ν) (2ν)^ν (2ν + u)^-(ν + D/2).
pub(crate) fn log_spectrum(nu: f64, inputs: usize, values: &mut [f64], slopes: &mut [f64]) {
    let half_inputs = 0.5 * inputs as f64;
    let power = nu + half_inputs;
    let at_zero = half_inputs * (2.0 * PI / nu).ln() + lgamma(power) - lgamma(nu);
    vectorized(
        #[inline(always)]
        || {
            for (value, slope) in values.iter_mut().zip(slopes) {
                (*value, *slope) = (at_zero - power * ln_1p(*value * (0.5 / nu)), -power / (2.0 * nu + *value));
            }
        },
    );
}
