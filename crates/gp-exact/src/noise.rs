use std::f64::consts::TAU;

use libm::lgamma;

/// How the common scale σ of a Gaussian model y ~ N(0, σ²G) is treated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum NoiseScale {
    /// G is the covariance itself.
    Known,
    /// 1/σ² ~ Gamma(shape, rate), integrated out: the Student-t process.
    #[allow(missing_docs)]
    Conjugate { shape: f64, rate: f64 },
}

/// A log evidence, and what its gradient and predictions need from the scale.
#[derive(Debug, Clone, Copy)]
pub struct Evidence {
    /// log p(y), with all constants.
    pub log_value: f64,
    /// E[1/σ² | y], which weighs the data's part of the gradient.
    pub precision: f64,
    /// The degrees of freedom of predictions: infinite when the scale is known.
    pub degrees_of_freedom: f64,
}

impl NoiseScale {
    /// The evidence of `count` observations, from log det G and yᵀG⁻¹y.
    ///
    /// The Student-t process has aₙ = a₀ + n/2 and bₙ = b₀ + yᵀG⁻¹y/2, and evidence
    /// Γ(aₙ)/Γ(a₀) b₀^a₀/bₙ^aₙ det(2πG)^-½.
    pub fn evidence(self, count: f64, log_determinant: f64, quadratic_form: f64) -> Evidence {
        let normaliser = -0.5 * (count * TAU.ln() + log_determinant);
        match self {
            Self::Known => Evidence {
                log_value: normaliser - 0.5 * quadratic_form,
                precision: 1.0,
                degrees_of_freedom: f64::INFINITY,
            },
            Self::Conjugate { shape, rate } => {
                let (new_shape, new_rate) = (shape + 0.5 * count, rate + 0.5 * quadratic_form);
                let rates = shape * (0.5 * quadratic_form / rate).ln_1p() + 0.5 * count * new_rate.ln();
                Evidence {
                    log_value: normaliser + lgamma(new_shape) - lgamma(shape) - rates,
                    precision: new_shape / new_rate,
                    degrees_of_freedom: 2.0 * new_shape,
                }
            }
        }
    }
}
