use std::f64::consts::TAU;

use gp_base::simd::{exp, vectorized};

use crate::Kernel;

/// k = exp(-r²/2), with spectrum S = (2π)^(D/2) exp(-‖ω‖²/2).
#[derive(Debug, Clone, Copy, Default)]
pub struct SquaredExponential;

impl Kernel for SquaredExponential {
    fn name(&self) -> &str {
        "se"
    }

    fn profile(&self, values: &mut [f64], slopes: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (value, slope) in values.iter_mut().zip(slopes) {
                    *value = exp(-0.5 * *value);
                    *slope = -0.5 * *value;
                }
            },
        );
    }

    fn log_spectrum(&self, inputs: usize, values: &mut [f64], slopes: &mut [f64]) {
        let constant = 0.5 * inputs as f64 * TAU.ln();
        values.iter_mut().for_each(|u| *u = constant - 0.5 * *u);
        slopes.fill(-0.5);
    }
}
