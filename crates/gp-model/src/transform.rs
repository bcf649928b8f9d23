//! The map from the real line to the support of one parameter.

use crate::parameter::{Meaning, Parameter};

/// A smooth, increasing map from an unconstrained coordinate to the value of a parameter.
#[derive(Debug, Clone, Copy)]
pub enum Transform {
    Exp,
    Logistic {
        lower: f64,
        width: f64,
    },
    Affine {
        centre: f64,
        scale: f64,
    },
    /// For a period, whose likelihood has peaks that are one cycle in the `span` wide. So the coordinate is minus the
    /// number of those cycles, bent at the ends to keep it from `fewest` to `fewest + room`.
    Cycles {
        span: f64,
        fewest: f64,
        room: f64,
    },
}

impl Transform {
    pub fn of(parameter: &Parameter) -> Self {
        match parameter.support() {
            (lower, upper) if parameter.meaning == Meaning::Period => {
                let span = parameter.unit();
                Self::Cycles { span, fewest: span / upper, room: span / lower - span / upper }
            }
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
                let (p, q) = (logistic(x), logistic(-x));
                (lower + width * p, width * p * q, q - p)
            }
            Self::Affine { centre, scale } => (centre + scale * x, scale, 0.0),
            Self::Cycles { span, fewest, room } => {
                let softplus = |x: f64| x.max(0.0) + (-x.abs()).exp().ln_1p();
                let cycles = fewest + softplus(-x) - softplus(-x - room);
                let rate = logistic(-x) * logistic(x + room) * -(-room).exp_m1() / cycles;
                (span / cycles, rate * span / cycles, 2.0 * rate + logistic(-x - room) - logistic(x))
            }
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
            Self::Cycles { span, fewest, room } => {
                let margin = 0.05 * room.min(1.0);
                let above = (span / value - fewest).max(margin).min(room - margin);
                (-(above - room).exp_m1()).ln() - above - (-(-above).exp_m1()).ln()
            }
        }
    }
}

fn logistic(x: f64) -> f64 {
    (1.0 + (-x).exp()).recip()
}
