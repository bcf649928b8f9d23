use crate::Kernel;

/// k = (1 + r²/(2α))^-α: the inverse quadratic at α = 1, and the squared exponential as α grows.
///
/// Its tail is too heavy for a box, so only the exact solver takes it.
#[derive(Debug, Clone, Copy)]
pub struct RationalQuadratic {
    pub(crate) alpha: f64,
}

impl RationalQuadratic {
    /// The kernel of shape `alpha`, which must be positive.
    pub fn new(alpha: f64) -> Self {
        Self { alpha }
    }

    /// Replaces each r² by ∂k/∂log α.
    pub(crate) fn by_shape(self, values: &mut [f64]) {
        for value in values {
            let ratio = (0.5 * *value / self.alpha).min(1e300);
            let log_base = ratio.ln_1p();
            *value = self.alpha * (ratio / (1.0 + ratio) - log_base) * (-self.alpha * log_base).exp();
        }
    }
}

impl Kernel for RationalQuadratic {
    fn name(&self) -> &str {
        "rational_quadratic"
    }

    fn profile(&self, values: &mut [f64], slopes: &mut [f64]) {
        for (value, slope) in values.iter_mut().zip(slopes) {
            let ratio = 0.5 * *value / self.alpha;
            *value = (-self.alpha * ratio.ln_1p()).exp();
            *slope = -0.5 * *value / (1.0 + ratio);
        }
    }
}
