//! The map from the real line to the support of one parameter.

use crate::parameter::Parameter;

/// A smooth, increasing map from an unconstrained coordinate to the value of a parameter.
#[derive(Debug, Clone, Copy)]
pub enum Transform {
    Exp,
    Logistic { lower: f64, width: f64 },
    Affine { centre: f64, scale: f64 },
}

impl Transform {
    pub fn of(parameter: &Parameter) -> Self {
        match parameter.support() {
            (lower, upper) if upper.is_finite() => Self::Logistic { lower, width: upper - lower },
            (0.0, _) => Self::Exp,
            _ => Self::Affine { centre: parameter.centre, scale: parameter.unit() },
        }
    }

    /// The value at `x`, the Jacobian, and the derivative of the log Jacobian.
    pub fn apply(self, x: f64) -> (f64, f64, f64) {
        match self {
            Self::Exp => (x.exp(), x.exp(), 1.0),
            Self::Logistic { lower, width } => {
                let (p, q) = ((1.0 + (-x).exp()).recip(), (1.0 + x.exp()).recip());
                (lower + width * p, width * p * q, q - p)
            }
            Self::Affine { centre, scale } => (centre + scale * x, scale, 0.0),
        }
    }

    /// The coordinate of `value`, or of a value well inside the support if it is not.
    pub fn invert(self, value: f64) -> f64 {
        match self {
            Self::Exp => value.ln(),
            Self::Logistic { lower, width } => {
                let p = ((value - lower) / width).clamp(if lower == 0.0 && value > 0.0 { 1e-12 } else { 0.05 }, 0.95);
                (p / (1.0 - p)).ln()
            }
            Self::Affine { centre, scale } => (value - centre) / scale,
        }
    }
}
